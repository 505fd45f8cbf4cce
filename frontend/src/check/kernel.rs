//! Checks `@kernel` records, and the primitives that follow pointers to them.

use super::Checker;
use super::groups::components;
use crate::core::{DataId, MAX_BUF_SIZE, Program, SystemOp, Type, TypeId};
use crate::syntax::ast::{Shape, TypeDeclaration};
use crate::{Diagnostic, Result, Span};
use rustc_hash::FxHashMap;

/// Each field of each one is a read of its own.
const MOST_STRUCTURES: u32 = 64;

/// What may stand where a type cannot be read.
pub(super) fn readable_types(others: &str) -> String {
    format!(
        "a field is a number, a `bool`, a `Str`, a `Ptr`, or a `Vec` of numbers or `Ptr`s that takes up to {MAX_BUF_SIZE} bytes{others}"
    )
}

impl Checker<'_> {
    /// Whether one field of a kernel structure or a tracepoint can be read as this type.
    pub(super) fn is_readable(&self, ty: TypeId) -> bool {
        match self.program.types[ty] {
            Type::Number(_) | Type::Bool => true,
            Type::Str(size) => {
                matches!(self.program.types[size], Type::Size(_)) || self.is_unresolved(size)
            }
            Type::Data(data, _) => data == self.prelude_type("Ptr"),
            Type::Vec(length, item) => {
                let fits = self.program.as_words(ty).is_some_and(|it| it.bytes() <= MAX_BUF_SIZE);
                fits && self.is_readable(item)
                    || self.is_unresolved(length)
                    || self.is_unresolved(item)
            }
            _ => self.is_unresolved(ty),
        }
    }

    pub(super) fn check_kernel_records(
        &self,
        declared: &[(DataId, &TypeDeclaration)],
    ) -> Result<()> {
        let mut embeddings = FxHashMap::default();
        for &(data, declaration) in declared.iter().filter(|(_, it)| it.kernel_name.is_some()) {
            let (Shape::Record(written), []) = (&declaration.shape, &declaration.parameters[..])
            else {
                return Err(Diagnostic::new("`@kernel` needs a record without parameters")
                    .label(declaration.name.span, "this is not one")
                    .hint("name the fields that you need: `type Process = { tgid : u32 }`"));
            };
            for ((_, written), &ty) in written.iter().zip(fields(&self.program, data)) {
                let array = self.program.as_array(ty).filter(|array| array.0 <= MOST_STRUCTURES);
                if let Some(inner) = kernel_record(&self.program, array.map_or(ty, |array| array.1))
                {
                    embeddings.entry((data, inner)).or_insert(written.span);
                } else if !self.is_readable(ty) {
                    let shown = self.program.show_type(ty);
                    return Err(Diagnostic::new(format!(
                        "a kernel field cannot be read as `{shown}`"
                    ))
                    .label(written.span, "here")
                    .hint(readable_types(&format!(
                        "; or a `@kernel` record, or a `Vec` of up to {MOST_STRUCTURES} of those"
                    ))));
                }
            }
        }
        self.check_embeddings(&embeddings)
    }

    fn check_embeddings(&self, embeddings: &FxHashMap<(DataId, DataId), Span>) -> Result<()> {
        if embeddings.is_empty() {
            return Ok(());
        }
        let edges: Vec<_> = embeddings.keys().copied().collect();
        let cycles = components(self.program.data.len(), edges.into_iter()).into_iter().enumerate();
        let cycle_of: FxHashMap<_, _> = cycles
            .flat_map(|(cycle, members)| members.into_iter().map(move |data| (data, cycle)))
            .collect();
        let cyclic =
            embeddings.iter().filter(|((outer, inner), _)| cycle_of[outer] == cycle_of[inner]);
        let Some((&(outer, inner), &span)) = cyclic.min_by_key(|&(_, span)| span) else {
            return Ok(());
        };
        let (outer, inner) = (&self.program.data[outer].name, &self.program.data[inner].name);
        Err(Diagnostic::new(format!("`{outer}` is embedded in itself"))
            .label(span, "by way of this field")
            .hint(format!("a field that points to a structure is written `Ptr {inner}`")))
    }
}

pub(super) fn fields(program: &Program, record: DataId) -> &[TypeId] {
    &program.constructors[program.data[record].constructors[0]].fields
}

fn kernel_record(program: &Program, ty: TypeId) -> Option<DataId> {
    match program.types[ty] {
        Type::Data(data, _) if program.data[data].kernel_name.is_some() => Some(data),
        _ => None,
    }
}

/// Fills in the record that an operation is about, given the types of its operand and its result.
pub(super) fn settle(
    program: &Program,
    operation: &mut SystemOp,
    [operand, result]: [TypeId; 2],
    span: Span,
) -> Result<()> {
    let (record, position, outer, inner) = match operation {
        SystemOp::ReadRecord(record) => {
            return pointee(program, operand, span).map(|to| *record = to);
        }
        SystemOp::Member(record, position) => (record, position, operand, result),
        SystemOp::Container(record, position) => (record, position, result, operand),
        _ => return Ok(()),
    };
    *record = pointee(program, outer, span)?;
    let inner = pointee(program, inner, span)?;
    let is_inner = |&(_, &ty): &(usize, &TypeId)| kernel_record(program, ty) == Some(inner);
    let found: Vec<_> = fields(program, *record).iter().enumerate().filter(is_inner).collect();
    let (outer, inner) = (&program.data[*record].name, &program.data[inner].name);
    let (title, hint) = match found[..] {
        [(only, _)] => {
            *position = only;
            return Ok(());
        }
        [] => (
            format!("`{outer}` embeds no `{inner}`"),
            format!("declare that field in `{outer}`, with the type `{inner}` and no `Ptr`"),
        ),
        _ => (
            format!("`{outer}` embeds more than one `{inner}`"),
            "declare another `@kernel` record of the same structure, with only the field you mean"
                .into(),
        ),
    };
    Err(Diagnostic::new(title).label(span, "this needs exactly one").hint(hint))
}

fn pointee(program: &Program, pointer: TypeId, span: Span) -> Result<DataId> {
    let target = program.types[pointer].parts()[0];
    kernel_record(program, target).ok_or_else(|| {
        // Inference makes `unit` of what nothing decides.
        let found = match program.types[target] == Type::Tuple(Vec::new()) {
            true => "nothing says what the pointer points to".to_owned(),
            false => format!("it meets `{}`", program.show_type(pointer)),
        };
        Diagnostic::new("this needs a pointer to a `@kernel` record").label(span, found).hint(
            "declare `@kernel(\"task_struct\") type Process = { ... }`, and write `(p : Ptr Process)`",
        )
    })
}
