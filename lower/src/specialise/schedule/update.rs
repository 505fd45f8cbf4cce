//! `Map.update`, whose function runs under the entry's lock.
//!
//! The kernel allows no call under a lock, and must see on each path whether the lock is held. So
//! the function is inlined whole, and none of its calls is merged with one from outside it.
//!
//! An absent key has no entry to lock. Its value is computed first, and the entry is created with
//! it. If another CPU has created one meanwhile, the function runs again, on that.

use super::{MAX_CALL_DEPTH, Scheduler};
use crate::graph::{BlockId, Op};
use crate::specialise::Halt;
use crate::specialise::evaluate::Update;
use crate::specialise::residual::Arrival;
use crate::specialise::value::Partial;
use sysr_frontend::Diagnostic;
use sysr_frontend::core::MapId;

impl Scheduler<'_, '_> {
    pub(super) fn update(&mut self, update: Update) -> Result<(), Halt> {
        let mut results = Vec::new();
        for (block, map) in self.evaluator.operations().each_map(update.map) {
            self.builder().current = block;
            self.update_in(map, &update, &mut results)?;
        }
        self.evaluator.deliver(results, update.continuation)
    }

    fn update_in(
        &mut self,
        map: MapId,
        &Update { key, initial, function, .. }: &Update,
        results: &mut Vec<Arrival>,
    ) -> Result<(), Halt> {
        if self.evaluator.operations().pass_key(map, key).is_none() {
            return Ok(());
        }
        self.builder().current = self.update_if_found(map, function, results)?;
        let Some(first) = self.apply_apart(function, initial)? else { return Ok(()) };
        let here = self.builder().current;
        let mut operations = self.evaluator.operations();
        if self.program.maps[map].kind.is_array() {
            results.push((operations.lose(map, here), first));
            return Ok(());
        }
        let Some(creation) = operations.create(map, first) else { return Ok(()) };
        self.builder().current = creation.present;
        let removed = self.update_if_found(map, function, results)?;
        results.extend([creation.created, removed, creation.lost].map(|block| (block, first)));
        Ok(())
    }

    /// Returns the block in which the key is absent.
    fn update_if_found(
        &mut self,
        map: MapId,
        function: Partial,
        results: &mut Vec<Arrival>,
    ) -> Result<BlockId, Halt> {
        let absent = self.evaluator.operations().find(map);
        self.builder().effect(Op::Lock(map));
        self.builder().holds_lock = true;
        let old = self.evaluator.operations().read_found(map);
        if let Some(new) = self.apply_apart(function, old)?
            && self.evaluator.operations().write_found(map, new).is_some()
        {
            self.builder().effect(Op::Unlock);
            results.push((self.builder().current, new));
        }
        self.builder().holds_lock = false;
        Ok(absent)
    }

    /// Goes on where the function has returned, unless it always faults.
    fn apply_apart(&mut self, function: Partial, value: Partial) -> Result<Option<Partial>, Halt> {
        let (mark, span) = (self.builder().mark(), self.builder().span);
        let payer = self.evaluator.residual.meter.payer;
        let paused = self.evaluator.start_apart(function, value);
        let waiting = std::mem::take(&mut self.waiting);
        // With no frame to spare, every call is inlined.
        let depth = std::mem::replace(&mut self.depth, MAX_CALL_DEPTH);
        let result = self.run()?;
        (self.waiting, self.depth) = (waiting, depth);
        self.evaluator.resume_paused(paused);
        self.evaluator.residual.meter.payer = payer;
        self.builder().span = span;
        if let Some(effect) = self.builder().first_effect_since(mark) {
            let error = Diagnostic::new("the function of a `Map.update` may only compute")
                .label(effect, "this calls the kernel, or changes something")
                .label(span, "it runs under the lock of this update")
                .hint("the kernel allows no call under a lock, and the function may run twice; read the clock and other maps before the update, and act on its result afterwards");
            return Err(Halt::Refused(error));
        }
        Ok(result.map(|(block, new)| {
            self.builder().current = block;
            new
        }))
    }
}
