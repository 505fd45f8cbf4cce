//! Where specialisation starts and ends: entry points, and the first values of globals.

use super::continuation::Frame;
use super::value::{Code, Key, Partial, Store};
use super::{Activation, Halt, Shared, Specialiser};
use crate::graph::{End, Function, Term};
use crate::storage::{Form, Parts, Storage, TAG_BYTES};
use sysr_frontend::Diagnostic;
use sysr_frontend::core::{
    ConstructorId, DefId, ExprId, FaultKind, GlobalId, HookKind, Type, TypeId, Use,
};

#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub def: DefId,
    /// Unset for `main`.
    pub hook: Option<HookKind>,
    /// For a packet hook: what it returns for each verdict that it offers.
    pub verdict_codes: &'a [(ConstructorId, u64)],
}

impl Specialiser<'_, '_> {
    fn entry_argument(&mut self, ty: TypeId) -> Option<Partial> {
        match (self.shared.entry.hook, &self.shared.program.types[ty]) {
            (None, _) => {
                // Another caller than the loader may pass a number that does not fit its type.
                let word = self.builder.next_argument();
                self.word_as(word, ty)
            }
            (_, Type::Probe) => Some(self.probe()),
            (_, Type::Data(record, _)) => self.trace_record(*record),
            _ => Some(Partial::UNIT),
        }
    }

    pub(super) fn exit(&mut self, value: Partial) {
        let codes = self.shared.entry.verdict_codes;
        if codes.is_empty() {
            let result = self.shared.store.as_number(value).unwrap_or(Term::constant(0));
            return self.builder.end(End::Return(Some(result)));
        }
        for (block, case) in self.split(value) {
            self.builder.current = block;
            match codes.iter().find(|(verdict, _)| Key::of(*verdict) == case.key) {
                Some(&(_, code)) => self.builder.end(End::Return(Some(Term::constant(code)))),
                None => _ = self.builder.fault(FaultKind::Error),
            }
        }
    }
}

impl Shared<'_> {
    pub(crate) fn entry_point(&mut self) -> Result<(), Halt> {
        let (program, entry) = (self.program, self.entry);
        let def = &program.defs[entry.def];
        let mut specialiser = Specialiser::new(self, &def.name, def.span, Activation::OUTSIDE);
        if entry.hook.is_some_and(|hook| !hook.takes_packet()) {
            specialiser.skip_other_processes().expect("nothing is known of the loader's settings");
        }
        let (parameters, _) = program.signature(def.ty);
        let arguments: Option<Vec<_>> =
            parameters.iter().map(|&ty| specialiser.entry_argument(ty)).collect();
        let exit = specialiser.frames.root(Frame::Exit);
        let applied = (arguments.expect("nothing is known of the input").into_iter().rev())
            .fold(exit, |next, argument| specialiser.frames.push(Frame::ApplyTo(argument), next));
        let level = def.group.and_then(|group| specialiser.level_at(group, Use::Outer(None), None));
        specialiser.definition(entry.def, level, applied)?;
        specialiser.run()?;
        specialiser.finish();
        Ok(())
    }

    /// The bytes that a global starts with.
    pub(crate) fn initial_bytes(&mut self, id: GlobalId) -> Result<Vec<u8>, Halt> {
        let global = &self.program.globals[id];
        let storage = &self.storage.globals[id];
        let mut specialiser =
            Specialiser::new(self, &global.name, global.span, Activation::OUTSIDE);
        let value = specialiser.constant(global.initial)?;
        let function = specialiser.builder.finish();
        let (start, mut bytes) =
            (&function.blocks[Function::START], vec![0; storage.size as usize]);
        let error =
            |problem| Diagnostic::new(format!("the first value of `{}` {problem}", global.name));
        match (value, &start.end) {
            (None, End::Fault(kind)) => {
                Err(Halt::Refused(error("faults").label(start.span, kind.name())))
            }
            (Some(value), _) if encode(&self.store, value, storage, &mut bytes).is_some() => {
                Ok(bytes)
            }
            _ => Err(Halt::Refused(
                error("is not a constant").label(global.span, "the compiler evaluates this"),
            )),
        }
    }
}

impl Specialiser<'_, '_> {
    /// The value of an expression that depends on nothing, unless it faults.
    fn constant(&mut self, function: ExprId) -> Result<Option<Partial>, Halt> {
        let collect = self.frames.root(Frame::Collect);
        let code = Code { function, level: None, enclosing: None, applied: 0 };
        self.saturate(code, &[Partial::UNIT], collect)?;
        self.run()?;
        Ok(self.result.map(|result| result.1))
    }
}

fn encode(store: &Store, value: Partial, storage: &Storage, bytes: &mut [u8]) -> Option<()> {
    let (parts, fields): (&Parts, _) = match &storage.form {
        Form::Str => {
            let text = store.as_literal(value)?;
            bytes[..text.len()].copy_from_slice(text);
            return Some(());
        }
        Form::BigEndian(_) => return None,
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
