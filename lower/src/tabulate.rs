//! Runs a graph that only computes on all of its inputs, to make a table of its results.
//!
//! # Terms
//!
//! - A *box* is a range for each input. The graph runs on a whole box at once, for as long as it
//!   only compares inputs with constants or adds constants to them. So a `match` on a `u64` takes
//!   a few boxes, and a counter that only passes through takes one.
//! - A *piece* is a box on which the graph takes one path, with what it gives there.
//! - An *axis* is an input that tells pieces apart. Past its last cut all its values are alike, so
//!   it is clamped there.
//!
//! # Phases
//!
//! 1. The graph runs on the box of all inputs. A comparison cuts the box where its outcome changes,
//!    and any other operation on an input cuts it into single values.
//! 2. The axes and the size of each column are found from the pieces.
//! 3. Each piece fills its rows.

use crate::graph::{
    Area, Block, BlockId, Comparison, Condition, End, Function, Op, Region, Site, Size, TableId,
    Term, ValueId,
};
use cranelift_entity::{EntityRef, PrimaryMap};
use smallvec::SmallVec;

/// The most operations that are run over all boxes: in all, and for each byte that the table may take.
const MAX_STEPS: u64 = 600_000;
const STEPS_PER_BYTE: u64 = 4;
const MAX_TABLE_BYTES: u64 = 128 << 10;
/// A table may take this much for each test that it saves, so that a sparse choice stays code.
const BYTES_PER_TEST: u64 = 1024;
/// Each is tested for after the look-up.
const MAX_FAULTS: usize = 2;
/// Up to this many rows at an end of an axis cost less than a clamp.
const SPARE_ROWS: u64 = 255;

/// Both ends are included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Interval {
    pub(crate) first: u64,
    pub(crate) last: u64,
}

type Inputs = SmallVec<[Interval; 4]>;

struct Piece {
    inputs: Inputs,
    /// Each term is a constant, or an input plus one.
    outcome: Result<SmallVec<[Term; 2]>, Site>,
}

#[derive(Clone, Copy)]
pub(crate) struct Axis {
    pub(crate) input: usize,
    /// The values that have rows. Any other uses the nearest.
    pub(crate) window: Interval,
    /// A step along it is 2 to the power of this many bytes.
    pub(crate) shift: u32,
}

/// One result is an input, or zero, plus a number from each row.
#[derive(Clone, Copy)]
pub(crate) struct Column {
    pub(crate) input: Option<usize>,
    pub(crate) numbers: Interval,
    /// Its offset in a row and its size, unless its number is the same in all.
    pub(crate) place: Option<(u32, Size)>,
}

pub(crate) struct Tabulation {
    /// The one with the longest step comes first.
    pub(crate) axes: Vec<Axis>,
    /// One for each result, and a last one that is zero, or one more than an index into `faults`.
    pub(crate) columns: Vec<Column>,
    pub(crate) faults: Vec<Site>,
    pub(crate) row_bytes: u32,
    pub(crate) bytes: Vec<u8>,
}

/// A function whose first values are its inputs, and whose `results` are ready at the end of `exit`.
#[derive(Clone, Copy)]
pub(crate) struct Computation<'a> {
    pub(crate) function: &'a Function,
    pub(crate) tables: &'a PrimaryMap<TableId, Vec<u8>>,
    pub(crate) exit: BlockId,
    pub(crate) results: &'a [Term],
}

/// Why a box cannot go on whole.
enum Stop {
    /// The input must be cut just below this value.
    Cut(usize, u64),
    Unfit,
}

struct Run<'a> {
    computation: Computation<'a>,
    /// On a path that never defined a value, it holds something that does not matter.
    values: Vec<Term>,
    pieces: Vec<Piece>,
    most_bytes: u64,
    steps: u64,
    most_tests: u32,
}

/// A box, and how far it has come.
#[derive(Clone)]
struct Cursor {
    inputs: Inputs,
    block: BlockId,
    instruction: usize,
    tests: u32,
}

