//! Generated programs behind an entry point that has so few inputs that all can be tried.

use crate::compare::parse;
use crate::generated::{Generated, Generator};
use crate::inputs::Inputs;
use crate::observe::Call;
use crate::random::{Random, bounds};
use crate::syntax::{Name, Ty};
use sysr_frontend::core::NumberType;
use sysr_interp::Value;
use sysr_search::events::Input;

const LONGEST_PACKET: usize = 48;
/// A formula grows with the square of the size of a string, a `Buf` or a vector.
const LARGEST_BULK: u32 = 64;

pub(crate) struct Small {
    pub source: String,
    /// On any other the entry point returns at once.
    pub inputs: Vec<Input>,
    /// How many events to try in sequence.
    pub events: usize,
}

pub(crate) fn narrowed(generator: Generator, random: &mut Random) -> Small {
    loop {
        let Generated { mut module, depth, .. } = generator.generate(random);
        let mut is_bulky = false;
        for body in module.bodies() {
            body.walk(&mut |expr| {
                is_bulky |= expr.ty.is_bulk() && expr.ty.rough_bytes() > LARGEST_BULK
            });
        }
        if is_bulky {
            continue;
        }
        let events = if !module.globals.is_empty() && random.percent(40) { 2 } else { 1 };
        let Some(entry) = module.defs.iter().rposition(|def| def.is_entry()) else { continue };
        let example = module.defs[entry].hook.as_ref().and_then(|_| {
            let program = parse(&module.source()).ok()?;
            Inputs::new(&program, &[]).calls(random, 1, depth).pop()
        });
        let hook = module.defs[entry].hook.clone();
        module.defs.iter_mut().for_each(|def| def.hook = None);
        module.defs[entry].name = "whole".into();
        let (front, inputs) = match (hook, example) {
            (None, _) => front_of_main(random, &module.defs[entry].parameters, events),
            (Some(hook), Some(Call::Hook { packet, .. })) if !packet.is_empty() => {
                front_of_hook(random, &hook, packet, events)
            }
            _ => continue,
        };
        return Small { source: module.source() + &front, inputs, events };
    }
}

/// Each argument is made from some bits of one byte, which for two events has only four free.
fn front_of_main(
    random: &mut Random,
    parameters: &[(Name, Ty)],
    events: usize,
) -> (String, Vec<Input>) {
    let mut call = String::from("whole");
    for (name, ty) in parameters {
        let (shift, mask) = (random.within(0..=5), random.pick(&[3, 7, 7, 15, 255]));
        let bits = format!("((x >> {shift}) & {mask})");
        call += &match *ty {
            Ty::Number(_) if &**name == "n" => " ((x & 7) as nat)".into(),
            Ty::Number(ty) => {
                let (least, most) = bounds(ty);
                let step = random.number(ty).clamp(1, most / mask);
                let step = if random.percent(70) { 1 } else { step };
                let base = (random.number(ty) - step * (mask / 2)).clamp(least, most - step * mask);
                format!(" (({bits} as {}) * {step} + ({base}))", ty.name())
            }
            _ => format!(" ({bits} % 2 == 1)"),
        };
    }
    let (head, inputs): (_, Vec<_>) = if events == 1 {
        ("(x : u8) : unit =", (0..256).map(|x| vec![Value::Number(NumberType::U8, x)]).collect())
    } else {
        let head = "(a : bool) (b : bool) (c : bool) (d : bool) : unit =\n  let x = (if a then 17 \
                    else 0) + (if b then 34 else 0) + (if c then 68 else 0) + (if d then 136 else (0 as u8)) in";
        (head, (0..16).map(|x| [1, 2, 4, 8].map(|bit| Value::Bool(x & bit != 0)).into()).collect())
    };
    let front = format!("\ndef main {head}\n  let _ = {call} in ()\n");
    (front, inputs.into_iter().map(Input::Arguments).collect())
}

/// The packet has one of two lengths, and differs from an example in the low bits of one byte.
fn front_of_hook(
    random: &mut Random,
    hook: &str,
    mut example: Vec<u8>,
    events: usize,
) -> (String, Vec<Input>) {
    example.truncate(LONGEST_PACKET);
    let lengths = [example.len(), random.index(example.len())];
    let (free, free_bits) = (random.index(example.len()), if events == 1 { 0x7f } else { 7 });
    let mut tests = format!("(Packet.len p == {} || Packet.len p == {})", lengths[0], lengths[1]);
    for (at, byte) in example.iter().enumerate() {
        let mask = if at == free { !free_bits } else { 0xff };
        let wanted = byte & mask;
        tests += &format!(
            "\n    && (!(Packet.has p {at} 1) || (Packet.u8 p {at} & {mask}) == {wanted})"
        );
    }
    let mut inputs = Vec::new();
    for low in 0..=free_bits {
        example[free] = example[free] & !free_bits | low;
        inputs.extend(lengths.map(|length| Input::Packet(example[..length].into())));
    }
    let head = format!("\n{hook}\ndef front (p : packet) : Verdict =");
    (format!("{head}\n  if {tests}\n  then whole p else Pass\n"), inputs)
}
