//! Maps and rings, as one CPU sees them.

use crate::expectation::{show_entries, show_events};
use crate::types::{Closed, Layer};
use crate::value::ill_typed;
use crate::{Fields, Value, primitive};
use std::collections::BTreeMap;
use sysr_frontend::core::{Map, MapKind, NumberType, Program};

/// The kernel rounds a ring up to a power of two of at least a page.
const PAGE_BYTES: u64 = 4096;
/// An event has a header of this size, and is padded to a multiple of it.
const EVENT_HEADER_BYTES: u64 = 8;
/// The kernel hands the free entries of an `Lru` to each CPU in batches of up to this many, and
/// forgets entries when it cannot fill a batch.
const LRU_BATCH: usize = 128;

/// What a map holds.
pub(crate) struct Contents<'a> {
    program: &'a Program,
    map: &'a Map,
    /// What an array holds at first, and the size of an event. Unset for a type with no layout.
    zeroed: Option<(Value, u64)>,
    /// By [`Self::identity`].
    entries: BTreeMap<String, Entry>,
    events: Vec<Value>,
    /// What those take of the ring.
    event_bytes: u64,
    lost: u64,
    /// Counts the uses of entries.
    clock: u64,
}

struct Entry {
    key: Value,
    value: Value,
    last_used: u64,
}

impl<'a> Contents<'a> {
    pub(crate) fn new(program: &'a Program, map: &'a Map) -> Self {
        let zeroed = Closed::new(program, map.value).zeroed();
        let (entries, events, event_bytes, lost, clock) = Default::default();
        Self { program, map, zeroed, entries, events, event_bytes, lost, clock }
    }

    /// How many entries or events there was no room for.
    pub(crate) fn lost(&self) -> u64 {
        self.lost
    }

    /// As an expect line writes it. An array's entries that are still zero are left out.
    pub(crate) fn show(&self) -> String {
        let show = |value: &Value| value.show(self.program).to_string();
        if self.map.kind == MapKind::Ring {
            return show_events(self.events.iter().map(show));
        }
        let zero = self.zeroed.as_ref().filter(|_| self.is_array()).map(|(zero, _)| show(zero));
        let entries = self.entries.values().map(|entry| (show(&entry.key), show(&entry.value)));
        show_entries(entries.filter(|(_, value)| Some(value) != zero.as_ref()))
    }

    /// Stores an entry, or counts its loss.
    pub(crate) fn set(&mut self, key: &Value, value: Value) {
        let (identity, capacity) = (self.identity(key), self.map.capacity);
        let is_full = match self.is_array() {
            true => key.exact() >= capacity.into(),
            false => {
                self.entries.len() == capacity as usize && !self.entries.contains_key(&identity)
            }
        };
        if is_full && !self.map.kind.evicts() {
            self.lost += 1;
            return;
        }
        if is_full {
            let oldest = self.entries.values().map(|entry| entry.last_used).min();
            self.entries.retain(|_, entry| Some(entry.last_used) != oldest);
        }
        let key = match (self.map.kind, key) {
            (MapKind::Prefix, Value::Tuple(parts)) => {
                let bits = Value::Number(NumberType::U32, identity.len() as u64);
                Value::Tuple(Fields::new([bits, parts[1].clone()]))
            }
            _ => key.clone(),
        };
        self.clock += 1;
        self.entries.insert(identity, Entry { key, value, last_used: self.clock });
    }

    /// Queues an event, or counts its loss. Nothing reads the ring meanwhile.
    pub(crate) fn send(&mut self, event: Value) {
        let with_header =
            |size: u64| EVENT_HEADER_BYTES + size.next_multiple_of(EVENT_HEADER_BYTES);
        let largest = with_header(self.zeroed.as_ref().map_or(0, |(_, size)| *size));
        let own =
            with_header(Closed::new(self.program, self.map.value).event_size(&event).unwrap_or(0));
        // The compiler enlarges a ring that could not hold one event.
        let room =
            u64::from(self.map.capacity).max(largest + 1).next_power_of_two().max(PAGE_BYTES);
        // A ring is never filled to its last byte.
        match self.event_bytes + own < room {
            true => {
                self.event_bytes += own;
                self.events.push(event)
            }
            false => self.lost += 1,
        }
    }

