//! Declares maps, and checks what is done to each kind.

use super::names::Meaning;
use super::{Checker, Owner};
use crate::core::{GlobalKind, Map, MapKind, MapOp, NumberType, Program, Type, TypeId};
use crate::syntax::ast;
use crate::{Diagnostic, Result, Span};
use rustc_hash::FxHashSet;
use sysr_kernel::MapKeys;

pub(super) const MAP_FORM: &str = "declare a map as `var counts : Hash u32 u64 = Map.create 1024`";

impl<'a> Checker<'a> {
    /// Its capacity is [set](Self::set_capacity) later.
    pub(super) fn declare_map(
        &mut self,
        global: &'a ast::Global,
        kind: MapKind,
        key: TypeId,
        value: TypeId,
    ) -> Result<()> {
        let span = global.name.span;
        if global.kind == GlobalKind::Param {
            return Err(Diagnostic::new("a `param` cannot be a map")
                .label(span, "here")
                .hint(MAP_FORM));
        }
        if kind == MapKind::Prefix {
            check_address(&self.program, self.program.types[key].parts()[1], global.ty.span)?;
        }
        self.written_capacity(&global.initial)?;
        let name = self.qualified(&global.name);
        let id = self.program.maps.push(Map { name, span, kind, key, value, capacity: 0 });
        self.equality.compare((Owner::Map(id), key), global.ty.span);
        self.namespaces[self.module].values.define(&global.name, Meaning::Map(id))
    }
}

fn check_address(program: &Program, address: TypeId, span: Span) -> Result<()> {
    let is_word =
        |&ty: &TypeId| matches!(program.types[ty], Type::Number(number) if number.is_word());
    match &program.types[address] {
        Type::Str(_) => Ok(()),
        Type::Vec(_, item) if program.types[*item] == Type::Number(NumberType::U8) => Ok(()),
        Type::Tuple(items) if !items.is_empty() && items.iter().all(is_word) => Ok(()),
        _ if is_word(&address) => Ok(()),
        _ => Err(Diagnostic::new(format!("`{}` has no prefixes", program.show_type(address)))
            .label(span, "it is the address of this map")
            .hint(
                "an address is a word such as `u32`, a tuple of words, a `Vec` of `u8` or a `Str`",
            )),
    }
}

pub(super) fn check_kind(operation: MapOp, kind: MapKind, span: Span) -> Result<()> {
    let (what, hint) = match (operation, kind.keys()) {
        (MapOp::Send, MapKeys::None) => return Ok(()),
        (MapOp::Send, _) => {
            ("takes no events", "events go to `var events : Ring Event = Map.create 65536`")
        }
        (_, MapKeys::None) => ("has no keys", "a ring takes only `Ring.send events event`"),
        (MapOp::Remove | MapOp::Take, MapKeys::Index) => (
            "cannot lose a key",
            "every index of an array is present; `Map.set` it to zero instead",
        ),
        (MapOp::Take | MapOp::Update, MapKeys::Prefix) => (
            "cannot do this atomically",
            "the kernel finds the longest stored prefix, and does not say whether that is the very \
             key; use `Map.get` with `Map.set` or `Map.remove`",
        ),
        (
            MapOp::Get
            | MapOp::Set
            | MapOp::Remove
            | MapOp::Insert
            | MapOp::Take
            | MapOp::Add
            | MapOp::Update,
            _,
        ) => return Ok(()),
    };
    Err(Diagnostic::new(format!("a map of the kind `{}` {what}", kind.name()))
        .label(span, "it is used here")
        .hint(hint))
}

/// Checks an operation against the type of its map.
pub(super) fn settle(program: &Program, operation: &MapOp, map: TypeId, span: Span) -> Result<()> {
    let Type::Map(kind, _, value) = program.types[map] else {
        unreachable!("the first operand of a map's primitive is a map")
    };
    check_kind(*operation, kind, span)?;
    if *operation == MapOp::Add && !is_counters(program, value) {
        return Err(not_a_counter(&format!("`{}`", program.show_type(value)), span));
    }
    Ok(())
}

/// Whether a type is made of `u32`s and `u64`s by tuples and records alone.
fn is_counters(program: &Program, root: TypeId) -> bool {
    // Each type, and whether it is in a record's declaration. There a variable stands for an
    // argument, which is checked where it is given.
    let (mut pending, mut seen) = (vec![(root, false)], FxHashSet::default());
    while let Some((ty, is_declared)) = pending.pop() {
        let beside = |&part: &TypeId| (part, is_declared);
        match &program.types[ty] {
            _ if !seen.insert((ty, is_declared)) => {}
            Type::Number(NumberType::U32 | NumberType::U64) => {}
            Type::Variable(_) if is_declared => {}
            Type::Tuple(items) if !items.is_empty() => pending.extend(items.iter().map(beside)),
            Type::Data(data, arguments) if program.data[*data].field_names.is_some() => {
                let fields = &program.constructors[program.data[*data].constructors[0]].fields;
                pending.extend(fields.iter().map(|&field| (field, true)));
                pending.extend(arguments.iter().map(beside));
            }
            _ => return false,
        }
    }
    true
}

pub(super) fn not_a_counter(values: &str, span: Span) -> Diagnostic {
    Diagnostic::new("`Map.add` counts in `u32` or `u64`")
        .label(span, format!("this map holds {values}"))
        .hint("only those, and tuples and records of them, can be added atomically; change any other with `Map.update`")
}