impl Run<'_> {
    fn term(&self, term: Term) -> Term {
        term.base.map_or(term, |base| self.values[base.index()].plus(term.offset))
    }

    fn number(&self, term: Term, inputs: &Inputs) -> Result<u64, Stop> {
        let term = self.term(term);
        let Some(input) = term.base.map(ValueId::index) else { return Ok(term.offset) };
        let Interval { first, last } = inputs[input];
        match last - first {
            0 => Ok(term.offset.wrapping_add(first)),
            more if more < self.most_bytes => Err(Stop::Cut(input, first + 1)),
            _ => Err(Stop::Unfit),
        }
    }

    fn holds(&self, comparison: Comparison, inputs: &Inputs) -> Result<bool, Stop> {
        let Comparison { relation, left, right, .. } = comparison;
        let (left, limit) = (self.term(left), self.number(right, inputs)?);
        let Some(input) = left.base.map(ValueId::index) else {
            return Ok(relation.holds(left.offset, limit));
        };
        let Interval { first, last } = inputs[input];
        let is_cut = [
            relation.less != relation.equal,
            relation.equal != relation.greater,
            !relation.is_equality(),
        ];
        let least = if relation.signed { i64::MIN as u64 } else { 0 };
        let cuts =
            [limit, limit.wrapping_add(1), least].into_iter().zip(is_cut).filter(|cut| cut.1);
        let inside = cuts
            .map(|cut| cut.0.wrapping_sub(left.offset))
            .filter(|&cut| first < cut && cut <= last);
        match inside.min() {
            Some(cut) => Err(Stop::Cut(input, cut)),
            None => Ok(relation.holds(left.offset.wrapping_add(first), limit)),
        }
    }

    fn operation(&self, op: &Op, inputs: &Inputs) -> Result<u64, Stop> {
        let number = |term| self.number(term, inputs);
        match *op {
            Op::Binary(op, width, left, right) => {
                Ok(op.apply(width, number(left)?, number(right)?))
            }
            Op::SwapBytes(size, term) => Ok(size.swap(number(term)?)),
            Op::AtMost(term, limit) => Ok(number(term)?.min(limit.into())),
            Op::Test(comparison) => self.holds(comparison, inputs).map(u64::from),
            Op::Load(place)
                if let Area::Within(Region::Table(table, mask), position) = place.address.area =>
            {
                let start = (number(position)? as u32 & mask) + place.address.offset;
                let bytes = self.computation.tables[table]
                    .get(start as usize..(start + place.size.bytes()) as usize);
                Ok(bytes
                    .ok_or(Stop::Unfit)?
                    .iter()
                    .rfold(0, |word, &byte| word << 8 | u64::from(byte)))
            }
            _ => Err(Stop::Unfit),
        }
    }

    /// Takes a box to the end of its path.
    fn follow(&mut self, at: &mut Cursor) -> Result<(), Stop> {
        let Computation { function, exit, results, .. } = self.computation;
        let outcome = loop {
            let block = &function.blocks[at.block];
            self.steps += 1 + (block.instructions.len() - at.instruction) as u64;
            for instruction in &block.instructions[at.instruction..] {
                self.values[instruction.result.index()] = match instruction.op {
                    Op::Argument(_) => instruction.result.into(),
                    ref op => Term::constant(self.operation(op, &at.inputs)?),
                };
                at.instruction += 1;
            }
            at.block = match block.end {
                _ if at.block == exit => {
                    break Ok(results.iter().map(|&term| self.term(term)).collect());
                }
                End::Jump(target, ref arguments) => {
                    self.steps += arguments.len() as u64;
                    for (parameter, &term) in
                        function.blocks[target].parameters.iter().zip(arguments)
                    {
                        self.values[parameter.index()] = self.term(term);
                    }
                    target
                }
                End::Branch { condition: Condition::Compare(comparison), then, otherwise } => {
                    let holds = self.holds(comparison, &at.inputs)?;
                    at.tests += 1;
                    if holds { then } else { otherwise }
                }
                End::Fault(kind) => break Err(Site { kind, span: block.span }),
                End::Branch { .. } | End::Return(_) => return Err(Stop::Unfit),
            };
            at.instruction = 0;
        };
        self.most_tests = self.most_tests.max(at.tests);
        self.pieces.push(Piece { inputs: at.inputs.clone(), outcome });
        Ok(())
    }

    /// The lower part of a cut box goes first, and defines only values that lie past the cut.
    fn cover(&mut self, inputs: &[Interval]) -> Option<()> {
        let mut pending = vec![Cursor {
            inputs: inputs.into(),
            block: Function::START,
            instruction: 0,
            tests: 0,
        }];
        while let Some(mut cursor) = pending.pop() {
            match self.follow(&mut cursor) {
                _ if self.steps > MAX_STEPS.min(STEPS_PER_BYTE * self.most_bytes) => return None,
                Ok(()) => {}
                Err(Stop::Unfit) => return None,
                Err(Stop::Cut(input, value)) => {
                    let mut upper = cursor.clone();
                    (upper.inputs[input].first, cursor.inputs[input].last) = (value, value - 1);
                    pending.extend([upper, cursor]);
                }
            }
        }
        Some(())
    }
}