    pub(crate) fn get(&mut self, key: &Value) -> Option<Value> {
        let stored = self.find(key).map(|entry| entry.value.clone());
        let is_present = self.is_array() && key.exact() < self.map.capacity.into();
        stored.or_else(|| Some(self.zeroed.as_ref().filter(|_| is_present)?.0.clone()))
    }

    /// Gives the value that the very key had.
    pub(crate) fn remove(&mut self, key: &Value) -> Option<Value> {
        self.entries.remove(&self.identity(key)).map(|entry| entry.value)
    }

    /// Says whether the key was absent, and found room.
    pub(crate) fn insert(&mut self, key: &Value, value: Value) -> bool {
        if self.get_exactly(key).is_some() {
            return false;
        }
        let lost = self.lost;
        self.set(key, value);
        self.lost == lost
    }

    pub(crate) fn add(&mut self, key: &Value, amount: &Value) {
        match self.get_exactly(key) {
            Some(old) if self.map.kind == MapKind::Prefix => {
                // The entry keeps the spelling of its key.
                self.find(key).expect("it was just found").value = sum(&old, amount)
            }
            Some(old) => self.set(key, sum(&old, amount)),
            None => self.set(key, amount.clone()),
        }
    }

    /// As [`Self::get`], but a shorter prefix does not stand in for the key.
    fn get_exactly(&mut self, key: &Value) -> Option<Value> {
        let is_stored = self.is_array() || self.entries.contains_key(&self.identity(key));
        self.get(key).filter(|_| is_stored)
    }

    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn has_layout(&self) -> bool {
        self.zeroed.is_some()
    }

    /// Whether a kernel, on one CPU, could have begun to forget entries.
    pub(crate) fn may_forget(&self) -> bool {
        let is_crowded = self.entries.len() + 2 * LRU_BATCH > self.map.capacity as usize;
        self.map.kind.evicts() && is_crowded && !self.entries.is_empty()
    }

    fn is_array(&self) -> bool {
        self.map.kind.is_array()
    }

    fn find(&mut self, key: &Value) -> Option<&mut Entry> {
        let mut identity = self.identity(key);
        while self.map.kind == MapKind::Prefix && !self.entries.contains_key(&identity) {
            identity.pop()?;
        }
        let entry = self.entries.get_mut(&identity)?;
        self.clock += 1;
        entry.last_used = self.clock;
        Some(entry)
    }

    /// The same for two keys just when they are the same key: its text, or a prefix's bits.
    fn identity(&self, key: &Value) -> String {
        if self.map.kind != MapKind::Prefix {
            return key.show(self.program).to_string();
        }
        let Layer::Tuple(types) = Closed::new(self.program, self.map.key).layer() else {
            ill_typed("a prefix")
        };
        let mut bits = address_bits(&key.fields()[1], &types[1]);
        bits.truncate(key.fields()[0].exact() as usize);
        bits
    }
}

/// Of two words, or part by part of two tuples or records.
fn sum(a: &Value, b: &Value) -> Value {
    let parts = || Fields::new(a.fields().iter().zip(b.fields()).map(|(a, b)| sum(a, b)));
    match *a {
        Value::Number(ty, _) => primitive::fit(ty, a.exact() + b.exact()).expect("a word wraps"),
        Value::Construct(record, _) => Value::Construct(record, parts()),
        _ => Value::Tuple(parts()),
    }
}

/// As binary digits, the highest first.
fn address_bits(address: &Value, ty: &Closed) -> String {
    match ty.layer() {
        Layer::Number(word) => format!("{:01$b}", address.exact() as u64, word.bits() as usize),
        Layer::Str(size) => {
            let padded = address.bytes().iter().chain(std::iter::repeat(&0)).take(size as usize);
            padded.map(|byte| format!("{byte:08b}")).collect()
        }
        Layer::Vec(_, item) => address.items().map(|part| address_bits(part, &item)).collect(),
        Layer::Tuple(types) => {
            address.fields().iter().zip(&types).map(|(part, ty)| address_bits(part, ty)).collect()
        }
        _ => {
            address.show(ty.program).to_string().bytes().map(|byte| format!("{byte:08b}")).collect()
        }
    }
}
