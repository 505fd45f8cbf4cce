//! The patterns that the core lacks: ranges, and alternatives within a pattern.
//!
//! Each such *choice* has a placeholder among the core's patterns, and its meaning here. Coverage
//! reads the patterns as they were written, and [`matching`](super::matching) makes others for the
//! core to use.

use super::body::Binding;
use super::solver::Ty;
use crate::Span;
use crate::core::{NumberType, Pattern, PatternId, Program};
use rustc_hash::FxHashMap;

/// Stands for a choice, or for a number until its type is known.
pub(super) const PLACEHOLDER: Pattern = Pattern::Number(NumberType::Nat, 0);

#[derive(Clone)]
pub(super) struct Choice {
    pub kind: ChoiceKind,
    /// Of the value that it matches.
    pub ty: Ty,
    pub span: Span,
}

#[derive(Clone)]
pub(super) enum ChoiceKind {
    /// Both ends, each as it was written and as a pattern of its own.
    Range([(i128, PatternId); 2]),
    /// With the variables that each of them binds.
    Alternatives(Vec<PatternId>, Vec<Binding>),
}

#[derive(Default)]
pub(super) struct Choices(FxHashMap<PatternId, Choice>);

impl Choices {
    pub(super) fn add(&mut self, placeholder: PatternId, choice: Choice) {
        self.0.insert(placeholder, choice);
    }

    pub(super) fn get(&self, pattern: PatternId) -> Option<&Choice> {
        self.0.get(&pattern)
    }

    /// Whether a pattern has no choice in it.
    pub(super) fn is_plain(&self, program: &Program, pattern: PatternId) -> bool {
        self.get(pattern).is_none()
            && parts(&program.patterns[pattern]).iter().all(|&part| self.is_plain(program, part))
    }
}

/// Whether a pattern matches every value by its form alone.
pub(super) fn is_total(program: &Program, pattern: PatternId) -> bool {
    let pattern = &program.patterns[pattern];
    let is_only_form = match pattern {
        Pattern::Wildcard | Pattern::Bind(_) | Pattern::Tuple(_) => true,
        Pattern::Construct(id, _) => {
            program.data[program.constructors[*id].data].constructors.len() == 1
        }
        Pattern::Number(..) | Pattern::Bool(_) | Pattern::Text(_) | Pattern::Suc(_) => false,
    };
    is_only_form && parts(pattern).iter().all(|&part| is_total(program, part))
}

fn parts(pattern: &Pattern) -> &[PatternId] {
    match pattern {
        Pattern::Suc(only) => std::slice::from_ref(only),
        Pattern::Tuple(items) | Pattern::Construct(_, items) => items,
        Pattern::Wildcard
        | Pattern::Bind(_)
        | Pattern::Number(..)
        | Pattern::Bool(_)
        | Pattern::Text(_) => &[],
    }
}
