//! Lowers the primitives: arithmetic, strings, and all that touches the kernel.
//!
//! An operation starts in the builder's current block, with partial values as its operands. It may
//! branch, so it returns an arrival for each path that goes on. A test instead takes a list of
//! *failures*, adds to it each block in which it has failed, and goes on where it has passed. A
//! result of `None` means that no path goes on.

mod arithmetic;
mod bytes;
mod checksum;
mod constant;
mod entry;
mod equality;
mod event;
mod lookup_table;
mod map;
mod map_entry;
mod packet;
mod primitive;
mod probe;
mod regex;
mod stored;
mod structure;
mod system;
mod task_ids;
mod vector;

pub(super) use arithmetic::{relation, wrapping};
pub(super) use constant::encode;
pub use entry::Entry;
pub(super) use lookup_table::LookupTable;

use super::meter::Meter;
use super::residual::Residual;
use super::value::{Case, Partial, Store};
use super::{Halt, Inputs};
use crate::build::{Builder, Fork};
use crate::graph::{Address, TableId};
use crate::graph::{BlockId, Comparison, Relation, Term};
use crate::layout::{KernelField, TraceField};
use crate::storage::{Storage, Stores};
use cranelift_entity::{EntitySet, PrimaryMap};
use rustc_hash::FxHashMap;
use std::sync::Arc;
use sysr_frontend::core::{AutomatonId, MapId, Misuse, Program};

/// What the operations of an attempt need the object to provide. The first three become the fields
/// of [`Module`](crate::graph::Module) that have their names.
#[derive(Default)]
pub(super) struct Reservations {
    pub(super) tables: PrimaryMap<TableId, Vec<u8>>,
    pub(super) kernel_fields: Vec<KernelField>,
    pub(super) trace_fields: Vec<TraceField>,
    /// Where the vectors of constants lie that have become tables, by their storage and their items.
    tabled: FxHashMap<(Option<Arc<Storage>>, Vec<Partial>), Address>,
    /// Where the columns and the transitions of each regular expression lie.
    automata: FxHashMap<AutomatonId, [Address; 2]>,
    /// The maps that the program removes entries from, once that has been asked.
    emptied_maps: Option<EntitySet<MapId>>,
    /// Whether the result must be known at compile time, so that all that can be folded is.
    is_for_constant: bool,
}

impl Reservations {
    /// Equal tables are one.
    fn add_table(&mut self, bytes: Vec<u8>) -> TableId {
        let known = self.tables.iter().find(|(_, other)| **other == bytes).map(|(id, _)| id);
        known.unwrap_or_else(|| self.tables.push(bytes))
    }

    pub(super) fn for_constant() -> Self {
        Self { is_for_constant: true, ..Self::default() }
    }
}

/// All that an operation may read or change. It is borrowed for one operation at a time.
pub(super) struct Operations<'a, 'p> {
    program: &'p Program,
    storage: &'p Stores,
    updated_maps: &'p EntitySet<MapId>,
    entry: Entry<'p>,
    keeps_headroom: bool,
    only_sets_create: bool,
    optimises: bool,
    builder: &'a mut Builder,
    values: &'a mut Store,
    meter: &'a mut Meter<'p>,
    reservations: &'a mut Reservations,
}

impl<'a, 'p> Operations<'a, 'p> {
    pub(super) fn new(
        inputs: Inputs<'p>,
        residual: &'a mut Residual<'_, 'p>,
        reservations: &'a mut Reservations,
    ) -> Self {
        let Inputs {
            program, storage, updated_maps, entry, keeps_headroom, only_sets_create, ..
        } = inputs;
        let Residual { builder, values, meter } = residual;
        Self {
            program,
            storage,
            updated_maps,
            entry,
            only_sets_create,
            keeps_headroom,
            optimises: inputs.optimises(),
            builder,
            values,
            meter,
            reservations,
        }
    }

    fn refusal(&self, misuse: Misuse) -> Halt {
        Halt::Refused(misuse.diagnostic(self.builder.span, self.program.defs[self.entry.def].span))
    }

    fn split(&mut self, value: Partial) -> Vec<(BlockId, Case)> {
        self.values.split(value, self.builder)
    }

    /// Goes on where the condition held, if it can.
    fn follow(&mut self, fork: Fork, failures: &mut Vec<BlockId>) -> Option<()> {
        failures.extend(fork.otherwise);
        self.builder.current = fork.then?;
        Some(())
    }

    fn follow_if(
        &mut self,
        a: Term,
        relation: Relation,
        b: Term,
        failures: &mut Vec<BlockId>,
    ) -> Option<()> {
        let fork = self.builder.branch(Comparison::new(a, relation, b));
        self.follow(fork, failures)
    }
}
