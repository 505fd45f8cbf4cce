//! A map whose entries are terms: what it held at first, and the changes since.

use super::memory::{any_value, choose, join, same};
use crate::solver::{Operator, Term, Terms};
use sysr_frontend::core::{Map, MapKind};
use sysr_kernel::KEY_EXISTS;
use sysr_lower::storage::MapStorage;

/// The start of a `Prefix` map's key, which says how many bits of the address count.
const PREFIX_LENGTH_BYTES: usize = 4;

#[derive(Clone)]
pub(super) struct Entry {
    pub(super) key: Vec<Term>,
    pub(super) present: Term,
    pub(super) value: Vec<Term>,
    /// Where `value` starts in the whole, for a change to only a part.
    offset: usize,
    /// Whose value it is. In most maps all CPUs share one, and this is zero.
    cpu: Term,
}

pub(super) struct Table<'a> {
    map: &'a Map,
    storage: &'a MapStorage,
    /// If the opponent filled it: what each lookup so far would have found before any change.
    pub(super) filled: Option<Vec<Entry>>,
    /// Each with the condition under which it was made.
    changes: Vec<(Term, Entry)>,
    count: Term,
    /// Whose values the current event sees.
    cpu: Term,
    /// For each lookup in an `Lru`, whether the kernel had forgotten the entry.
    pub(super) forgettings: Vec<Term>,
}

impl<'a> Table<'a> {
    pub(super) fn new(
        terms: &mut Terms,
        map: &'a Map,
        storage: &'a MapStorage,
        filled: bool,
    ) -> Self {
        // Any count at all takes in the true one.
        let count = if filled { terms.unknown(64) } else { Term::ZERO };
        let (filled, changes, forgettings) = (filled.then(Vec::new), Vec::new(), Vec::new());
        Self { map, storage, filled, changes, count, cpu: Term::ZERO, forgettings }
    }

    pub(super) fn move_to(&mut self, cpu: Term) {
        if self.map.kind.is_per_cpu() {
            self.cpu = cpu;
        }
    }

    fn entry(&self, key: &[Term], present: Term, value: Vec<Term>) -> Entry {
        Entry { key: key.to_vec(), present, value, offset: 0, cpu: self.cpu }
    }

    fn is_array(&self) -> bool {
        self.map.kind.is_array()
    }

    fn below_capacity(&self, terms: &mut Terms, number: Term) -> Term {
        terms.apply_by(Operator::Less, number, self.map.capacity.into())
    }

    /// Equal just for keys that are the same key.
    fn identity(&self, terms: &mut Terms, key: &[Term]) -> Vec<Term> {
        if self.map.kind == MapKind::Prefix { cut_to(terms, key, key) } else { key.to_vec() }
    }

    fn at_first(&mut self, terms: &mut Terms, key: &[Term]) -> Entry {
        let value = vec![Term::ZERO; self.storage.value.size as usize];
        let mut entry = self.entry(key, Term::FALSE, value);
        let is_array = self.is_array();
        if is_array {
            let index = join(terms, key);
            entry.present = self.below_capacity(terms, index);
        }
        let Some(earlier) = &mut self.filled else { return entry };
        entry.value = any_value(terms, &self.storage.value);
        if !is_array {
            entry.present = terms.unknown(1);
        }
        for other in earlier.iter() {
            let hit = same(terms, &other.key, key);
            entry.replace_if(terms, hit, other, Term::FALSE);
        }
        earlier.push(entry.clone());
        entry
    }

    fn exactly(&mut self, terms: &mut Terms, key: &[Term]) -> Entry {
        let mut entry = self.at_first(terms, key);
        for (made, change) in &self.changes {
            let same_key = same(terms, &change.key, key);
            let hit = terms.and(*made, same_key);
            // Removing an entry clears it for every CPU.
            let is_removal = terms.not(change.present);
            entry.replace_if(terms, hit, change, is_removal);
        }
        entry
    }

    fn longest_prefix(&mut self, terms: &mut Terms, key: &[Term]) -> Entry {
        if self.filled.is_some() && !self.changes.is_empty() {
            // A change may uncover or hide a prefix that is not known, so anything may be found.
            let value = any_value(terms, &self.storage.value);
            return self.entry(key, terms.unknown(1), value);
        }
        let mut best = self.at_first(terms, key);
        let length = |terms: &mut Terms, key: &[Term]| join(terms, &key[..PREFIX_LENGTH_BYTES]);
        let stored: Vec<_> = self.changes.iter().map(|(_, change)| change.key.clone()).collect();
        for prefix in stored {
            let candidate = self.exactly(terms, &prefix);
            let [own, wanted, so_far] = [&prefix[..], key, &best.key].map(|key| length(terms, key));
            let cut = cut_to(terms, key, &prefix);
            let (longer, first) = (terms.less(so_far, own), terms.not(best.present));
            let needs = [
                candidate.present,
                terms.at_most(own, wanted),
                same(terms, &cut, &prefix),
                terms.or(longer, first),
            ];
            let wins = terms.all(needs);
            best.replace_if(terms, wins, &candidate, Term::TRUE);
            best.key = choose(terms, wins, &prefix, &best.key);
        }
        best
    }

