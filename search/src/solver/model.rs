//! Values for the unknowns, and so for every term.

use super::term::{Bytes, Node, Term, Terms};
use rustc_hash::FxHashMap;
use std::cell::RefCell;

/// What it does not mention is zero.
#[derive(Clone, Debug, Default)]
pub struct Model {
    /// Of the unknowns, and of each term that has been asked for.
    values: RefCell<FxHashMap<Term, u64>>,
    bytes: FxHashMap<(Bytes, u64), u8>,
}

impl Model {
    /// From a solver's values for the unknowns, the bytes and their positions among these terms.
    pub(super) fn read(terms: &Terms, cone: &[Term], found: impl Fn(Term) -> u64) -> Self {
        let mut model = Self::default();
        for &term in cone {
            match terms.node(term) {
                Node::Unknown => _ = model.values.get_mut().insert(term, found(term)),
                Node::Byte(bytes, at) => {
                    model.bytes.insert((bytes, found(at)), found(term) as u8);
                }
                _ => {}
            }
        }
        model
    }

    pub fn byte(&self, bytes: Bytes, at: u64) -> u8 {
        self.bytes.get(&(bytes, at)).copied().unwrap_or(0)
    }

    pub fn holds(&self, terms: &Terms, condition: Term) -> bool {
        self.value(terms, condition) != 0
    }

    pub fn value(&self, terms: &Terms, root: Term) -> u64 {
        let (mut values, mut pending) = (self.values.borrow_mut(), vec![root]);
        while let Some(&term) = pending.last() {
            let node = terms.node(term);
            if let Some(missing) = node.operands().find(|operand| !values.contains_key(operand)) {
                pending.push(missing);
                continue;
            }
            let value = match node {
                Node::Constant(value) => value,
                Node::Unknown => values.get(&term).copied().unwrap_or(0),
                Node::Byte(bytes, at) => self.byte(bytes, values[&at]).into(),
                Node::Apply(operator, a, b) => operator.on(values[&a], values[&b]),
                Node::Select(condition, a, b) => {
                    values[if values[&condition] != 0 { &a } else { &b }]
                }
            };
            values.insert(term, value);
            pending.pop();
        }
        values[&root]
    }
}