/// The values of an input that need rows, if it is an axis.
fn window(pieces: &[Piece], input: usize, whole: Interval, spare_rows: u64) -> Option<Interval> {
    let cuts =
        || pieces.iter().map(|piece| piece.inputs[input].first).filter(|&cut| cut > whole.first);
    let (first, last) = (cuts().min()? - 1, cuts().max()?);
    Some(Interval {
        first: if first - whole.first > spare_rows { first } else { whole.first },
        last: if whole.last - last > spare_rows { last } else { whole.last },
    })
}

/// How many operations a search for a table has run, and the table, if it is worth having.
pub(crate) fn tabulate(
    computation: Computation,
    inputs: &[Interval],
    least_tests: u32,
) -> (u64, Option<Tabulation>) {
    let is_branch = |block: &&Block| matches!(block.end, End::Branch { .. });
    let tests = computation.function.blocks.values().filter(is_branch).count() as u64;
    let most_bytes = (BYTES_PER_TEST * tests).min(MAX_TABLE_BYTES);
    let values = vec![Term::constant(0); computation.function.value_count as usize];
    let mut run =
        Run { computation, values, pieces: Vec::new(), most_bytes, steps: 0, most_tests: 0 };
    let pays =
        tests >= least_tests.into() && run.cover(inputs).is_some() && run.most_tests >= least_tests;
    (
        run.steps,
        pays.then(|| lay_out(&run.pieces, inputs, computation.results.len(), most_bytes)).flatten(),
    )
}

