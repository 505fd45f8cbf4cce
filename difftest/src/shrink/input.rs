//! Simpler arguments, packets and worlds.

use crate::failure::Failure;
use crate::observe::Call;
use std::time::{Duration, Instant};
use sysr_kernel::world::World;
use sysr_loader::ScalarValue;

/// Each try compiles the program, so a long packet is not searched to its end.
const MOST_TRIES: usize = 300;
const TIME_LIMIT: Duration = Duration::from_secs(30);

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
    let started = Instant::now();
    let mut tried = Vec::new();
    while let Some(call) = &failure.call {
        let mut try_one = |offer: Call| {
            if tried.len() >= MOST_TRIES || started.elapsed() > TIME_LIMIT || tried.contains(&offer)
            {
                return None;
            }
            // A probe is fired in the child's true world, which may put back what was taken out.
            let found = fails(&offer).filter(|found| found.call.as_ref() != Some(call));
            tried.push(offer);
            found
        };
        match simpler(call).into_iter().find_map(&mut try_one) {
            Some(found) => failure = found,
            None => break,
        }
    }
    failure
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::FailureKind;
    use std::cell::Cell;

    #[test]
    fn what_the_kernel_puts_back_is_taken_out_only_once() {
        let call = |world| Call::Probe { hook: "hook".into(), world: Box::new(world) };
        let truth = World { command: b"child".into(), ..World::default() };
        let failure = |world| Failure::new(FailureKind::Panic, "").on(&call(world));
        let tries = Cell::new(0);
        let shrunk = shrink_input(failure(World { result: 7, ..truth.clone() }), |offer| {
            let Call::Probe { world, .. } = offer else { return None };
            tries.set(tries.get() + 1);
            Some(failure(World { command: truth.command.clone(), ..*world.clone() }))
        });
        assert_eq!((shrunk.call, tries.get()), (Some(call(truth)), 2));
    }
}
