//! Names that shadow each other, and are forgotten in the reverse order.

use rustc_hash::FxHashMap;
use std::hash::Hash;

pub(super) struct Scope<K, V> {
    visible: FxHashMap<K, V>,
    /// Each name bound, with what it hid.
    trail: Vec<(K, Option<V>)>,
}

/// A point that a scope can go back to.
#[derive(Clone, Copy)]
pub(super) struct Mark(usize);

impl<K: Copy + Eq + Hash, V: Copy> Scope<K, V> {
    pub(super) fn new() -> Self {
        Self { visible: FxHashMap::default(), trail: Vec::new() }
    }

    pub(super) fn get(&self, name: K) -> Option<V> {
        self.visible.get(&name).copied()
    }

    pub(super) fn names(&self) -> Vec<K> {
        self.visible.keys().copied().collect()
    }

    pub(super) fn bind(&mut self, name: K, value: V) {
        self.trail.push((name, self.visible.insert(name, value)));
    }

    pub(super) fn mark(&self) -> Mark {
        Mark(self.trail.len())
    }

    pub(super) fn forget_since(&mut self, mark: Mark) {
        for (name, hidden) in self.trail.drain(mark.0..).rev() {
            match hidden {
                Some(value) => self.visible.insert(name, value),
                None => self.visible.remove(&name),
            };
        }
    }
}
