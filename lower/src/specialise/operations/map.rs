//! The operations on maps and rings, but for `Map.update`, whose function the scheduler must run.

use super::Operations;
use super::map_entry::{ANY, Creation, KEY_AT};
use crate::graph::{Area, BlockId, Helper, HelperArgument, Term};
use crate::specialise::Halt;
use crate::specialise::residual::Arrival;
use crate::specialise::value::{Head, Key, Partial};
use cranelift_entity::EntitySet;
use sysr_frontend::Diagnostic;
use sysr_frontend::core::{Expr, ExprKind, MapId, MapKind, MapOp, Primitive};

impl Operations<'_, '_> {
    pub(super) fn option(&mut self, value: Option<Partial>) -> Partial {
        let prelude =
            self.program.prelude.expect("only programs with the prelude have such primitives");
        self.values
            .construct(Key::of(value.map_or(prelude.none, |_| prelude.some)), value.as_slice())
    }

    /// Gives each map that a value may be a path of its own.
    pub(crate) fn each_map(&mut self, value: Partial) -> Vec<(BlockId, MapId)> {
        let cases = self.split(value).into_iter();
        let maps = cases.filter_map(|(block, case)| match *self.values.head(case.key) {
            Head::Map(map) => Some((block, map)),
            _ => None,
        });
        maps.collect()
    }

    pub(super) fn map_operation(
        &mut self,
        op: MapOp,
        operands: &[Partial],
    ) -> Result<Vec<Arrival>, Halt> {
        let mut results = Vec::new();
        for (block, map) in self.each_map(operands[0]) {
            if matches!(op, MapOp::Set | MapOp::Add) {
                self.check_can_write(map)?;
            }
            self.builder.current = block;
            results.extend(self.on_map(map, op, &operands[1..]).into_iter().flatten());
        }
        Ok(results)
    }

    fn check_can_write(&self, map: MapId) -> Result<(), Halt> {
        if self.can_lock() || !self.updated_maps.contains(map) {
            return Ok(());
        }
        let name = &self.program.maps[map].name;
        let error = Diagnostic::new(format!("a `Map.update` of `{name}` could undo this write"))
            .label(self.builder.span, "it cannot wait for the update's lock")
            .label(self.program.defs[self.entry.def].span, "reached from here")
            .hint("the kernel gives no spin lock to a tracing hook or a socket filter; give this hook a map of its own");
        Err(Halt::Refused(error))
    }

    fn on_map(&mut self, map: MapId, op: MapOp, operands: &[Partial]) -> Option<Vec<Arrival>> {
        let (kind, itself) = (self.program.maps[map].kind, HelperArgument::Map(map));
        let mut reused = Vec::new();
        if matches!(op, MapOp::Set | MapOp::Add)
            && let Some((at_hand, other)) =
                self.builder.look_up_again(map, self.terms_of(operands[0]))
        {
            self.builder.current = at_hand;
            reused.extend(
                self.holding(map, |this| this.change_found(map, op, operands[1]))
                    .map(|()| self.builder.current),
            );
            self.builder.current = other;
        }
        let key =
            self.pass_key(map, if op == MapOp::Send { Partial::UNIT } else { operands[0] })?;
        let done = match op {
            MapOp::Get => {
                // A look-up in a trie may find a shorter prefix, which a write must leave alone.
                if self.optimises && kind != MapKind::Prefix {
                    self.builder.note_lookup(map, self.terms_of(operands[0]));
                }
                let absent = self.find(map);
                let value = self.read_found_whole(map);
                return Some(self.found_or_not(value, self.builder.current, &[absent]));
            }
            MapOp::Insert => return self.insert(map, operands[1]),
            MapOp::Take => return Some(self.take(map, key)),
            // A trie keeps a replaced node until no CPU can be reading it.
            MapOp::Set if kind == MapKind::Prefix => {
                let value = self.pass_value(map, operands[1])?;
                let arguments = vec![itself, key, value, HelperArgument::constant(ANY)];
                self.store_or_count(map, Helper::MapUpdate, arguments)
            }
            MapOp::Set | MapOp::Add => {
                let is_likely_new = op == MapOp::Set && reused.is_empty() && self.holds_starts(map);
                // A look-up could find a shorter prefix, until the very key is known to be present.
                let looks_first = kind != MapKind::Prefix && !is_likely_new;
                self.change_or_create(map, looks_first, operands[1], |this| {
                    this.change_found(map, op, operands[1])
                })?
            }
            MapOp::Send => self.send(map, operands[0])?,
            MapOp::Remove => {
                self.builder.helper(Helper::MapDelete, vec![itself, key]);
                vec![self.builder.current]
            }
            MapOp::Update => unreachable!("the evaluator hands it to the scheduler"),
        };
        Some(reused.into_iter().chain(done).map(|block| (block, Partial::UNIT)).collect())
    }

    /// Does a `Map.set` or a `Map.add` on the entry that was just found.
    fn change_found(&mut self, map: MapId, op: MapOp, value: Partial) -> Option<()> {
        match op {
            MapOp::Add => self.add_at(Area::Found.at(0), &self.storage.maps[map].value, value),
            _ => self.write_found(map, value),
        }
    }

