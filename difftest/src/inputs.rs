//! Arguments, packets and worlds for a program, drawn toward the constants that it holds.

use crate::observe::Call;
use crate::probes::Worlds;
use crate::random::{Random, clamp};
use sysr_frontend::core::{
    DefId, ExprKind, Hook, NumberType, PACKET_WINDOW, Pattern, Primitive, Program, Type,
};
use sysr_kernel::world::World;
use sysr_loader::ScalarValue;

/// The least that the kernel runs a hook on.
const ETHERNET_HEADER: usize = 14;

/// What a program's first argument, the first four bytes of its packet or its user's id should be.
#[derive(Clone, Copy)]
pub(crate) enum Depth {
    /// It is an input like any other.
    Unknown,
    /// Mostly from two to this, and now and then just past it.
    UpTo(u64),
    /// This, then one more, then anything less.
    Exactly(u64),
}

pub(crate) struct Inputs<'a> {
    program: &'a Program,
    numbers: Vec<i128>,
    /// The numbers that something is compared with.
    pivots: Vec<i128>,
    /// Bytes that a packet is tested for, with their offset if it is a constant.
    texts: Vec<(Option<usize>, &'a [u8])>,
    /// Calls that are known to be of interest, to make others from.
    examples: &'a [Call],
}

fn exact(ty: NumberType, bits: u64) -> i128 {
    if ty == NumberType::Int { (bits as i64).into() } else { bits.into() }
}

impl<'a> Inputs<'a> {
    pub(crate) fn new(program: &'a Program, examples: &'a [Call]) -> Self {
        let (numbers, pivots, texts) = Default::default();
        let mut inputs = Self { program, numbers, pivots, texts, examples };
        let literal = |kind: &ExprKind| match *kind {
            ExprKind::Number(ty, bits) => Some(exact(ty, bits)),
            _ => None,
        };
        for expr in program.exprs.values() {
            inputs.numbers.extend(literal(&expr.kind));
            let operand = |id| &program.exprs[id].kind;
            match &expr.kind {
                ExprKind::Text(text) => inputs.texts.push((None, text)),
                ExprKind::Primitive(Primitive::Order(..) | Primitive::Equal, operands) => {
                    inputs.pivots.extend(operands.iter().filter_map(|&id| literal(operand(id))))
                }
                ExprKind::Primitive(Primitive::PacketMatches, operands) => {
                    if let ExprKind::Text(text) = operand(operands[2]) {
                        let at = literal(operand(operands[1])).and_then(|at| at.try_into().ok());
                        inputs.texts.push((at, text));
                    }
                }
                _ => {}
            }
        }
        for pattern in program.patterns.values() {
            if let Pattern::Number(ty, bits) = *pattern {
                inputs.pivots.push(exact(ty, bits));
            }
        }
        inputs
    }

    /// Takes the entry points in turn.
    pub(crate) fn calls(&self, random: &mut Random, count: usize, depth: Depth) -> Vec<Call> {
        let hooks = self.program.hooks.iter();
        let entries = self.program.main.into_iter().chain(hooks.map(|hook| hook.def));
        let entries = entries.cycle().take(count).enumerate();
        let call = |(position, entry): (usize, DefId)| {
            let depth = match (depth, position) {
                (Depth::Unknown, _) => None,
                (Depth::UpTo(most) | Depth::Exactly(most), 0) => Some(most),
                (Depth::UpTo(most) | Depth::Exactly(most), 1) => Some(most + 1),
                (Depth::UpTo(most), 3..) => Some(random.within(2..=most)),
                (Depth::UpTo(most) | Depth::Exactly(most), _) => Some(random.within(0..=most)),
            };
            let hook = self.program.defs[entry].name.clone();
            match self.program.hooks.iter().find(|hook| hook.def == entry) {
                None => Call::Main(self.arguments(random, entry, depth)),
                Some(declared) if declared.kind.takes_packet() => {
                    Call::Hook { packet: self.packet(random, &hook, depth), hook }
                }
                Some(declared) => {
                    Call::Probe { hook, world: self.world(random, declared, depth).into() }
                }
            }
        };
        entries.map(call).collect()
    }

    fn number(&self, random: &mut Random, ty: NumberType) -> i128 {
        let pool = match random.index(10) {
            0..5 => &self.pivots[..],
            5 => &self.numbers,
            _ => &[],
        };
        match random.try_pick(pool).filter(|&constant| clamp(ty, constant) == constant) {
            Some(constant) => random.near(ty, constant),
            None => random.number(ty),
        }
    }