fn lay_out(
    pieces: &[Piece],
    inputs: &[Interval],
    results: usize,
    most_bytes: u64,
) -> Option<Tabulation> {
    let mut faults = Vec::new();
    for site in pieces.iter().filter_map(|piece| piece.outcome.as_ref().err()) {
        faults.extend(Some(*site).filter(|site| !faults.contains(site)));
    }
    if faults.len() > MAX_FAULTS {
        return None;
    }
    let entry = |piece: &Piece, column: usize| match &piece.outcome {
        Ok(terms) => Some(terms.get(column).copied().unwrap_or(Term::constant(0))),
        Err(_) if column < results => None,
        Err(site) => {
            faults.iter().position(|it| it == site).map(|at| Term::constant(at as u64 + 1))
        }
    };

    // An input that a column has in only some pieces is stored there, value by value.
    let (mut columns, mut is_stored) = (Vec::new(), vec![false; inputs.len()]);
    for column in 0..=results {
        let entries =
            || pieces.iter().filter_map(move |piece| Some((piece, entry(piece, column)?)));
        let base =
            entries().next()?.1.base.filter(|&base| entries().all(|it| it.1.base == Some(base)));
        let mut numbers = Interval { first: u64::MAX, last: 0 };
        for (piece, term) in entries() {
            let mut added = Interval { first: 0, last: 0 };
            if let Some(input) = term.base.filter(|_| base.is_none()).map(ValueId::index) {
                (is_stored[input], added) = (true, piece.inputs[input]);
            }
            let [first, last] = [added.first, added.last].map(|end| end.wrapping_add(term.offset));
            let (first, last) = if first <= last { (first, last) } else { (0, u64::MAX) };
            numbers = Interval { first: numbers.first.min(first), last: numbers.last.max(last) };
        }
        columns.push(Column { input: base.map(ValueId::index), numbers, place: None });
    }
    let mut row_bytes = 0;
    for size in [Size::Double, Size::Word, Size::Half, Size::Byte] {
        for column in &mut columns {
            let Interval { first, last } = column.numbers;
            if first != last && Size::holding(last) == size {
                column.place = Some((row_bytes, size));
                row_bytes += size.bytes();
            }
        }
    }

    // A clamp is a branch, so as few inputs as can be get a tight window, and the first get it first.
    let (axes, length) = (0..=inputs.len()).find_map(|tight| {
        let windows = inputs.iter().enumerate().map(|(input, &whole)| match is_stored[input] {
            true => Some(whole),
            false => window(pieces, input, whole, if input < tight { 0 } else { SPARE_ROWS }),
        });
        axes(windows, row_bytes, most_bytes)
    })?;
    let mut bytes = vec![0; length];
    for piece in pieces {
        each_row(
            &axes,
            piece,
            0,
            &mut piece.inputs.iter().map(|it| it.first).collect::<Vec<_>>(),
            &mut |row, values| {
                for (at, column) in columns.iter().enumerate() {
                    let Some(((offset, size), term)) = column.place.zip(entry(piece, at)) else {
                        continue;
                    };
                    let stored = term
                        .base
                        .filter(|_| column.input.is_none())
                        .map_or(0, |input| values[input.index()]);
                    let (start, size) = (row + offset as usize, size.bytes() as usize);
                    bytes[start..start + size]
                        .copy_from_slice(&stored.wrapping_add(term.offset).to_le_bytes()[..size]);
                }
            },
        );
    }
    Some(Tabulation { axes, columns, faults, row_bytes, bytes })
}

/// The axes of the inputs that have a window, and the table's size, if that is within the limit.
fn axes(
    windows: impl Iterator<Item = Option<Interval>>,
    row_bytes: u32,
    most_bytes: u64,
) -> Option<(Vec<Axis>, usize)> {
    let (mut axes, mut length) = (Vec::new(), u64::from(row_bytes));
    for (input, window) in windows.enumerate().filter_map(|(input, it)| Some((input, it?))) {
        let (rows, shift) =
            ((window.last - window.first).checked_add(1)?, length.next_power_of_two().ilog2());
        length = rows.checked_mul(1 << shift).filter(|&it| it <= most_bytes)?;
        axes.insert(0, Axis { input, window, shift });
    }
    (!axes.is_empty()).then_some((axes, length as usize))
}

/// Visits the position of each row of a piece, with the inputs' values there.
fn each_row(
    axes: &[Axis],
    piece: &Piece,
    start: usize,
    values: &mut [u64],
    visit: &mut impl FnMut(usize, &[u64]),
) {
    let Some((&Axis { input, window, shift }, inner)) = axes.split_first() else {
        return visit(start, values);
    };
    let own = piece.inputs[input];
    for value in own.first.max(window.first)..=own.last.min(window.last) {
        values[input] = value;
        each_row(inner, piece, start + ((value - window.first) << shift) as usize, values, visit);
    }
}
