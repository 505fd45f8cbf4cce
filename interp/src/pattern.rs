//! Matching a value against a pattern.

use crate::Value;
use crate::heap::{Binding, Environment};
use sysr_frontend::core::{NumberType, Pattern, PatternId, Program};

/// The environment with the pattern's variables, if the value matches. It recurses only as deep
/// as the pattern is written.
pub(crate) fn bind(
    program: &Program,
    pattern: PatternId,
    value: &Value,
    environment: Environment,
) -> Option<Environment> {
    match &program.patterns[pattern] {
        Pattern::Wildcard => Some(environment),
        Pattern::Bind(local) => Some(environment.with(Binding::Local(*local, value.clone()))),
        Pattern::Number(ty, bits) => {
            (value.exact() == Value::Number(*ty, *bits).exact()).then_some(environment)
        }
        Pattern::Bool(truth) => (value.truth() == *truth).then_some(environment),
        Pattern::Text(text) => (value.bytes() == text).then_some(environment),
        Pattern::Suc(inner) => {
            let predecessor = Value::number(NumberType::Nat, value.exact() - 1)?;
            bind(program, *inner, &predecessor, environment)
        }
        Pattern::Construct(wanted, _) if !matches!(value, Value::Construct(found, _) if found == wanted) => {
            None
        }
        Pattern::Tuple(parts) | Pattern::Construct(_, parts) => (parts.iter().zip(value.fields()))
            .try_fold(environment, |bound, (&part, field)| bind(program, part, field, bound)),
    }
}
