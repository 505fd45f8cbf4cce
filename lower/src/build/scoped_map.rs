//! A persistent map, so that every block keeps the facts that hold in it at no cost to copy.

use rustc_hash::FxHashMap;
use std::hash::Hash;

const FAN_BITS: u32 = 3;
const FAN: usize = 1 << FAN_BITS;
/// The trie has room for 2^24 keys, more than the work limit lets a function make.
const LEVELS: u32 = 8;

/// One state of a [`ScopedMap`]. The default is empty.
#[derive(Clone, Copy, Default)]
pub(super) struct Scope(u32);

/// A trie over the keys' serial numbers, updated by copying the path. Index 0 means absent.
pub(super) struct ScopedMap<K, V> {
    serials: FxHashMap<K, u32>,
    nodes: Vec<[u32; FAN]>,
    values: Vec<V>,
}

fn digit(serial: u32, level: u32) -> usize {
    (serial >> (FAN_BITS * level)) as usize % FAN
}

impl<K: Hash + Eq, V: Copy> ScopedMap<K, V> {
    pub(super) fn new() -> Self {
        Self { serials: FxHashMap::default(), nodes: vec![[0; FAN]], values: Vec::new() }
    }

    pub(super) fn get(&self, scope: Scope, key: &K) -> Option<V> {
        let serial = *self.serials.get(key)?;
        let descend = |node: u32, level| self.nodes[node as usize][digit(serial, level)];
        let leaf = (0..LEVELS).rev().fold(scope.0, descend);
        Some(self.values[leaf.checked_sub(1)? as usize])
    }

    pub(super) fn set(&mut self, scope: &mut Scope, key: K, value: V) {
        let fresh = self.serials.len() as u32;
        let serial = *self.serials.entry(key).or_insert(fresh);
        assert!(serial >> (FAN_BITS * LEVELS) == 0, "the work limit bounds the keys");
        self.values.push(value);
        let mut old = std::mem::replace(&mut scope.0, self.nodes.len() as u32);
        for level in (0..LEVELS).rev() {
            let mut copy = self.nodes[old as usize];
            let next = if level == 0 { self.values.len() } else { self.nodes.len() + 1 };
            old = std::mem::replace(&mut copy[digit(serial, level)], next as u32);
            self.nodes.push(copy);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Scope, ScopedMap};

    #[test]
    fn earlier_scopes_are_unchanged() {
        let mut map = ScopedMap::new();
        let mut scopes = vec![Scope::default()];
        for key in 0..1000 {
            let mut scope = scopes[key];
            map.set(&mut scope, key % 700, key);
            scopes.push(scope);
        }
        assert_eq!(map.get(scopes[5], &5), None);
        assert_eq!(map.get(scopes[6], &5), Some(5));
        assert_eq!(map.get(scopes[1000], &5), Some(705));
        assert_eq!(map.get(scopes[1000], &699), Some(699));
    }
}
