//! Where specialisation starts and ends: entry points, and the first values of globals.

use super::arithmetic::mask;
use super::continuation::Frame;
use super::value::{Code, Head, Key, Store, Val};
use super::{Activation, Halt, Shared, Specialiser};
use crate::graph::{Binary, End, Function, Relation, Term};
use crate::storage::{Form, Parts, Storage, TAG_BYTES};
use sysr_frontend::Diagnostic;
use sysr_frontend::core::{DefId, ExprId, GlobalId, Program, Type, TypeId, Use};

/// How an entry point's result becomes the number that the program returns.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub def: DefId,
    /// For a hook, the code of each verdict, in the order of the constructors.
    pub verdict_codes: Option<&'a [u64]>,
}

impl Specialiser<'_, '_> {
    /// Another caller than the loader may pass a number that does not fit its type.
    fn entry_argument(&mut self, program: &Program, ty: TypeId) -> Val {
        if let Type::Packet = program.types[ty] {
            return Val::UNIT;
        }
        let word = self.builder.next_argument();
        match program.types[ty] {
            Type::Number(ty) => Val::Number(self.builder.wide_by(Binary::And, word, mask(ty))),
            Type::Bool => {
                Val::Number(self.builder.test(word, Relation::UNEQUAL, Term::constant(0)))
            }
            _ => Val::UNIT,
        }
    }

    pub(super) fn exit(&mut self, value: Val) {
        let Some(codes) = self.shared.verdict_codes else {
            let result = self.shared.store.as_number(value).unwrap_or(Term::constant(0));
            return self.builder.end(End::Return(Some(result)));
        };
        let program = self.shared.program;
        for (block, case) in self.split(value) {
            self.builder.current = block;
            if let Head::Constructor(verdict) = self.shared.store.head(case.key) {
                let verdicts = &program.data[program.constructors[*verdict].data].constructors;
                let code = verdicts.iter().zip(codes).find(|(other, _)| *other == verdict);
                self.builder.end(End::Return(code.map(|code| Term::constant(*code.1))));
            }
        }
    }
}

impl Shared<'_> {
    pub(crate) fn entry_point(&mut self, entry: DefId) -> Result<(), Halt> {
        let program = self.program;
        let def = &program.defs[entry];
        let mut specialiser = Specialiser::new(self, &def.name, def.span, Activation::OUTSIDE);
        let (parameters, _) = program.signature(def.ty);
        let arguments: Vec<_> =
            parameters.iter().map(|&ty| specialiser.entry_argument(program, ty)).collect();
        let exit = specialiser.frames.root(Frame::Exit);
        let applied = (arguments.into_iter().rev())
            .fold(exit, |next, argument| specialiser.frames.push(Frame::ApplyTo(argument), next));
        let level = def.group.and_then(|group| specialiser.level_at(group, Use::Outer(None), None));
        specialiser.definition(entry, level, applied)?;
        specialiser.run()?;
        specialiser.finish();
        Ok(())
    }

    /// The bytes that a global starts with.
    pub(crate) fn initial_bytes(&mut self, id: GlobalId) -> Result<Vec<u8>, Halt> {
        let global = &self.program.globals[id];
        let storage = &self.storage[id];
        let mut specialiser =
            Specialiser::new(self, &global.name, global.span, Activation::OUTSIDE);
        let Some(value) = specialiser.constant(global.initial)? else {
            let function = specialiser.builder.finish();
            let block = &function.blocks[Function::START];
            let End::Fault(kind) = block.end else { unreachable!("a constant has one path") };
            let error = Diagnostic::new(format!("the first value of `{}` faults", global.name));
            return Err(Halt::Refused(error.label(block.span, kind.name())));
        };
        let mut bytes = vec![0; storage.size as usize];
        encode(&self.store, value, storage, &mut bytes).expect("a constant of the global's type");
        Ok(bytes)
    }
}

impl Specialiser<'_, '_> {
    /// The value of an expression that depends on nothing, unless it faults.
    fn constant(&mut self, function: ExprId) -> Result<Option<Val>, Halt> {
        let collect = self.frames.root(Frame::Collect);
        let code = Code { function, level: None, enclosing: None, applied: 0 };
        self.saturate(code, &[Val::UNIT], collect)?;
        self.run()?;
        Ok(self.result.map(|result| result.1))
    }
}

fn encode(store: &Store, value: Val, storage: &Storage, bytes: &mut [u8]) -> Option<()> {
    let (parts, fields): (&Parts, _) = match &storage.form {
        Form::Number(_) | Form::Bool => {
            let size = storage.size as usize;
            bytes[..size].copy_from_slice(&store.discriminant(value)?.to_le_bytes()[..size]);
            return Some(());
        }
        Form::Tuple(parts) => (parts, store.as_tuple(value, parts.len())?),
        Form::Record(constructor, parts) => (parts, store.fields_as(value, Key::of(*constructor))?),
        Form::Variant(cases) => {
            cases.iter().zip(0u32..).find_map(|((constructor, parts), position)| {
                let fields = store.fields_as(value, Key::of(*constructor))?;
                bytes[..TAG_BYTES as usize].copy_from_slice(&position.to_le_bytes());
                Some((parts, fields))
            })?
        }
    };
    let mut parts = parts.iter().zip(fields);
    parts.try_for_each(|((offset, part), field)| {
        encode(store, field, part, &mut bytes[*offset as usize..])
    })
}
