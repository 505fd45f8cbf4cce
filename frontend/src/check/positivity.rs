//! Checks that no type is left of an arrow within itself: such a type gives recursion without fuel.
//!
//! A *cycle* is a set of declared types that all mention each other. A part of a field is *left* if
//! it lies within the parameter of a function type, or is passed for a type parameter that is left.
//!
//! One pass over all the fields finds the cycles, the parameters of function types, and what is
//! passed for each type parameter. Then being left is spread from those until nothing is new. It is
//! an error if it reaches a type in the cycle of the field's own type.

use super::groups::components;
use crate::core::{ConstructorId, DataId, Program, Type, TypeId};
use crate::{Diagnostic, Result, Span};
use cranelift_entity::SecondaryMap;
use rustc_hash::{FxHashMap, FxHashSet};

/// A part of a constructor's field.
type Part = (ConstructorId, TypeId);

#[derive(Default)]
struct FieldTypes<'p> {
    /// Each type, with a type that its fields mention.
    mentions: Vec<(DataId, DataId)>,
    /// What is passed for each parameter of each type.
    arguments: FxHashMap<(DataId, &'p str), Vec<Part>>,
    /// Parts known to be left of an arrow.
    left: Vec<Part>,
}

pub(super) fn check(program: &Program, spans: &FxHashMap<ConstructorId, Span>) -> Result<()> {
    let mut fields = FieldTypes::new(program);
    let mut cycle_of = SecondaryMap::<DataId, usize>::new();
    let cycles = components(program.data.len(), fields.mentions.iter().copied());
    for (cycle, members) in cycles.into_iter().enumerate() {
        members.into_iter().for_each(|data| cycle_of[data] = cycle);
    }
    let mut seen = FxHashSet::default();
    while let Some((constructor, ty)) = fields.left.pop() {
        if !seen.insert((constructor, ty)) {
            continue;
        }
        let owner = program.constructors[constructor].data;
        match &program.types[ty] {
            Type::Data(data, _) if cycle_of[*data] == cycle_of[owner] => {
                return Err(refusal(program, owner, *data, spans[&constructor]));
            }
            Type::Variable(name) => {
                fields.left.extend(fields.arguments.remove(&(owner, name)).unwrap_or_default())
            }
            other => fields.left.extend(other.parts().into_iter().map(|ty| (constructor, ty))),
        }
    }
    Ok(())
}

impl<'p> FieldTypes<'p> {
    fn new(program: &'p Program) -> Self {
        let mut fields = Self::default();
        for (id, constructor) in &program.constructors {
            let mut pending = constructor.fields.clone();
            while let Some(ty) = pending.pop() {
                match &program.types[ty] {
                    Type::Function(parameter, _) => fields.left.push((id, *parameter)),
                    Type::Data(data, arguments) => {
                        fields.mentions.push((constructor.data, *data));
                        for (name, &ty) in program.data[*data].parameters.iter().zip(arguments) {
                            fields.arguments.entry((*data, name)).or_default().push((id, ty));
                        }
                    }
                    _ => {}
                }
                pending.extend(program.types[ty].parts());
            }
        }
        fields
    }
}

fn refusal(program: &Program, owner: DataId, left: DataId, span: Span) -> Diagnostic {
    let (name, other) = (&program.data[owner].name, &program.data[left].name);
    let label = match owner == left {
        true => format!("this holds a function that takes `{name}`"),
        false => format!("this holds a function that takes `{other}`, which mentions `{name}`"),
    };
    Diagnostic::new(format!("`{name}` mentions itself left of an arrow"))
        .label(span, label)
        .hint("such a type allows recursion that no fuel bounds; pass the function separately")
}
