//! A persistent map, so that every block keeps the facts that hold in it at no cost to copy.

use rustc_hash::FxHashMap;
use std::hash::Hash;

const FAN_BITS: u32 = 3;
const FAN: usize = 1 << FAN_BITS;
/// The trie has room for 2^24 keys, more than the work limit lets a function make.
const LEVELS: u32 = 8;

/// One state of a [`ScopedMap`]. The default is empty.
#[derive(Clone, Default)]
pub(super) struct Scope(u32);

/// A trie over the keys' serial numbers, updated by copying the path. Index 0 means absent.
pub(super) struct ScopedMap<K, V> {
    serials: FxHashMap<K, u32>,
    nodes: Vec<[u32; FAN]>,
    values: Vec<V>,
    /// Nodes from here on belong to one scope, so they can be changed in place.
    unshared: usize,
}

fn digit(serial: u32, level: u32) -> usize {
    (serial >> (FAN_BITS * level)) as usize % FAN
}

impl<K: Hash + Eq, V: Copy> ScopedMap<K, V> {
    pub(super) fn new() -> Self {
        Self {
            serials: FxHashMap::default(),
            nodes: vec![[0; FAN]],
            values: Vec::new(),
            unshared: 1,
        }
    }

    /// A second scope that starts as this one, and changes apart from it.
    pub(super) fn fork(&mut self, scope: &Scope) -> Scope {
        self.unshared = self.nodes.len();
        Scope(scope.0)
    }

    /// The node, or a copy of it if other scopes have it too.
    fn own(&mut self, node: u32) -> u32 {
        if node as usize >= self.unshared {
            return node;
        }
        self.nodes.push(self.nodes[node as usize]);
        self.nodes.len() as u32 - 1
    }

    pub(super) fn get(&self, scope: &Scope, key: &K) -> Option<V> {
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
        scope.0 = self.own(scope.0);
        let mut node = scope.0 as usize;
        for level in (1..LEVELS).rev() {
            let child = self.own(self.nodes[node][digit(serial, level)]);
            self.nodes[node][digit(serial, level)] = child;
            node = child as usize;
        }
        self.nodes[node][digit(serial, 0)] = self.values.len() as u32;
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
            let mut scope = map.fork(&scopes[key]);
            map.set(&mut scope, key % 700, key);
            scopes.push(scope);
        }
        assert_eq!(map.get(&scopes[5], &5), None);
        assert_eq!(map.get(&scopes[6], &5), Some(5));
        assert_eq!(map.get(&scopes[1000], &5), Some(705));
        assert_eq!(map.get(&scopes[1000], &699), Some(699));
    }
}
