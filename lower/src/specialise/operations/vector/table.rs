//! Long vectors of constants, as trees of tuples. Changing an item makes only one new branch.

use crate::specialise::value::{Partial, Store};

/// Each tuple has 2 to the power of this many parts.
const BITS: u32 = 4;
const PARTS: usize = 1 << BITS;

/// The shift that takes an index to its part in each tuple, from the root down.
fn shifts(length: u32) -> impl DoubleEndedIterator<Item = u32> {
    let levels = length.next_power_of_two().ilog2().div_ceil(BITS);
    (0..levels).rev().map(|level| level * BITS)
}

fn part(index: u32, shift: u32) -> usize {
    (index >> shift) as usize % PARTS
}

impl Store {
    pub(in crate::specialise) fn uniform_table(&mut self, length: u32, item: Partial) -> Partial {
        shifts(length).fold(item, |below, _| self.tuple(&[below; PARTS]))
    }

    pub(in crate::specialise) fn table_item(
        &self,
        root: Partial,
        length: u32,
        index: u32,
    ) -> Partial {
        shifts(length).fold(root, |node, shift| self.only_fields(node)[part(index, shift)])
    }

    pub(in crate::specialise) fn table_with(
        &mut self,
        root: Partial,
        length: u32,
        index: u32,
        item: Partial,
    ) -> Partial {
        let mut path = Vec::new();
        shifts(length).fold(root, |node, shift| {
            path.push((node, part(index, shift)));
            self.only_fields(node)[part(index, shift)]
        });
        path.into_iter().rfold(item, |below, (node, position)| {
            let mut parts = self.only_fields(node).to_vec();
            parts[position] = below;
            self.tuple(&parts)
        })
    }
}
