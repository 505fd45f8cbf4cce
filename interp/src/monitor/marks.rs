//! Continuation marks: a table whose entries last until the call that set them returns.

use rustc_hash::FxHashMap;
use std::hash::Hash;

/// A height is the number of frames that wait for a call. A tail call keeps its caller's, and so
/// replaces its caller's entry instead of hiding it.
pub(super) struct Marks<Key, T> {
    entries: FxHashMap<Key, (usize, T)>,
    /// By rising height.
    undo: Vec<Undo<Key, T>>,
    /// How long `undo` was when it was last swept.
    swept: usize,
}

struct Undo<Key, T> {
    height: usize,
    key: Key,
    hidden: Option<(usize, T)>,
}

impl<Key: Copy + Eq + Hash, T> Marks<Key, T> {
    pub(super) fn new() -> Self {
        Self { entries: FxHashMap::default(), undo: Vec::new(), swept: 0 }
    }

    pub(super) fn get(&self, key: Key) -> Option<&T> {
        self.entries.get(&key).map(|(_, value)| value)
    }

    pub(super) fn set(&mut self, key: Key, height: usize, value: T) {
        match self.entries.insert(key, (height, value)) {
            Some((same, _)) if same == height => {}
            hidden => self.undo.push(Undo { height, key, hidden }),
        }
    }

    pub(super) fn returned(&mut self, height: usize) {
        while let Some(Undo { key, hidden, .. }) = self.undo.pop_if(|undo| undo.height >= height) {
            match hidden {
                Some(entry) => self.entries.insert(key, entry),
                None => self.entries.remove(&key),
            };
        }
    }

    /// Now and then, forgets the keys that will not be asked for again.
    pub(super) fn sweep(&mut self, is_dead: impl Fn(&T) -> bool) {
        if self.undo.len() > 2 * self.swept + 64 {
            self.entries.retain(|_, (_, value)| !is_dead(value));
            self.undo.retain(|undo| self.entries.contains_key(&undo.key));
            self.swept = self.undo.len();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Marks;

    #[test]
    fn tail_calls_and_dead_keys_take_no_room() {
        let mut marks = Marks::new();
        marks.set(0, 0, "outer");
        for key in 1..10_000 {
            marks.set(0, 1, "inner");
            marks.set(key, 1, "dead");
            marks.sweep(|value| *value == "dead");
        }
        assert!(marks.undo.len() < 100 && marks.entries.len() < 100);
        marks.returned(1);
        assert_eq!((marks.get(0), marks.entries.len()), (Some(&"outer"), 1));
    }
}
