//! Memory whose bytes are terms. All paths share one list of writes, each with its condition.

use crate::solver::{Bytes, OUT_OF_TIME, Operator, Solver, Term, Terms};
use std::cell::OnceCell;
use std::rc::Rc;
use sysr_lower::graph::{BlockId, Dominators};
use sysr_lower::storage::{Form, LENGTH_BYTES, Storage};

/// These take about half a gigabyte.
const MAX_TERMS: usize = 4_000_000;

/// Why no more terms may be made. Reads give nonsense from then on.
pub(super) fn exhaustion(terms: &Terms, solver: &Solver) -> Option<&'static str> {
    match solver.is_out_of_time() {
        true => Some(OUT_OF_TIME),
        false => (terms.count() > MAX_TERMS).then_some("the formula is too large"),
    }
}

/// A block in one run of an entry point.
#[derive(Clone, Copy)]
pub(super) struct Point {
    /// The condition under which control gets here.
    pub(super) reached: Term,
    pub(super) run: u32,
    pub(super) block: BlockId,
}

/// What a memory holds where nothing has been written.
pub(super) enum Blank {
    /// With zeros after them.
    These(Vec<Term>),
    Unknown(Bytes),
}

/// What a read needs to know of its run.
#[derive(Clone, Copy)]
pub(super) struct Reader<'a> {
    pub(super) point: Point,
    pub(super) dominators: &'a Dominators,
    pub(super) buffers: &'a Memory,
    pub(super) solver: &'a Solver,
}

/// Most text is only copied, and a copy to a varying place is a large formula. So a byte of the
/// buffers gets its term only when something looks at it.
#[derive(Clone)]
pub(super) enum Byte {
    Known(Term),
    Unread(Rc<Unread>),
}

pub(super) struct Unread {
    point: Point,
    /// How many writes came before it.
    writes: usize,
    at: Term,
    term: OnceCell<Term>,
}

impl Byte {
    pub(super) fn term(&self, terms: &mut Terms, reader: Reader) -> Term {
        let unread = match self {
            Self::Known(term) => return *term,
            Self::Unread(unread) => unread,
        };
        *unread.term.get_or_init(|| {
            if exhaustion(terms, reader.solver).is_some() {
                return Term::ZERO;
            }
            let then = Reader { point: unread.point, ..reader };
            let read =
                |terms: &mut _, at| reader.buffers.read_after(unread.writes, terms, then, at);
            // One of several buffers is meant, and nothing that lies between them.
            let Some(places) = terms.few_values(unread.at) else { return read(terms, unread.at) };
            let bytes = places.into_iter().fold(None, |others, place| {
                let place = terms.constant(place);
                let (here, byte) = (terms.equal(unread.at, place), read(terms, place));
                Some(terms.select(here, byte, others.unwrap_or(byte)))
            });
            bytes.expect("a term has a value")
        })
    }
}

struct Write {
    point: Point,
    at: Term,
    /// The least and the greatest that `at` can be.
    bounds: (u64, u64),
    content: Content,
}

enum Content {
    Byte(Byte),
    /// So many bytes of the buffers, as they were after so many writes.
    Copied {
        from: Term,
        count: Term,
        writes: usize,
    },
}

pub(super) struct Memory {
    blank: Blank,
    writes: Vec<Write>,
}

impl Memory {
    pub(super) fn new(blank: Blank) -> Self {
        Self { blank, writes: Vec::new() }
    }

    pub(super) fn write(&mut self, terms: &mut Terms, point: Point, start: Term, bytes: Vec<Byte>) {
        for (offset, byte) in (0..).zip(bytes) {
            let at = terms.apply_by(Operator::Add, start, offset);
            let bounds = (terms.range(at).min(), terms.range(at).max());
            self.writes.push(Write { point, at, bounds, content: Content::Byte(byte) });
        }
    }

    pub(super) fn write_count(&self) -> usize {
        self.writes.len()
    }

    /// Copies at most `most` bytes of the buffers, which have had so many writes.
    pub(super) fn copy(
        &mut self,
        terms: &Terms,
        point: Point,
        [at, from, count]: [Term; 3],
        most: u32,
        writes: usize,
    ) {
        let bounds = (terms.range(at).min(), terms.range(at).max().saturating_add(most.into()));
        self.writes.push(Write {
            point,
            at,
            bounds,
            content: Content::Copied { from, count, writes },
        });
    }

    /// Of the buffers.
    pub(super) fn read_later(&self, point: Point, at: Term) -> Byte {
        Byte::Unread(Rc::new(Unread {
            point,
            writes: self.writes.len(),
            at,
            term: OnceCell::new(),
        }))
    }

    /// The result is right wherever control gets to the reader's point.
    pub(super) fn read(&self, terms: &mut Terms, reader: Reader, at: Term) -> Term {
        self.read_after(self.writes.len(), terms, reader, at)
    }

