//! Bytes to and from the hook's packet, and the packet that `Packet.of_buf` makes of a `Buf`.

use super::{Chars, ZERO};
use crate::graph::{Address, Binary, BlockId, Helper, HelperArgument, Relation, Size, Term};
use crate::specialise::Halt;
use crate::specialise::operations::Operations;
use crate::specialise::operations::primitive::flags;
use crate::specialise::residual::Arrival;
use crate::specialise::value::{Head, Partial};
use sysr_frontend::core::NumberType::U64;
use sysr_frontend::core::{Endian, Misuse, Primitive};
use sysr_kernel::{Context, PacketContext};

/// `BPF_F_RECOMPUTE_CSUM`, which keeps the sum that a device has computed over the packet right.
const MEND_DEVICE_SUM: u32 = 1;

/// The arguments that the helpers which write bytes have in common.
fn stored(at: Term, from: Address, count: Term, most: u32) -> Vec<HelperArgument> {
    let (at, from) = (HelperArgument::Number(at), HelperArgument::Memory(from, most));
    vec![at, from, HelperArgument::Positive(count, most)]
}

impl Operations<'_, '_> {
    fn is_at_xdp(&self) -> bool {
        self.entry.hook.is_some_and(|hook| hook.context() == Context::Xdp)
    }

    /// Calls a helper on bytes that the packet has. It fails only if the kernel lacks memory.
    fn on_packet_bytes(&mut self, helper: Helper, arguments: Vec<HelperArgument>) -> Option<()> {
        self.in_bounds(|this, failures| {
            let arguments = [HelperArgument::Context].into_iter().chain(arguments).collect();
            let (done, failed) = this.builder.try_helper(helper, arguments);
            failures.push(failed);
            this.builder.current = done;
            Some(())
        })
    }

    pub(in super::super) fn packet_bytes(
        &mut self,
        at: Term,
        count: Term,
        room: u32,
    ) -> Option<Partial> {
        self.in_bounds(|this, failures| this.packet_has(at, count, failures))?;
        let helper = if self.is_at_xdp() { Helper::LoadXdpBytes } else { Helper::LoadPacketBytes };
        self.filled_by(count, room, |this, to, count| {
            let (at, to) = (HelperArgument::Number(at), HelperArgument::Memory(to, room));
            this.on_packet_bytes(helper, vec![at, to, HelperArgument::Positive(count, room)])
        })
    }

    pub(in super::super) fn set_packet_bytes(&mut self, at: Term, bytes: Partial) -> Vec<Arrival> {
        self.for_chars(bytes, |this, chars| {
            let mut done = Vec::new();
            let written = this.write_to_packet(at, &chars, &mut done);
            done.extend(written.map(|()| this.builder.current));
            done.into_iter().map(|block| (block, Partial::UNIT)).collect()
        })
    }

    fn write_to_packet(&mut self, at: Term, chars: &Chars, empty: &mut Vec<BlockId>) -> Option<()> {
        self.in_bounds(|this, failures| this.packet_has(at, chars.length, failures))?;
        self.follow_if(chars.length, Relation::UNEQUAL, ZERO, empty)?;
        let buffer = chars.buffer().unwrap_or_else(|| self.changeable(chars, chars.capacity).0);
        if self.is_at_xdp() {
            let arguments = stored(at, buffer.start(), chars.length, chars.capacity);
            return self.on_packet_bytes(Helper::StoreXdpBytes, arguments);
        }
        // The helper would add the Ethernet header's bytes to a device's sum, which leaves them out.
        let first_summed = PacketContext::SUMMED_FROM;
        let start = self.builder.at_most(at, first_summed);
        let ahead = self.less_by(Term::constant(first_summed), start);
        let unsummed = match self.builder.range(at).min() >= first_summed {
            true => ZERO,
            false => self.builder.smaller(ahead, chars.length),
        };
        self.store_at_tc(at, buffer.start(), unsummed, chars.capacity, 0)?;
        let (at, from) = (
            self.builder.wide(Binary::Add, at, unsummed),
            self.builder.advanced(buffer.start(), unsummed),
        );
        let rest = self.less_by(chars.length, unsummed);
        self.store_at_tc(at, from, rest, chars.capacity, MEND_DEVICE_SUM)
    }

