//! Lowers the primitives: arithmetic, strings, and all that touches the kernel.
//!
//! An operation starts in the builder's current block, with partial values as its operands. It may
//! branch, so it returns an arrival for each path that goes on. A test instead takes a list of
//! *failures*, adds to it each block in which it has failed, and goes on where it has passed. A
//! result of `None` means that no path goes on.

mod arithmetic;
mod checksum;
mod constant;
mod entry;
mod equality;
mod map;
mod map_entry;
mod packet;
mod primitive;
mod probe;
mod stored;
mod string;
mod system;
mod task_ids;

pub(super) use arithmetic::{relation, wrapping};
pub(super) use constant::encode;
pub use entry::Entry;

use super::Inputs;
use super::meter::Meter;
use super::residual::Residual;
use super::value::{Case, Partial, Store};
use crate::build::{Builder, Fork};
use crate::graph::{BlockId, Comparison, Relation, Term};
use crate::layout::{KernelField, TraceField};
use crate::storage::Stores;
use cranelift_entity::EntitySet;
use sysr_frontend::core::{MapId, Program};

/// What the operations of an attempt need the object to provide. Each becomes the field of
/// [`Module`](crate::graph::Module) that has its name.
#[derive(Default)]
pub(super) struct Reservations {
    pub(super) string_bytes: u32,
    pub(super) kernel_fields: Vec<KernelField>,
    pub(super) trace_fields: Vec<TraceField>,
}

/// All that an operation may read or change. It is borrowed for one operation at a time.
pub(super) struct Operations<'a, 'p> {
    program: &'p Program,
    storage: &'p Stores,
    updated_maps: &'p EntitySet<MapId>,
    entry: Entry<'p>,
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
        let Inputs { program, storage, updated_maps, entry, .. } = inputs;
        let Residual { builder, values, meter } = residual;
        Self { program, storage, updated_maps, entry, builder, values, meter, reservations }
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