    fn read_after(&self, writes: usize, terms: &mut Terms, reader: Reader, at: Term) -> Term {
        let Reader { point, dominators, .. } = reader;
        let (mut possible, mut certain) = (Vec::new(), None);
        let wanted = terms.range(at);
        let (least, most) = (wanted.min(), wanted.max());
        let near = |write: &&Write| least <= write.bounds.1 && write.bounds.0 <= most;
        for write in self.writes[..writes].iter().rev().filter(near) {
            let distance = |terms: &mut Terms| terms.apply(Operator::Subtract, at, write.at);
            let same_place = match write.content {
                Content::Byte(_) => terms.equal(write.at, at),
                Content::Copied { count, .. } => {
                    let distance = distance(terms);
                    terms.less(distance, count)
                }
            };
            let byte = |terms: &mut Terms| match write.content {
                Content::Byte(ref byte) => byte.term(terms, reader),
                Content::Copied { from, writes, .. } => {
                    let distance = distance(terms);
                    let at = terms.apply(Operator::Add, from, distance);
                    Byte::Unread(Rc::new(Unread {
                        point: write.point,
                        writes,
                        at,
                        term: OnceCell::new(),
                    }))
                    .term(terms, reader)
                }
            };
            let happened = write.point.run == point.run
                && dominators.dominates(write.point.block, point.block);
            let hit =
                if happened { same_place } else { terms.and(write.point.reached, same_place) };
            if hit == Term::TRUE {
                certain = Some(byte(terms));
                break;
            } else if hit != Term::FALSE {
                possible.push((hit, byte(terms)));
            }
        }
        let oldest = certain.unwrap_or_else(|| match &self.blank {
            Blank::Unknown(bytes) => terms.byte(*bytes, at),
            Blank::These(bytes) => {
                let within = (0..).zip(bytes).filter(|(place, _)| wanted.contains(*place));
                within.fold(Term::ZERO, |other, (place, &byte)| {
                    let here = terms.apply_by(Operator::Equal, at, place);
                    terms.select(here, byte, other)
                })
            }
        });
        possible.iter().rev().fold(oldest, |older, &(hit, byte)| terms.select(hit, byte, older))
    }
}

/// The low bytes of a number, little-endian.
pub(super) fn split(terms: &mut Terms, number: Term, count: u32) -> Vec<Term> {
    let byte = |place: u64| {
        let shifted = terms.apply_by(Operator::ShiftRight, number, 8 * place);
        terms.apply_by(Operator::And, shifted, 0xff)
    };
    (0..count.into()).map(byte).collect()
}

pub(super) fn join(terms: &mut Terms, bytes: &[Term]) -> Term {
    (0..).zip(bytes).fold(Term::ZERO, |low, (place, &byte)| {
        let shifted = terms.apply_by(Operator::ShiftLeft, byte, 8 * place);
        terms.or(low, shifted)
    })
}

pub(super) fn same(terms: &mut Terms, a: &[Term], b: &[Term]) -> Term {
    let each: Vec<_> = a.iter().zip(b).map(|(&a, &b)| terms.equal(a, b)).collect();
    terms.all(each)
}

pub(super) fn choose(terms: &mut Terms, condition: Term, a: &[Term], b: &[Term]) -> Vec<Term> {
    a.iter().zip(b).map(|(&a, &b)| terms.select(condition, a, b)).collect()
}

/// Any string of this size, with zeros after its text, and the text's length.
pub(super) fn any_text(terms: &mut Terms, size: u32) -> (Vec<Term>, Term) {
    let (wanted, most) = (terms.unknown(size.ilog2() + 1), terms.constant((size - 1).into()));
    let (fits, filler) = (terms.less(wanted, most), terms.constant(b'a'.into()));
    let length = terms.select(fits, wanted, most);
    let byte = |place: u64| {
        let (place, byte) = (terms.constant(place), terms.unknown(8));
        let (inside, is_zero) = (terms.less(place, length), terms.equal(byte, Term::ZERO));
        let letter = terms.select(is_zero, filler, byte);
        terms.select(inside, letter, Term::ZERO)
    };
    let mut bytes: Vec<_> = (0..u64::from(size - 1)).map(byte).collect();
    bytes.push(Term::ZERO);
    (bytes, length)
}

/// The bytes of any value that can be stored in this way.
pub(super) fn any_value(terms: &mut Terms, storage: &Storage) -> Vec<Term> {
    let mut bytes = vec![Term::ZERO; storage.size as usize];
    let parts: Vec<_> = match &storage.form {
        Form::Number(_) | Form::BigEndian(_) => {
            return bytes.iter().map(|_| terms.unknown(8)).collect();
        }
        Form::Bool => return vec![terms.unknown(1)],
        Form::Str => return any_text(terms, storage.size).0,
        Form::Buf(room) => {
            let (wanted, most) = (terms.unknown(room.ilog2() + 1), terms.constant((*room).into()));
            let length = terms.lesser(wanted, most);
            let mut whole = split(terms, length, LENGTH_BYTES);
            for place in 0..*room {
                let (place, byte) = (terms.constant(place.into()), terms.unknown(8));
                let inside = terms.less(place, length);
                whole.push(terms.select(inside, byte, Term::ZERO));
            }
            whole.resize(bytes.len(), Term::ZERO);
            return whole;
        }
        Form::Vector(length, item) => {
            return (0..*length).flat_map(|_| any_value(terms, item)).collect();
        }
        Form::Tuple(parts) | Form::Record(_, parts) => parts.iter().collect(),
        Form::Variant(cases) => {
            let tag = terms.unknown(cases.len().ilog2() + 1);
            let tag = split(terms, tag, sysr_lower::storage::TAG_BYTES);
            bytes[..tag.len()].copy_from_slice(&tag);
            cases.iter().flat_map(|case| &case.1).collect()
        }
    };
    for (offset, part) in parts {
        bytes[*offset as usize..][..part.size as usize].copy_from_slice(&any_value(terms, part));
    }
    bytes
}
