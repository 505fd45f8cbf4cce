//! Simpler arguments, packets and worlds.

use crate::failure::Failure;
use crate::observe::Call;
use sysr_kernel::world::World;
use sysr_loader::ScalarValue;

/// Each try compiles the program, so a long packet is not searched to its end.
const MOST_TRIES: usize = 300;

/// Every one is nearer to zero, or to the empty packet.
fn simpler(call: &Call) -> Vec<Call> {
    let mut found = Vec::new();
    match call {
        Call::Main(arguments) => {
            for (position, &argument) in arguments.iter().enumerate() {
                let ScalarValue::Number(number) = argument else { continue };
                for smaller in
                    [0, number % 256, number / 2].into_iter().filter(|&smaller| smaller != number)
                {
                    let mut arguments = arguments.clone();
                    arguments[position] = ScalarValue::Number(smaller);
                    found.push(Call::Main(arguments));
                }
            }
        }
        Call::Probe { hook, world } => {
            let call = |world| Call::Probe { hook: hook.clone(), world: Box::new(world) };
            found.extend(simpler_worlds(world).into_iter().map(call));
        }
        Call::Hook { hook, packet } => {
            let mut offer = |packet| found.push(Call::Hook { hook: hook.clone(), packet });
            let halvings = || {
                std::iter::successors(Some(packet.len()), |length| Some(length / 2))
                    .take_while(|&length| length > 0)
            };
            // The kernel takes nothing shorter than an Ethernet header.
            let lengths = halvings().map(|cut| packet.len() - cut).filter(|&length| length >= 14);
            lengths.for_each(|length| offer(packet[..length].to_vec()));
            for width in halvings().take(4) {
                for start in (0..packet.len()).step_by(width) {
                    let mut zeroed = packet.clone();
                    zeroed[start..packet.len().min(start + width)].fill(0);
                    if zeroed != *packet {
                        offer(zeroed);
                    }
                }
            }
        }
    }
    found
}

fn simpler_worlds(world: &World) -> Vec<World> {
    let mut found = Vec::new();
    let mut offer = |edit: &dyn Fn(&mut World)| {
        let mut simpler = world.clone();
        edit(&mut simpler);
        found.extend((simpler != *world).then_some(simpler));
    };
    offer(&|world| world.user.0.clear());
    for (index, region) in world.user.0.iter().enumerate() {
        offer(&|world| drop(world.user.0.remove(index)));
        offer(&|world| world.user.0[index].bytes.truncate(region.bytes.len().div_ceil(2)));
    }
    for position in 0..world.arguments.len() {
        offer(&|world| world.arguments[position] = 0);
        offer(&|world| world.arguments[position] %= 256);
    }
    offer(&|world| world.result = 0);
    world.fields.keys().for_each(|name| offer(&|world| drop(world.fields.remove(name))));
    offer(&|world| world.answers.clear());
    offer(&|world| world.command.clear());
    offer(&|world| world.kernel.0.clear());
    found
}

pub(crate) fn shrink_input(
    mut failure: Failure,
    fails: impl Fn(&Call) -> Option<Failure>,
) -> Failure {
    let mut tries = 0..MOST_TRIES;
    while let Some(call) = &failure.call
        && let Some(found) = simpler(call).iter().zip(&mut tries).find_map(|(call, _)| fails(call))
    {
        failure = found;
    }
    failure
}