    fn arguments(&self, random: &mut Random, main: DefId, depth: Option<u64>) -> Vec<ScalarValue> {
        let (types, _) = self.program.signature(self.program.defs[main].ty);
        let example = random.try_pick(self.examples);
        let mut arguments: Vec<ScalarValue> = Vec::new();
        for (position, ty) in types.into_iter().enumerate() {
            let value = match (&self.program.types[ty], &example, arguments.last()) {
                (_, Some(Call::Main(given)), _) if random.percent(30) => given[position],
                (&Type::Number(ty), _, Some(&ScalarValue::Number(last))) if random.percent(10) => {
                    ScalarValue::Number(random.near(ty, last))
                }
                (&Type::Number(ty), ..) => ScalarValue::Number(self.number(random, ty)),
                (Type::Bool, ..) => ScalarValue::Bool(random.percent(50)),
                _ => ScalarValue::Unit,
            };
            arguments.push(value);
        }
        if let Some((first, depth)) = arguments.first_mut().zip(depth) {
            *first = ScalarValue::Number(depth.into());
        }
        arguments
    }

    /// A new one, or an example's with one part of a new one.
    fn world(&self, random: &mut Random, hook: &Hook, depth: Option<u64>) -> World {
        let texts = self.texts.iter().map(|&(_, text)| text).collect();
        let number = &|random: &mut Random, ty| self.number(random, ty) as u64;
        let new = Worlds { program: self.program, number, texts }.draw(random, hook, depth);
        let mut world = match random.try_pick(self.examples) {
            Some(Call::Probe { hook: name, world })
                if name == self.program.defs[hook.def].name && random.percent(50) =>
            {
                *world
            }
            _ => return new,
        };
        match random.index(9) {
            position @ 0..6 => world.arguments[position] = new.arguments[position],
            6 => (world.result, world.command) = (new.result, new.command),
            7 => world.answers = new.answers,
            _ => world.fields.extend(random.try_pick(&Vec::from_iter(new.fields))),
        }
        world
    }

    fn packet(&self, random: &mut Random, name: &str, depth: Option<u64>) -> Vec<u8> {
        let mut packet = match random.try_pick(self.examples) {
            Some(Call::Hook { hook, packet }) if hook == name && random.percent(75) => packet,
            _ => self.noise(random),
        };
        (0..random.within(0..=6)).for_each(|_| self.plant(random, &mut packet));
        if let Some(depth) = depth {
            packet.iter_mut().zip((depth as u32).to_le_bytes()).for_each(|(byte, new)| *byte = new);
        }
        let cut = match random.index(40) {
            0 => random.index(ETHERNET_HEADER),
            1..5 => ETHERNET_HEADER + random.index(28),
            5..8 => (self.number(random, NumberType::U8) as usize + random.index(9))
                .max(ETHERNET_HEADER),
            8..10 => random.index(packet.len() + 1).max(ETHERNET_HEADER),
            _ => packet.len(),
        };
        packet.truncate(cut);
        packet
    }

    fn noise(&self, random: &mut Random) -> Vec<u8> {
        let length = match random.index(200) {
            0 => PACKET_WINDOW - 2 + random.within(0..=4),
            1..5 => random.pick(&[1500, 3520]),
            _ => random.within(64..=110),
        };
        // Small bytes are lengths and kinds that lead somewhere.
        let share_of_small = random.pick(&[0, 30, 80]);
        let mut byte = |_| {
            let most = if random.percent(share_of_small) { 8 } else { 255 };
            random.within(0..=most) as u8
        };
        let pattern: Vec<_> = (0..length.min(251)).map(&mut byte).collect();
        pattern.into_iter().cycle().take(length as usize).collect()
    }

    /// Writes one of the program's constants, often at an offset that is another.
    fn plant(&self, random: &mut Random, packet: &mut [u8]) {
        let anywhere = match random.try_pick(&self.numbers).and_then(|at| usize::try_from(at).ok())
        {
            Some(at) if at < packet.len() => at,
            _ => random.index(packet.len().clamp(1, 100)),
        };
        let (at, bytes) = match random.try_pick(&self.texts) {
            Some((at, text)) if random.percent(30) => (at.unwrap_or(anywhere), text.to_vec()),
            _ => {
                let number = self.number(random, NumberType::U64) as u64;
                let width = (number.max(1).ilog2() as usize / 8 + 1).next_power_of_two();
                let mut bytes = number.to_le_bytes()[..width].to_vec();
                if random.percent(70) {
                    bytes.reverse();
                }
                (anywhere, bytes)
            }
        };
        packet.iter_mut().skip(at).zip(bytes).for_each(|(byte, new)| *byte = new);
    }
}
