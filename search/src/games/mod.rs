//! Looks for a client that makes a library fault, by the symbolic game semantics of Lin and
//! Tzevelekos ("Symbolic Execution Game Semantics").
//!
//! Induction first clears the sites that no state within an invariant can reach. For the others,
//! all plays within the bounds become one formula, short plays first.

mod bulk;
mod bytes;
mod candidates;
mod exchange;
mod game;
mod induction;
mod machine;
mod narrow;
mod operations;
mod regex;
mod rounds;
mod search;
mod slice;
mod trace;
mod value;

pub use rounds::find_clients;

use sysr_frontend::core::FaultKind;
use sysr_frontend::{FuelOptions, Span};
use sysr_interp::Move;

/// What a play may do.
#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    /// The paper's k: how many calls of the library's functions may be open at once.
    pub depth: u32,
    /// The paper's l: how many calls the client may make in a row.
    pub calls: u32,
    /// How often a type may recur in a value of the client's: the length of a list.
    pub size: u32,
    /// The length of a string or a `Buf` of the client's.
    pub bytes: u32,
}

/// What to search for.
pub struct Question<'a> {
    pub bounds: Bounds,
    pub kinds: &'a [FaultKind],
    /// A recursion that has no stated fuel is bounded by the depth alone.
    pub fuel: FuelOptions,
    /// Whether the client also calls `main`, though never from within a call.
    pub calls_main: bool,
}

/// The bounds that left something out, other than more calls by the client.
#[derive(Clone, Copy, Debug, Default)]
pub struct Limited {
    /// A call that is too deep even where the client's call is the outermost.
    pub call: Option<Span>,
    pub size: bool,
    pub bytes: bool,
}

impl Limited {
    fn include(&mut self, other: Self) {
        self.call = self.call.or(other.call);
        self.size |= other.size;
        self.bytes |= other.bytes;
    }
}

/// A play that ends in a fault, on the interpreter too.
pub struct Counterexample {
    pub kind: FaultKind,
    pub span: Span,
    pub trace: Vec<Move>,
    /// False only if the time ran out before that was shown.
    pub is_shortest: bool,
}

/// Something that keeps the library from being called safe.
pub struct Undecided {
    pub span: Option<Span>,
    pub why: String,
}

#[derive(Default)]
pub struct Report {
    /// One for each position and kind, in source order.
    pub counterexamples: Vec<Counterexample>,
    pub undecided: Vec<Undecided>,
    pub limited: Limited,
}
