//! A value split into its compile-time shape and its run-time leaves, to cross a real call.

use crate::graph::{Term, ValueId};
use crate::specialise::value::{Code, Fields, Head, Key, Partial, Store};

const MAX_LEAVES: usize = 512;
const MAX_TOKENS: usize = 20_000;
/// An argument without run-time parts stays in the shape if it is at least this big: it is a table,
/// not a counter's first value.
const TABLE_TOKENS: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Token {
    Leaf,
    /// A leaf that is a buffer of this size.
    Buffer(u32),
    Constant(u64),
    /// Followed by its tag if it has several cases, and then by the cases.
    Tree {
        cases: usize,
    },
    /// Followed by its fields.
    Case {
        key: Key,
        fields: usize,
    },
}

/// The tree in prefix order.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct Shape(Vec<Token>);

struct Splitter<'a> {
    store: &'a mut Store,
    tokens: Vec<Token>,
    leaves: Leaves,
}

/// The run-time parts of a value, each kind in order.
#[derive(Default)]
pub(super) struct Leaves {
    pub(super) numbers: Vec<Term>,
    /// A buffer is absent where no path has made it.
    pub(super) buffers: Vec<Option<ValueId>>,
}

/// What [`Shape::fill`] asks for next.
#[derive(Clone, Copy)]
pub(super) enum Leaf {
    Number,
    /// With its size.
    Buffer(u32),
}

impl Splitter<'_> {
    fn split(store: &mut Store, value: Partial, keep_constants: bool) -> Option<(Shape, Leaves)> {
        let mut splitter = Splitter { store, tokens: Vec::new(), leaves: Leaves::default() };
        splitter.value(value, keep_constants, false)?;
        Some((Shape(splitter.tokens), splitter.leaves))
    }

    fn value(&mut self, value: Partial, keep_constants: bool, may_be_table: bool) -> Option<()> {
        if self.tokens.len() > MAX_TOKENS || self.leaves.numbers.len() > MAX_LEAVES {
            return None;
        }
        if let Partial::Number(term) = value {
            match term.as_constant().filter(|_| keep_constants) {
                Some(constant) => self.tokens.push(Token::Constant(constant)),
                None => {
                    self.tokens.push(Token::Leaf);
                    self.leaves.numbers.push(term);
                }
            }
            return Some(());
        }
        if !keep_constants && may_be_table && self.store.is_fixed(value) {
            let start = self.tokens.len();
            self.value(value, true, false)?;
            if self.tokens.len() - start >= TABLE_TOKENS {
                return Some(());
            }
            self.tokens.truncate(start);
        }
        let (tag, cases) = self.store.open(value);
        self.tokens.push(Token::Tree { cases: cases.len() });
        if cases.len() > 1 {
            self.value(Partial::Number(tag), keep_constants, false)?;
        }
        for case in cases {
            let fields: Fields = self.store.fields(case).into();
            self.tokens.push(Token::Case { key: case.key, fields: fields.len() });
            let mut fields = fields.into_iter();
            if let Some(bytes) = self.store.head(case.key).buffer_bytes() {
                self.tokens.push(Token::Buffer(bytes));
                self.leaves.buffers.push(self.store.as_number(fields.next()?)?.base);
            }
            // A string that fills its room keeps its length, as a literal does once it is stored.
            if let Head::Bytes(room) = *self.store.head(case.key) {
                let length = fields.next()?;
                let is_full = self.store.discriminant(length) == Some(room.bytes.into());
                self.value(length, keep_constants || is_full, false)?;
            }
            fields.try_for_each(|field| self.value(field, keep_constants, true))?;
        }
        Some(())
    }
}

impl Shape {
    /// Constants become leaves, so that one function serves many calls. `None` if it is too big.
    pub(super) fn of_call(store: &mut Store, call: Partial) -> Option<(Self, Leaves)> {
        Splitter::split(store, call, false)
    }

    pub(super) fn of_result(store: &mut Store, result: Partial) -> Option<(Self, Leaves)> {
        Splitter::split(store, result, true)
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn has_literal(&self, store: &Store) -> bool {
        let is_text = |key| matches!(store.head(key), Head::Text(_));
        self.0.iter().any(|token| matches!(*token, Token::Case { key, .. } if is_text(key)))
    }

    /// The callee, in the shape of a call.
    pub(super) fn code(&self, store: &Store) -> Code {
        match self.0[1] {
            Token::Case { key, .. } if let Head::Closure(code) = store.head(key) => *code,
            _ => unreachable!("a call is one closure"),
        }
    }

    /// The value with this shape and these leaves.
    pub(super) fn fill(&self, store: &mut Store, leaves: &mut dyn FnMut(Leaf) -> Term) -> Partial {
        fill(&mut self.0.iter().copied(), store, leaves)
            .expect("shapes and leaves are made together")
    }
}

fn fill(
    tokens: &mut impl Iterator<Item = Token>,
    store: &mut Store,
    leaves: &mut dyn FnMut(Leaf) -> Term,
) -> Option<Partial> {
    let count = match tokens.next()? {
        Token::Leaf => return Some(Partial::Number(leaves(Leaf::Number))),
        Token::Buffer(bytes) => return Some(Partial::Number(leaves(Leaf::Buffer(bytes)))),
        Token::Constant(constant) => return Some(Partial::Number(Term::constant(constant))),
        Token::Tree { cases } => cases,
        Token::Case { .. } => return None,
    };
    let mut tag = Term::constant(0);
    if count > 1 {
        let leaf = fill(tokens, store, leaves)?;
        tag = store.as_number(leaf)?;
    }
    let cases = (0..count).map(|_| {
        let Token::Case { key, fields } = tokens.next()? else { return None };
        let fields: Fields =
            (0..fields).map(|_| fill(tokens, store, leaves)).collect::<Option<_>>()?;
        Some(store.case(key, &fields))
    });
    let cases = cases.collect::<Option<_>>()?;
    Some(store.tree(tag, cases))
}
