//! Maps and rings. A key goes at the start of the transfer area, and a value after it.

use super::Operations;
use crate::graph::{Address, Area, BlockId, Helper, HelperArgument, Op, Size, Term};
use crate::specialise::residual::Arrival;
use crate::specialise::value::{Head, Key, Partial};
use crate::storage::Storage;
use sysr_frontend::core::{MapId, MapKind, MapOp};

/// Flags of `bpf_map_update_elem`.
const ANY: u64 = 0;
const ONLY_IF_ABSENT: u64 = 1;

const KEY_AT: Address = Address { area: Area::Transfer, offset: 0 };

impl Operations<'_, '_> {
    pub(super) fn option(&mut self, value: Option<Partial>) -> Partial {
        let prelude =
            self.program.prelude.expect("only programs with the prelude have such primitives");
        self.values
            .construct(Key::of(value.map_or(prelude.none, |_| prelude.some)), value.as_slice())
    }

    pub(super) fn map_operation(&mut self, op: MapOp, operands: &[Partial]) -> Vec<Arrival> {
        let mut results = Vec::new();
        for (block, case) in self.split(operands[0]) {
            self.builder.current = block;
            if let Head::Map(map) = *self.values.head(case.key) {
                results.extend(self.on_map(map, op, &operands[1..]).into_iter().flatten());
            }
        }
        results
    }

    /// Writes a value with its padding zeroed, since the kernel compares and shows every byte.
    fn write_for_helper(
        &mut self,
        at: Address,
        storage: &Storage,
        value: Option<Partial>,
    ) -> Option<HelperArgument> {
        if value.is_some() && storage.has_padding() {
            self.clear(at, storage.size.next_multiple_of(8));
        } else if !storage.size.is_multiple_of(8) {
            // The verifier compares a stack word whole, with whatever each path left in the rest.
            self.clear(at.plus(storage.size / 8 * 8), 8);
        }
        self.write(at, storage, value)?;
        Some(HelperArgument::Memory(at, storage.size))
    }

    /// A prefix of more bits than the address has is the whole address.
    fn clamped(&mut self, key: Partial, storage: &Storage) -> Option<Partial> {
        let parts = self.values.as_tuple(key, 2)?;
        let most = 8 * (storage.size - Size::Word.bytes());
        let bits = self.builder.at_most(self.values.as_number(parts[0])?, most.into());
        Some(self.values.tuple(&[Partial::Number(bits), parts[1]]))
    }

    /// Calls a helper that stores something, and counts the loss if it could not.
    fn store_or_count(
        &mut self,
        map: MapId,
        helper: Helper,
        arguments: Vec<HelperArgument>,
    ) -> Vec<BlockId> {
        let (stored, failed) = self.builder.try_helper(helper, arguments);
        self.builder.current = failed;
        self.builder.effect(Op::CountLoss(map));
        vec![stored, failed]
    }

    fn on_map(&mut self, map: MapId, op: MapOp, operands: &[Partial]) -> Option<Vec<Arrival>> {
        let (kind, storage) = (self.program.maps[map].kind, &self.storage.maps[map]);
        let (itself, value_at) =
            (HelperArgument::Map(map), KEY_AT.plus(storage.key.size.next_multiple_of(8)));
        let key = match (op, kind) {
            (MapOp::Send, _) => Partial::UNIT,
            (_, MapKind::Prefix) => self.clamped(operands[0], &storage.key)?,
            _ => operands[0],
        };
        let key = self.write_for_helper(KEY_AT, &storage.key, Some(key))?;
        let done = match op {
            MapOp::Get => {
                let (found, absent) = self.builder.look_up(map);
                self.builder.current = found;
                let value = self.read(Area::Found.at(0), &storage.value);
                return Some(vec![
                    (self.builder.current, self.option(Some(value))),
                    (absent, self.option(None)),
                ]);
            }
            MapOp::Set => {
                let value = self.write_for_helper(value_at, &storage.value, Some(operands[1]))?;
                self.store_or_count(
                    map,
                    Helper::MapUpdate,
                    vec![itself, key, value, HelperArgument::constant(ANY)],
                )
            }
            MapOp::Send => {
                let event = self.write_for_helper(value_at, &storage.value, Some(operands[0]))?;
                let [size, flags] = [storage.value.size, 0].map(HelperArgument::constant);
                self.store_or_count(map, Helper::RingOutput, vec![itself, event, size, flags])
            }
            MapOp::Remove => {
                self.builder.helper(Helper::MapDelete, vec![itself, key]);
                vec![self.builder.current]
            }
            MapOp::Add(ty) => {
                let (size, amount) =
                    (Size::of_bits(ty.bits()), self.values.as_number(operands[1])?);
                let mut done = vec![self.add_if_found(map, size, amount)];
                if !kind.is_array() {
                    // Another CPU may create the entry first, so make it zero and then add.
                    let zero = self.write_for_helper(value_at, &storage.value, None)?;
                    let flags = HelperArgument::constant(ONLY_IF_ABSENT);
                    self.builder.helper(Helper::MapUpdate, vec![itself, key, zero, flags]);
                    done.push(self.add_if_found(map, size, amount));
                }
                self.builder.effect(Op::CountLoss(map));
                done.push(self.builder.current);
                done
            }
        };
        Some(done.into_iter().map(|block| (block, Partial::UNIT)).collect())
    }

    /// Returns the block in which it has added, and goes on where the key is absent.
    fn add_if_found(&mut self, map: MapId, size: Size, amount: Term) -> BlockId {
        let (found, absent) = self.builder.look_up(map);
        self.builder.current = found;
        self.builder.effect(Op::AtomicAdd(Area::Found.at(0).sized(size), amount));
        self.builder.current = absent;
        found
    }
}
