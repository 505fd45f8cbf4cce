//! Sorts a function's buffers into classes that share a place, and finds those places.

use super::steps::{Source, Step, Steps};
use super::{Interface, Loan};
use crate::graph::{BlockId, Function, ValueId};
use cranelift_entity::{EntityRef, SecondaryMap};
use rustc_hash::{FxHashMap, FxHashSet};
use std::cmp::Reverse;

/// The size of a cell.
const WORD: u32 = 8;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Place {
    At(u32),
    /// At the position that this cell holds.
    Lent(u32),
}

pub(super) type Places = FxHashMap<ValueId, Place>;

#[derive(Default)]
struct Class {
    bytes: u32,
    /// Members of the classes that it must not overlap.
    clashes: Vec<ValueId>,
    /// The greatest extent of the calls that it is lent to or kept during.
    floor: u32,
    argument: Option<u32>,
    is_written: bool,
    is_returned: bool,
}

/// A union-find structure. Each class is kept under its *leader*, which is one of its members.
#[derive(Default)]
struct Classes {
    by_leader: FxHashMap<ValueId, Class>,
    merged_into: FxHashMap<ValueId, ValueId>,
}

/// `below` is the greatest extent of the function's callees.
pub(super) fn place(function: &Function, steps: &Steps, below: u32) -> (Places, Interface) {
    let mut classes = Classes::default();
    classes.find_clashes(function, steps);
    let definitions = || {
        steps.blocks.iter().flatten().filter_map(|step| match *step {
            Step::Define(buffer, source, _) => Some((buffer, source)),
            _ => None,
        })
    };
    // Changes go first, since one that is not in place costs most where it is made most often.
    let changes = definitions().filter_map(|(buffer, source)| match source {
        Source::Changed(old) => Some((buffer, old)),
        _ => None,
    });
    let joins = definitions().filter_map(|(buffer, source)| match source {
        Source::Joined(old) => Some((buffer, old)),
        _ => None,
    });
    for (new, old) in changes.chain(joins) {
        if !classes.merge(new, old) {
            // The copy writes the one while it reads the other.
            classes.clash(new, old);
            classes.of(new).is_written = true;
        }
    }
    let mut leaders = Vec::from_iter(classes.by_leader.keys().copied());
    leaders.sort_by_key(|leader| (Reverse(classes.by_leader[leader].bytes), *leader));
    let (lent, own): (Vec<_>, Vec<_>) = leaders.into_iter().partition(|leader| {
        let class = &classes.by_leader[leader];
        class.argument.is_some() || class.is_returned
    });
    let (mut places, end) = classes.pack(&own);
    let mut interface = Interface { extent: end.max(below), ..Interface::default() };
    for &leader in &lent {
        let (class, cell) = (classes.of(leader), interface.extent);
        let Class { argument, bytes, is_written, .. } = *class;
        interface.loans.push(Loan { argument, bytes, is_written, cell });
        places.insert(leader, Place::Lent(cell));
        interface.extent += WORD;
    }
    for step in steps.blocks.iter().flatten() {
        if let Step::Return(slot, buffer) = *step {
            let leader = classes.leader(buffer);
            interface.results.extend(lent.iter().position(|&it| it == leader).map(|at| (slot, at)));
        }
    }
    for (buffer, _) in definitions() {
        places.insert(buffer, places[&classes.leader(buffer)]);
    }
    (places, interface)
}

impl Classes {
    fn leader(&mut self, mut buffer: ValueId) -> ValueId {
        while let Some(&parent) = self.merged_into.get(&buffer) {
            if let Some(&grandparent) = self.merged_into.get(&parent) {
                self.merged_into.insert(buffer, grandparent);
            }
            buffer = parent;
        }
        buffer
    }

    fn of(&mut self, buffer: ValueId) -> &mut Class {
        let leader = self.leader(buffer);
        self.by_leader.entry(leader).or_default()
    }

    fn clash(&mut self, a: ValueId, b: ValueId) {
        self.of(a).clashes.push(b);
        self.of(b).clashes.push(a);
    }