    /// Writes `count` bytes, which may be none.
    fn store_at_tc(
        &mut self,
        at: Term,
        from: Address,
        count: Term,
        most: u32,
        flags: u32,
    ) -> Option<()> {
        let mut done = Vec::new();
        let written = self.follow_if(count, Relation::UNEQUAL, ZERO, &mut done).and_then(|()| {
            let mut arguments = stored(at, from, count, most);
            arguments.push(HelperArgument::constant(flags));
            self.on_packet_bytes(Helper::StorePacketBytes, arguments)
        });
        done.extend(written.map(|()| self.builder.current));
        self.builder.join_any(&done)
    }

    pub(in super::super) fn packet_of_buf(&mut self, bytes: Partial) -> Partial {
        let key = self.values.key(Head::BufPacket, None);
        self.values.construct(key, &[bytes])
    }

    pub(in super::super) fn is_hooks_packet(&self, packet: Partial) -> bool {
        packet == Partial::UNIT && self.has_packet()
    }

    fn has_packet(&self) -> bool {
        self.entry.hook.is_some_and(|hook| hook.takes_packet())
    }

    /// Lowers a primitive for each thing that its packet may be. The hook's own is `unit`.
    pub(in super::super) fn on_any_packet(
        &mut self,
        primitive: Primitive,
        operands: &[Partial],
    ) -> Result<Vec<Arrival>, Halt> {
        let mut results = Vec::new();
        for (block, case) in self.split(operands[0]) {
            self.builder.current = block;
            results.extend(match self.values.head(case.key) {
                Head::Tuple(0) if self.has_packet() => {
                    self.primitive(primitive, &[&[Partial::UNIT], &operands[1..]].concat())?
                }
                Head::BufPacket if primitive.effects().changes_packet() => {
                    return Err(self.refusal(Misuse::WRITES_BUF_PACKET));
                }
                Head::BufPacket => self.for_chars(self.values.fields(case)[0], |this, chars| {
                    this.on_buf_packet(primitive, &chars, &operands[1..]).unwrap_or_default()
                }),
                // A polymorphic closure's captures merge whatever their types. No run comes here.
                _ => Vec::new(),
            });
        }
        Ok(results)
    }

    fn on_buf_packet(
        &mut self,
        primitive: Primitive,
        chars: &Chars,
        operands: &[Partial],
    ) -> Option<Vec<Arrival>> {
        let mut number = |position: usize| self.typed(operands[position], U64).ok();
        let mut failures = Vec::new();
        let value = match primitive {
            Primitive::PacketLen => Partial::Number(chars.length),
            Primitive::PacketHas => {
                let (at, count) = (number(0)?, number(1)?);
                let has = self.chars_have(chars, at, count, &mut failures);
                return Some(flags(Vec::from_iter(has.map(|()| self.builder.current)), failures));
            }
            Primitive::PacketMatches => {
                let at = number(0)?;
                let matched = self.for_chars(operands[1], |this, part| {
                    this.chars_match(chars, at, &part, &mut failures)
                });
                return Some(flags(matched, failures));
            }
            Primitive::PacketRead(ty, endian) => {
                let (at, size) = (number(0)?, Size::of_bits(ty.bits()));
                let count = Term::constant(size.bytes().into());
                self.in_bounds(|this, failures| this.chars_have(chars, at, count, failures))?;
                let word = self.bytes_at(chars, at, 0, size);
                Partial::Number(match endian {
                    Endian::Big => self.builder.swap_bytes(size, word),
                    Endian::Little => word,
                })
            }
            Primitive::PacketBytes(size) | Primitive::PacketStr(size) => {
                let (at, count) = (number(0)?, number(1)?);
                self.in_bounds(|this, failures| this.chars_have(chars, at, count, failures))?;
                let bytes = self.part_of(chars, at, count, size);
                if primitive == Primitive::PacketStr(size) {
                    return Some(self.str_of_buf(bytes, size - 1));
                }
                bytes
            }
            other => unreachable!("{other:?} reads no packet"),
        };
        Some(vec![(self.builder.current, value)])
    }
}