    pub(super) fn look_up(&mut self, terms: &mut Terms, reached: Term, key: &[Term]) -> Entry {
        let key = self.identity(terms, key);
        if self.map.kind.evicts() {
            let forgets = terms.unknown(1);
            self.forgettings.push(forgets);
            let forgets = terms.and(reached, forgets);
            self.remove(terms, forgets, &key);
        }
        match self.map.kind {
            MapKind::Prefix => self.longest_prefix(terms, &key),
            _ => self.exactly(terms, &key),
        }
    }

    /// Returns the status, as the kernel's helper does.
    pub(super) fn set(
        &mut self,
        terms: &mut Terms,
        reached: Term,
        key: &[Term],
        value: Vec<Term>,
        may_replace: bool,
    ) -> Term {
        let key = self.identity(terms, key);
        let present = self.known_present(terms, &key);
        let has_room = match self.map.kind {
            MapKind::Lru => Term::TRUE,
            _ if self.is_array() => Term::FALSE,
            _ => self.below_capacity(terms, self.count),
        };
        let absent = terms.not(present);
        let adds = terms.all([reached, absent, has_room]);
        let replaces = terms.all([reached, present, Term::truth(may_replace)]);
        self.count = terms.apply(Operator::Add, self.count, adds);
        self.changes.push((terms.or(adds, replaces), self.entry(&key, Term::TRUE, value)));
        let if_present = terms.constant(if may_replace { 0 } else { KEY_EXISTS as u64 });
        let if_absent = terms.not(has_room);
        terms.select(present, if_present, if_absent)
    }

    /// Returns a status, which is zero if the key was present.
    pub(super) fn remove(&mut self, terms: &mut Terms, reached: Term, key: &[Term]) -> Term {
        let key = self.identity(terms, key);
        let present = self.known_present(terms, &key);
        let removes = terms.and(reached, present);
        self.count = terms.apply(Operator::Subtract, self.count, removes);
        let value = vec![Term::ZERO; self.storage.value.size as usize];
        self.changes.push((removes, self.entry(&key, Term::FALSE, value)));
        terms.not(present)
    }

    /// In a `Prefix` map that the opponent filled, a lookup's result says nothing of the very key.
    fn known_present(&mut self, terms: &mut Terms, key: &[Term]) -> Term {
        match self.map.kind == MapKind::Prefix && self.filled.is_some() {
            true => terms.unknown(1),
            false => self.exactly(terms, key).present,
        }
    }

    /// Writes over a part of an entry that was just found.
    pub(super) fn write(&mut self, reached: Term, found: &Entry, offset: usize, bytes: Vec<Term>) {
        self.changes.push((reached, Entry { offset, ..self.entry(&found.key, Term::TRUE, bytes) }));
    }
}

impl Entry {
    /// The key stays, and so does the value if the other's is another CPU's and not `for_all`.
    fn replace_if(&mut self, terms: &mut Terms, condition: Term, other: &Self, for_all: Term) {
        self.present = terms.select(condition, other.present, self.present);
        let is_own = terms.equal(self.cpu, other.cpu);
        let applies = terms.or(is_own, for_all);
        let condition = terms.and(condition, applies);
        let part = &mut self.value[other.offset..][..other.value.len()];
        let chosen = choose(terms, condition, &other.value, part);
        part.copy_from_slice(&chosen);
    }
}

/// The key with the length of the prefix, and with zeros in its address after that many bits.
fn cut_to(terms: &mut Terms, key: &[Term], prefix: &[Term]) -> Vec<Term> {
    let mut cut = prefix[..PREFIX_LENGTH_BYTES].to_vec();
    let length = join(terms, &cut);
    for (place, &byte) in (0..).zip(&key[PREFIX_LENGTH_BYTES..]) {
        let mask = (0..8).fold(Term::ZERO, |mask, bit| {
            let before = terms.constant(8 * place + bit);
            let counts = terms.less(before, length);
            let shifted = terms.apply_by(Operator::ShiftLeft, counts, 7 - bit);
            terms.or(mask, shifted)
        });
        cut.push(terms.and(byte, mask));
    }
    cut
}