    fn keep_above(&mut self, buffer: ValueId, extent: u32) {
        let class = self.of(buffer);
        class.floor = class.floor.max(extent);
    }

    /// One backward sweep finds what is live, because the graph has no cycle.
    fn find_clashes(&mut self, function: &Function, steps: &Steps) {
        let mut live_at = SecondaryMap::<BlockId, Vec<ValueId>>::new();
        for (id, block) in function.blocks.iter().rev() {
            let after = block.end.successors().flat_map(|next| &live_at[next]);
            let mut live: FxHashSet<_> = after.copied().collect();
            for step in steps.blocks[id.index()].iter().rev() {
                self.step_back(step, steps, &mut live);
            }
            live_at[id] = live.into_iter().collect();
        }
    }

    /// Turns what is live after a step into what is live before it.
    fn step_back(&mut self, step: &Step, steps: &Steps, live: &mut FxHashSet<ValueId>) {
        match *step {
            Step::Plain(ref instruction) => {
                let used = instruction.op.addresses().filter_map(|address| address.buffer());
                live.extend(used.filter(|&buffer| steps.sizes[buffer].is_some()));
            }
            Step::Define(buffer, source, _) => {
                live.remove(&buffer);
                live.iter().for_each(|&other| self.clash(buffer, other));
                let class = self.of(buffer);
                class.bytes = steps.sizes[buffer].unwrap_or(0);
                class.is_written |= matches!(source, Source::New | Source::Changed(_));
                match source {
                    Source::Parameter(slot) => class.argument = Some(slot),
                    Source::Changed(old) | Source::Joined(old) => _ = live.insert(old),
                    Source::New | Source::Unused => {}
                }
            }
            Step::Lend { buffer, extent, .. } => {
                self.keep_above(buffer, extent);
                live.insert(buffer);
            }
            Step::Call(_, extent) => live.iter().for_each(|&kept| self.keep_above(kept, extent)),
            Step::Return(_, buffer) => {
                self.of(buffer).is_returned = true;
                live.insert(buffer);
            }
        }
    }

    /// Returns whether the two now share a place.
    fn merge(&mut self, a: ValueId, b: ValueId) -> bool {
        let mut pair = [a, b].map(|buffer| self.leader(buffer));
        pair.sort_by_key(|leader| self.by_leader[leader].clashes.len());
        let [small, large] = pair;
        if small == large {
            return true;
        }
        // Each argument lies where its caller has put it.
        let both_arguments = pair.iter().all(|leader| self.by_leader[leader].argument.is_some());
        let clashes = self.of(small).clashes.clone();
        if both_arguments || clashes.into_iter().any(|other| self.leader(other) == large) {
            return false;
        }
        let absorbed = self.by_leader.remove(&small).expect("a leader has a class");
        self.merged_into.insert(small, large);
        let class = self.of(large);
        class.bytes = class.bytes.max(absorbed.bytes);
        class.clashes.extend(absorbed.clashes);
        class.floor = class.floor.max(absorbed.floor);
        class.argument = class.argument.or(absorbed.argument);
        class.is_written |= absorbed.is_written;
        class.is_returned |= absorbed.is_returned;
        true
    }

    /// Gives each class in turn its lowest free position. Returns those, and where the last ends.
    fn pack(&mut self, leaders: &[ValueId]) -> (Places, u32) {
        let (mut places, mut end) = (Places::default(), 0);
        for &leader in leaders {
            let mut taken = Vec::new();
            for other in std::mem::take(&mut self.of(leader).clashes) {
                if let Some(&Place::At(start)) = places.get(&self.leader(other)) {
                    taken.push((start, start + self.of(other).bytes));
                }
            }
            taken.sort_unstable();
            let Class { floor: mut position, bytes, .. } = *self.of(leader);
            for (start, stop) in taken {
                if start < position + bytes {
                    position = position.max(stop);
                }
            }
            places.insert(leader, Place::At(position));
            end = end.max(position + bytes);
        }
        (places, end)
    }
}