    /// The same for two keys only if they are equal.
    fn terms_of(&self, key: Partial) -> Vec<Term> {
        let mut terms = Vec::new();
        self.values.flatten(key, &mut terms);
        terms
    }

    fn found_or_not(&mut self, value: Partial, found: BlockId, absent: &[BlockId]) -> Vec<Arrival> {
        let (some, none) = (self.option(Some(value)), self.option(None));
        [(found, some)].into_iter().chain(absent.iter().map(|&block| (block, none))).collect()
    }

    /// Calls a helper that stores something, and counts the loss if it could not.
    pub(super) fn store_or_count(
        &mut self,
        map: MapId,
        helper: Helper,
        arguments: Vec<HelperArgument>,
    ) -> Vec<BlockId> {
        let (stored, failed) = self.builder.try_helper(helper, arguments);
        vec![stored, self.lose(map, failed)]
    }

    /// A probe that sets entries of a `Hash` which the program also removes is most likely noting
    /// the start of something, so its key is seldom present.
    fn holds_starts(&mut self, map: MapId) -> bool {
        let program = self.program;
        let emptied = |expr: &Expr| match &expr.kind {
            ExprKind::Primitive(Primitive::Map(MapOp::Remove | MapOp::Take), given) => {
                if let ExprKind::Map(map) = program.exprs[given[0]].kind {
                    Some(map)
                } else {
                    None
                }
            }
            _ => None,
        };
        let find_all = || {
            let mut maps = EntitySet::new();
            maps.extend(program.exprs.values().filter_map(emptied));
            maps
        };
        program.maps[map].kind == MapKind::Hash
            && self.entry.hook.is_some_and(|hook| !hook.takes_packet())
            && self.reservations.emptied_maps.get_or_insert_with(find_all).contains(map)
    }

    /// Changes the key's entry in place, or creates it with the value `first`.
    fn change_or_create(
        &mut self,
        map: MapId,
        looks_first: bool,
        first: Partial,
        change: impl Fn(&mut Self) -> Option<()>,
    ) -> Option<Vec<BlockId>> {
        let (kind, mut done) = (self.program.maps[map].kind, Vec::new());
        let change_if_found = |this: &mut Self, done: &mut Vec<_>| {
            let absent = this.find(map);
            done.extend(this.holding(map, &change).map(|()| this.builder.current));
            absent
        };
        if looks_first {
            self.builder.current = change_if_found(self, &mut done);
        }
        if kind.is_array() {
            done.push(self.lose(map, self.builder.current));
            return Some(done);
        }
        let Creation { created, present, lost } = self.create(map, first)?;
        if self.only_sets_create && looks_first {
            // Another CPU was first, which nobody can tell from its having overwritten this value.
            done.extend([created, present, lost]);
            return Some(done);
        }
        // If the entry that was in the way has gone again, the change went with it.
        self.builder.current = present;
        let removed = change_if_found(self, &mut done);
        done.extend([created, removed, lost]);
        Some(done)
    }

    fn insert(&mut self, map: MapId, value: Partial) -> Option<Vec<Arrival>> {
        let (kind, mut results) = (self.program.maps[map].kind, Vec::new());
        let (added, not_added) = (Partial::flag(true), Partial::flag(false));
        // A look-up takes no lock, and an `Lru` makes room before it sees that a key is present.
        if kind != MapKind::Prefix {
            let absent = self.find(map);
            results.push((std::mem::replace(&mut self.builder.current, absent), not_added));
        }
        if kind.is_array() {
            results.push((self.lose(map, self.builder.current), not_added));
            return Some(results);
        }
        let Creation { created, present, lost } = self.create(map, value)?;
        results.extend([(created, added), (present, not_added), (lost, not_added)]);
        Some(results)
    }

    /// The kernel cannot read and delete in one step, and between the two another CPU could take
    /// the entry and add a new one. So a run first claims the key, in a table beside the map.
    fn take(&mut self, map: MapId, key: HelperArgument) -> Vec<Arrival> {
        let claims = HelperArgument::Claims(map);
        let release = |this: &mut Self, block| {
            this.builder.current = block;
            this.builder.helper(Helper::MapDelete, vec![claims, key]);
            block
        };
        let absent = self.find(map);
        // A claim's value is one byte, which means nothing.
        let claim = self.create_in(map, claims, HelperArgument::Memory(KEY_AT, 1));
        self.builder.current = claim.created;
        let taken_since = self.find(map);
        let value = self.read_found_whole(map);
        let arguments = vec![HelperArgument::Map(map), key];
        let (taken, removed_since) = self.builder.try_helper(Helper::MapDelete, arguments);
        let [taken, taken_since, removed_since] =
            [taken, taken_since, removed_since].map(|block| release(self, block));
        let missed = [absent, claim.present, claim.lost, taken_since, removed_since];
        self.found_or_not(value, taken, &missed)
    }
}
