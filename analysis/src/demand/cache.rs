//! The answers to look-ups, and who has relied on each.
//!
//! A cell is either written by one expression at one stack, or is the union of other cells. Cells
//! first only grow, with widening, until all are stable and so hold every value of every run. From
//! then on they only shrink, and each step keeps that true, so shrinking may stop at any point.

use super::scalars::Stops;
use super::solver::{ActivationId, Visit};
use super::value::{Object, ValueSet};
use cranelift_entity::{EntityRef, PrimaryMap, entity_impl};
use smallvec::SmallVec;

/// How often a computed number may grow before it is widened. One that is only passed on gets
/// longer, because it stops growing when its source does.
const GROWTHS_BEFORE_WIDENING: u16 = 4;
const COPY_GROWTHS_BEFORE_WIDENING: u16 = 40;
/// How often it is then widened only as far as a stop, and as far as one that is just any literal.
const WIDENINGS_TO_STOPS: u16 = 12;
const WIDENINGS_TO_LITERALS: u16 = 3;
const MAX_SHRINKINGS: u16 = 6;
/// About a gigabyte.
const MOST_CELLS: usize = 3_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct CellId(u32);
entity_impl!(CellId);

impl CellId {
    pub(super) fn after(self, count: usize) -> Self {
        Self::new(self.index() + count)
    }
}

#[derive(Default)]
struct Cell {
    value: ValueSet,
    sources: SmallVec<[CellId; 2]>,
    sinks: SmallVec<[CellId; 2]>,
    readers: SmallVec<[Visit; 2]>,
    growths: u16,
    shrinkings: u16,
    /// Whether the outside world can get at it.
    escapes: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Phase {
    #[default]
    Growing,
    /// Growing, and widened at once.
    Hurrying,
    Shrinking,
    Settled,
}

#[derive(Default)]
pub(super) struct Cache {
    cells: PrimaryMap<CellId, Cell>,
    pub(super) phase: Phase,
    /// Those that read a cell that has changed since.
    pub(super) outdated: Vec<Visit>,
    /// Those that have reached the outside world, and may not have been followed there yet.
    pub(super) escaping: Vec<Object>,
    /// The writers of the cells that were widened.
    pub(super) widened: Vec<ActivationId>,
    pub(super) work: u64,
}

impl std::ops::Index<CellId> for Cache {
    type Output = ValueSet;

    fn index(&self, id: CellId) -> &ValueSet {
        &self.cells[id].value
    }
}

/// How to widen what is written.
pub(super) struct Widening<'a> {
    pub(super) writer: ActivationId,
    pub(super) is_computed: bool,
    pub(super) stops: Stops<'a>,
}

impl Cache {
    pub(super) fn is_growing(&self) -> bool {
        matches!(self.phase, Phase::Growing | Phase::Hurrying)
    }

    pub(super) fn is_full(&self) -> bool {
        self.cells.len() > MOST_CELLS
    }

    /// Returns the first.
    pub(super) fn allocate(&mut self, count: usize) -> CellId {
        let first = self.cells.next_key();
        (0..count).for_each(|_| _ = self.cells.push(Cell::default()));
        self.work += count as u64;
        first
    }

    pub(super) fn constant(&mut self, value: ValueSet) -> CellId {
        self.cells.push(Cell { value, ..Cell::default() })
    }

    pub(super) fn read(&mut self, id: CellId, reader: Visit) -> &ValueSet {
        let cell = &mut self.cells[id];
        match cell.readers.last_mut() {
            Some(last) if last.activation == reader.activation => *last = reader,
            _ => cell.readers.push(reader),
        }
        self.work += 1 + cell.value.objects.len() as u64 / 4;
        &cell.value
    }

    /// Makes `sink` hold all that `source` ever does.
    pub(super) fn connect(&mut self, source: CellId, sink: CellId) {
        self.cells[source].sinks.push(sink);
        self.cells[sink].sources.push(source);
        self.refresh(source, sink);
    }

    pub(super) fn escape(&mut self, id: CellId) {
        let cell = &mut self.cells[id];
        if !std::mem::replace(&mut cell.escapes, true) {
            self.escaping.extend(&cell.value.objects);
        }
    }

    pub(super) fn write(&mut self, id: CellId, value: &ValueSet, widening: Widening) {
        let cell = &mut self.cells[id];
        if cell.value == *value {
            return;
        }
        let next = match self.phase {
            Phase::Settled => return,
            Phase::Shrinking if cell.shrinkings >= MAX_SHRINKINGS && !value.is_empty() => return,
            Phase::Shrinking => cell.value.intersect(value),
            Phase::Growing | Phase::Hurrying => {
                let mut next = cell.value.clone();
                next.add(value);
                let free_growths = match (self.phase, widening.is_computed) {
                    (Phase::Hurrying, _) => 1,
                    (_, true) => GROWTHS_BEFORE_WIDENING,
                    (_, false) => COPY_GROWTHS_BEFORE_WIDENING,
                };
                cell.growths =
                    cell.growths.saturating_add((next.scalars != cell.value.scalars).into());
                let stops = match cell.growths.saturating_sub(free_growths) {
                    late if late <= WIDENINGS_TO_LITERALS => widening.stops,
                    late if late <= WIDENINGS_TO_STOPS => Stops { literals: &[], ..widening.stops },
                    _ => Stops::NONE,
                };
                for scalars in next.scalars.iter_mut().filter(|_| cell.growths > free_growths) {
                    let earlier = cell.value.scalars.iter().find(|it| it.sort == scalars.sort);
                    if let Some(earlier) = earlier.filter(|&earlier| earlier != scalars) {
                        *scalars = scalars.widened(earlier, stops);
                        self.widened.push(widening.writer);
                    }
                }
                next
            }
        };
        if self.replace(id, next) {
            self.cells[id].shrinkings += u16::from(self.phase == Phase::Shrinking);
            for at in 0..self.cells[id].sinks.len() {
                self.refresh(id, self.cells[id].sinks[at]);
            }
        }
    }

    /// Brings a union up to date with one of its sources.
    fn refresh(&mut self, source: CellId, sink: CellId) {
        let next = if self.is_growing() {
            let mut next = self[sink].clone();
            next.add(&self[source]);
            next
        } else {
            let mut next = ValueSet::default();
            self.cells[sink].sources.iter().for_each(|&source| next.add(&self[source]));
            self.work += self.cells[sink].sources.len() as u64;
            next.intersect(&self[sink])
        };
        self.replace(sink, next);
    }

    /// Returns whether that was a change.
    fn replace(&mut self, id: CellId, value: ValueSet) -> bool {
        let cell = &mut self.cells[id];
        self.work += 1 + value.objects.len() as u64 / 4;
        if cell.value == value {
            return false;
        }
        cell.value = value;
        self.outdated.extend(cell.readers.drain(..));
        self.escaping.extend(cell.value.objects.iter().filter(|_| cell.escapes));
        true
    }
}
