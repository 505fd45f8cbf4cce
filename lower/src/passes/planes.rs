//! Gives the bytes that are loaded from wider entries of a table a table of their own.
//!
//! The index then needs no shift, which is a cycle less between one look-up and the next.

use crate::graph::{Area, Binary, Module, Op, Place, Region, Size, Term};
use rustc_hash::{FxHashMap, FxHashSet};

pub(super) fn split_planes(module: &mut Module) {
    if module.tables.is_empty() {
        return;
    }
    let mut planes = FxHashMap::default();
    for function in module.functions.values_mut() {
        let (mut shifts, mut entries) = (FxHashMap::default(), FxHashSet::default());
        for instruction in function.blocks.values_mut().flat_map(|block| &mut block.instructions) {
            let Place { address, size } = match &mut instruction.op {
                &mut Op::Binary(
                    Binary::ShiftLeft,
                    _,
                    index,
                    Term { base: None, offset: shift @ 1..=3 },
                ) => {
                    shifts.insert(Term::from(instruction.result), (index, shift as u32));
                    continue;
                }
                Op::Load(place) => place,
                _ => continue,
            };
            let Area::Within(Region::Table(table, mask), position) = address.area else { continue };
            let Some(&(index, shift)) = shifts.get(&position) else { continue };
            if size.bytes() == 1 << shift {
                entries.insert(address.area);
            } else if *size == Size::Byte && entries.contains(&address.area) {
                let plane =
                    *planes.entry((table, mask, shift, address.offset)).or_insert_with(|| {
                        let bytes = module.tables[table].iter().skip(address.offset as usize);
                        let mut bytes: Vec<_> = bytes.step_by(1 << shift).copied().collect();
                        bytes.resize(((mask >> shift) as usize + 1).next_multiple_of(8), 0);
                        module.tables.push(bytes)
                    });
                *address = Area::Within(Region::Table(plane, mask >> shift), index).at(0);
            }
        }
    }
}
