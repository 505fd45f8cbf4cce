//! Checks that `==` never meets a function, a map or a probe.
//!
//! A *comparison* is a type at which a body uses `==`, or the key of a map. An *instance* is the type
//! that one use of a polymorphic name chose for one of its variables.
//!
//! Both are gathered as each body is finished. After the last, the check goes through the parts of
//! every compared type. Where it meets a type variable, it goes on with every instance of that
//! variable, so the error is at the use that chose the wrong type.

use super::Owner;
use crate::core::{Program, Type, TypeId};
use crate::{Diagnostic, Result, Span};
use cranelift_entity::EntitySet;
use rustc_hash::{FxHashMap, FxHashSet};

/// A type, with the body whose type variables it mentions.
type Owned = (Owner, TypeId);

#[derive(Default)]
pub(super) struct Requirements {
    comparisons: Vec<(Owned, Span)>,
    instances: FxHashMap<Owned, Vec<(Owned, Span)>>,
}

impl Requirements {
    pub(super) fn compare(&mut self, operand: Owned, span: Span) {
        self.comparisons.push((operand, span));
    }

    pub(super) fn instantiate(&mut self, variable: Owned, chosen: Owned, span: Span) {
        self.instances.entry(variable).or_default().push((chosen, span));
    }

    pub(super) fn check(&self, program: &Program) -> Result<()> {
        let mut seen = FxHashSet::default();
        let mut seen_data = EntitySet::new();
        for &(operand, comparison) in &self.comparisons {
            let mut required = vec![(operand, comparison)];
            while let Some(((owner, whole), span)) = required.pop() {
                // A part of a declared type has no owner: its variables are the type's parameters.
                let mut parts = vec![(Some(owner), whole)];
                while let Some((owner, ty)) = parts.pop() {
                    if !seen.insert((owner, ty)) {
                        continue;
                    }
                    match &program.types[ty] {
                        Type::Function(..) | Type::Map(..) | Type::Probe => {
                            return Err(refusal(program, whole, ty, span, comparison));
                        }
                        Type::Variable(_) => {
                            let chosen = owner.and_then(|owner| self.instances.get(&(owner, ty)));
                            required.extend(chosen.into_iter().flatten().rev());
                        }
                        Type::Vec(_, item) => parts.push((owner, *item)),
                        Type::Tuple(items) => parts.extend(items.iter().map(|&ty| (owner, ty))),
                        Type::Data(data, arguments) => {
                            parts.extend(arguments.iter().map(|&ty| (owner, ty)));
                            if seen_data.insert(*data) {
                                let constructors = program.data[*data].constructors.iter();
                                let fields =
                                    constructors.flat_map(|&id| &program.constructors[id].fields);
                                parts.extend(fields.map(|&ty| (None, ty)));
                            }
                        }
                        Type::Number(_)
                        | Type::Bool
                        | Type::Packet
                        | Type::Str(_)
                        | Type::Buf(_)
                        | Type::Size(_) => {}
                    }
                }
            }
        }
        Ok(())
    }
}

fn refusal(
    program: &Program,
    ty: TypeId,
    part: TypeId,
    span: Span,
    comparison: Span,
) -> Diagnostic {
    let noun = match program.types[part] {
        Type::Map(..) => "map",
        Type::Probe => "probe",
        _ => "function",
    };
    let what = match ty == part {
        true => format!("`{}`", program.show_type(ty)),
        false => format!("`{}`, which holds a {noun}", program.show_type(ty)),
    };
    let error = Diagnostic::new(format!("{noun}s cannot be compared"))
        .hint(format!("`==` and `!=` work on any type without {noun}s; compare the other parts"));
    match span == comparison {
        true => error.label(span, format!("this compares at the type {what}")),
        false => error
            .label(span, format!("this is used at the type {what}"))
            .label(comparison, "values of that type are compared here"),
    }
}
