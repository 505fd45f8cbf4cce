//! Turns a pattern into an [`Automaton`].

use crate::core::Automaton;
use regex_automata::hybrid::LazyStateID;
use regex_automata::hybrid::dfa::DFA;
use regex_automata::nfa::thompson::{self, WhichCaptures};
use regex_automata::util::start;
use regex_syntax::ParserBuilder;
use regex_syntax::hir::Hir;
use rustc_hash::FxHashMap;
use std::fmt::Write;
use std::ops::Range;

/// In bytes. Each transition takes two.
pub(crate) const LARGEST_TABLE: usize = 4 << 20;
/// These two bound the memory, and so the time, that a pattern takes before it is refused.
const LARGEST_NFA: usize = 1 << 20;
const LARGEST_CACHE: usize = 32 << 20;

pub(crate) enum BadPattern {
    /// With the bytes of the pattern that are wrong.
    Syntax(String, Range<usize>),
    TooLarge,
}

pub(crate) fn compile(pattern: &[u8]) -> Result<Automaton, BadPattern> {
    let parsed = parse(pattern)?;
    lazy_automaton(&parsed).and_then(|lazy| tabulate(&lazy, pattern)).ok_or(BadPattern::TooLarge)
}

fn parse(pattern: &[u8]) -> Result<Hir, BadPattern> {
    // The parser takes only UTF-8, so any other byte becomes the escape that means it.
    let mut text = String::new();
    for chunk in pattern.utf8_chunks() {
        text += chunk.valid();
        chunk.invalid().iter().for_each(|byte| _ = write!(text, "\\x{byte:02x}"));
    }
    ParserBuilder::new()
        .unicode(false)
        .utf8(false)
        .build()
        .parse(&text)
        .map_err(|error| {
            let (reason, span) = match &error {
                regex_syntax::Error::Parse(error) => (error.kind().to_string(), error.span()),
                regex_syntax::Error::Translate(error) => (error.kind().to_string(), error.span()),
                other => return BadPattern::Syntax(other.to_string(), 0..pattern.len()),
            };
            BadPattern::Syntax(reason, span.start.offset..span.end.offset)
        })
        .and_then(|parsed| match parsed.properties().look_set().contains_word_unicode() {
            true => Err(BadPattern::Syntax("Unicode is off".into(), 0..pattern.len())),
            false => Ok(parsed),
        })
}

/// A lazy one never works out the states that come after a match, which may be very many.
fn lazy_automaton(parsed: &Hir) -> Option<DFA> {
    let settings = thompson::Config::new().utf8(false).which_captures(WhichCaptures::None);
    let mut compiler = thompson::Compiler::new();
    let nfa = compiler.configure(settings.nfa_size_limit(Some(LARGEST_NFA))).build_from_hir(parsed);
    // Clearing the cache would rename the states, so a full one is an error.
    let settings = DFA::config().cache_capacity(LARGEST_CACHE).minimum_cache_clear_count(Some(0));
    DFA::builder().configure(settings).build_from_nfa(nfa.ok()?).ok()
}

/// The states are numbered breadth first, so the rows that most input stays in lie together.
fn tabulate(lazy: &DFA, pattern: &[u8]) -> Option<Automaton> {
    let classes = lazy.byte_classes();
    let bytes = (0..=u8::MAX).map(|byte| classes.get(byte).into());
    let columns = bytes.chain([classes.alphabet_len() as u16 - 1]).collect();
    let width = classes.alphabet_len().next_power_of_two();
    let most_states = (LARGEST_TABLE / size_of::<u16>() / width).min(1 << u16::BITS);

    let mut cache = lazy.create_cache();
    let start = lazy.start_state(&mut cache, &start::Config::new()).ok()?;
    let mut transitions =
        [Automaton::FAILED, Automaton::MATCHED].map(|it| vec![it; width]).concat();
    let mut numbers = FxHashMap::<LazyStateID, u16>::from_iter([(start, Automaton::START)]);
    let (mut found, mut done) = (vec![start], 0);
    while let Some(&state) = found.get(done) {
        for symbol in classes.representatives(..) {
            let next = match symbol.as_u8() {
                Some(byte) => lazy.next_state(&mut cache, state, byte).ok()?,
                None => lazy.next_eoi_state(&mut cache, state).ok()?,
            };
            transitions.push(if next.is_match() {
                Automaton::MATCHED
            } else if next.is_dead() || symbol.is_eoi() {
                Automaton::FAILED
            } else if let Some(&number) = numbers.get(&next) {
                number
            } else {
                let number = usize::from(Automaton::START) + found.len();
                found.push(next);
                *numbers.entry(next).or_insert((number < most_states).then_some(number as u16)?)
            });
        }
        transitions.resize(transitions.len().next_multiple_of(width), Automaton::FAILED);
        done += 1;
    }
    transitions.resize(transitions.len().next_power_of_two(), Automaton::FAILED);
    let (pattern, row_bits) = (pattern.into(), width.ilog2());
    Some(Automaton { pattern, columns, row_bits, transitions: transitions.into() })
}
