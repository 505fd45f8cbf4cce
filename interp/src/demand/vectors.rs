//! A vector is a full tree of pairs, so that a changed one shares all but one path with the old.
//! The lowest bit of an index chooses at the root.

use super::store::{Answer, Datum, Store};

fn height(length: u32) -> u32 {
    length.next_power_of_two().ilog2()
}

impl Store {
    fn tree(&self, vector: Answer) -> (u32, Answer) {
        match self.datum(vector) {
            Some(&Datum::Vector { length, root }) => (length, root),
            _ => (0, vector),
        }
    }

    /// Zero for any other value.
    pub(super) fn length_of_vector(&self, vector: Answer) -> u32 {
        self.tree(vector).0
    }

    pub(super) fn filled(&mut self, length: u32, item: Answer) -> Answer {
        let root = (0..height(length)).fold(item, |half, _| self.build(None, &[half, half]));
        self.add(Datum::Vector { length, root })
    }

    pub(super) fn item(&self, vector: Answer, index: u32) -> Answer {
        let (length, root) = self.tree(vector);
        (0..height(length)).fold(root, |pair, bit| self.parts_of(pair).1[index as usize >> bit & 1])
    }

    pub(super) fn items(&self, vector: Answer) -> impl DoubleEndedIterator<Item = Answer> {
        (0..self.length_of_vector(vector)).map(move |index| self.item(vector, index))
    }

    pub(super) fn with_item(&mut self, vector: Answer, index: u32, item: Answer) -> Answer {
        let (length, root) = self.tree(vector);
        let root = self.with_leaf(root, height(length), index as usize, item);
        self.add(Datum::Vector { length, root })
    }

    fn with_leaf(&mut self, tree: Answer, height: u32, index: usize, leaf: Answer) -> Answer {
        if height == 0 {
            return leaf;
        }
        let mut halves = self.parts_of(tree).1.to_vec();
        halves[index & 1] = self.with_leaf(halves[index & 1], height - 1, index >> 1, leaf);
        self.build(None, &halves)
    }
}
