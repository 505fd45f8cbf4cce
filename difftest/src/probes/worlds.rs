//! Worlds for a tracing hook, with memory that is awkward to read.

use super::scenery::{self, Placement, Task};
use super::truth::LONGEST_FILE_NAME;
use crate::random::Random;
use sysr_frontend::core::{
    COMMAND_SIZE, ExprKind, Hook, NumberType, Primitive, Program, Query, SystemOp, Type,
};
use sysr_frontend::kernel_field_name;
use sysr_interp::expectation::declared_part;
use sysr_kernel::Variation;
use sysr_kernel::world::{FieldValue, Region, World};
use sysr_loader::attach::firing::{ARENA, PAGE};

/// How many places in memory a world has. Each takes up to three pages.
const PLACES: u64 = 4;

pub(crate) struct Worlds<'a> {
    pub program: &'a Program,
    /// Draws a number of a type, toward the program's constants.
    pub number: &'a dyn Fn(&mut Random, NumberType) -> u64,
    /// The program's literals.
    pub texts: Vec<&'a [u8]>,
}

impl Worlds<'_> {
    /// A generated program takes its depth from the user's id.
    pub(crate) fn draw(&self, random: &mut Random, hook: &Hook, depth: Option<u64>) -> World {
        let mut world =
            World { command: self.text(random, COMMAND_SIZE as usize - 1), ..World::default() };
        let pointers: Vec<_> =
            (0..PLACES).map(|place| self.place(random, place, &mut world)).collect();
        let word = |random: &mut Random| match random.percent(55) {
            true => random.pick(&pointers),
            false => (self.number)(random, NumberType::U64),
        };
        world.arguments = std::array::from_fn(|_| word(random));
        world.result = word(random);
        for query in Query::ALL {
            world.answers.insert(query, self.answers(random, query));
        }
        world.answers.extend(depth.map(|depth| (Query::Uid, vec![depth])));

        let (program, parameters) =
            (self.program, self.program.signature(self.program.defs[hook.def].ty).0);
        if let Type::Data(record, _) = program.types[parameters[0]] {
            let (data, types) = (&program.data[record], &program.constructors);
            for (name, &ty) in
                data.field_names.iter().flatten().zip(&types[data.constructors[0]].fields)
            {
                let value = match program.types[ty] {
                    Type::Str(_) => FieldValue::Text(self.text(random, 40)),
                    Type::Number(ty) if ty != NumberType::U64 && random.percent(85) => {
                        FieldValue::Number((self.number)(random, ty))
                    }
                    _ => FieldValue::Number(word(random)),
                };
                world.fields.insert(kernel_field_name(name).into(), value);
            }
        }
        let task = Task {
            ids: Some((random.within(1..=300) as u32, random.within(1..=70_000) as u32)),
            niceness: random.within(0..=19) as i32,
            leader_command: b"leader",
            file_name: &self.text(random, LONGEST_FILE_NAME),
        };
        scenery::furnish(&mut world, &task, Placement::BOTH[0]);
        declared_part(program, hook, &world)
    }

    fn answers(&self, random: &mut Random, query: Query) -> Vec<u64> {
        let facts = query.facts();
        let count = if facts.variation == Variation::Steady { 1 } else { 3 };
        let draw = |_| (self.number)(random, NumberType::U64) & facts.part.mask();
        let mut answers: Vec<_> = (0..count).map(draw).collect();
        if facts.variation == Variation::Rising {
            answers.sort_unstable();
        }
        answers
    }

    /// It has no zero, and its length is often at the edge of a size that the program reads.
    fn text(&self, random: &mut Random, longest: usize) -> Vec<u8> {
        let sizes = self.program.exprs.values().filter_map(|expr| match expr.kind {
            ExprKind::Primitive(Primitive::System(SystemOp::ReadStr(_, size)), _) => {
                Some(size as usize)
            }
            _ => None,
        });
        let length = match random.index(10) {
            0 | 1 => 0,
            2..5 if let Some(size) = random.try_pick(&Vec::from_iter(sizes)) => {
                (size + random.index(4)).saturating_sub(2)
            }
            5 | 6 if let Some(text) = random.try_pick(&self.texts) => {
                return text.iter().copied().filter(|&byte| byte != 0).take(longest).collect();
            }
            7 => random.index(100),
            _ => random.index(18),
        };
        let letters = random.pick(&[b'a'..=b'b', b' '..=b'~', 1..=255]);
        let letters = u64::from(*letters.start())..=u64::from(*letters.end());
        (0..length.min(longest)).map(|_| random.within(letters.clone()) as u8).collect()
    }

    /// Puts a string near the end of a page, and returns its address. The next page can be read
    /// only if the string runs into it.
    fn place(&self, random: &mut Random, place: u64, world: &mut World) -> u64 {
        let (edge, mut bytes) = (ARENA.start + (3 * place + 1) * PAGE, self.text(random, 5000));
        let length = bytes.len() as u64;
        let (address, after): (_, &[u8]) = match random.index(10) {
            // Unmapped.
            0 => return edge,
            // Unterminated, and terminated by the last byte that can be read.
            1 | 2 => (edge - length, b""),
            3 => (edge - length - 1, b"\0"),
            // Across two pages.
            4 | 5 => (edge - random.within(0..=length), b"\0trailing"),
            _ => (edge - length - 16 - random.within(0..=8), b"\0trailing"),
        };
        bytes.extend(after);
        world.user.0.extend((!bytes.is_empty()).then_some(Region { address, bytes }));
        address
    }
}
