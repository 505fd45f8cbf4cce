//! The VM's address space. The top 16 bits of an address pick a region, and the rest are an
//! offset in it, so an access that strays from its region meets no other.

use super::answers::Answers;
use super::maps::{Ring, Table};
use super::tracing::Firing;
use crate::instruction::Width;
use crate::object::MOST_FRAMES;
use sysr_kernel::Context;

const OFFSET_BITS: u32 = 48;
const FRAME_SIZE: usize = 512;
const LEFT_OVER: u8 = b'#';
const CONTEXT: RegionId = RegionId(1);
const PACKET: RegionId = RegionId(2);
const EVENT: RegionId = RegionId(3);
const FIRST_FRAME: usize = 4;

/// In bytes, for all maps and rings. A capacity costs nothing until entries are made.
const LARGEST_FOOTPRINT: usize = 2 << 30;

/// What a program did that the verifier forbids, or that the VM has no time or room for.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(super) enum Trap {
    #[error("it reaches outside the {region}, at offset {offset} of {size} bytes")]
    OutOfBounds { region: &'static str, offset: i64, size: usize },
    #[error("{0:#x} is not the address of memory")]
    NotMemory(u64),
    #[error("it reads stack that was never written")]
    Uninitialised,
    #[error("it reaches past the linear part of the packet")]
    NotLinear,
    #[error("it writes to memory that is read-only")]
    ReadOnly,
    #[error("its address is not aligned")]
    Misaligned,
    #[error("the VM has no such field of the context")]
    ContextField,
    #[error("the VM has no such helper")]
    Helper,
    #[error("its first argument is not a map")]
    NotAMap,
    #[error("its first argument is not a ring")]
    NotARing,
    #[error("its first argument is not a context that has this helper")]
    WrongContext,
    #[error("it calls or ends with a spin lock held, or releases one that is not")]
    Lock,
    #[error("it reserves a second event, ends with one reserved, or sends one that is not")]
    Reservation,
    #[error("it sends an event with a byte that was never written")]
    UnfinishedEvent,
    #[error("calls nest more than {MOST_FRAMES} deep")]
    TooDeep,
    #[error("the run has taken {0} instructions, which is the most that the VM allows")]
    TooLong(u64),
    #[error("its maps and rings have outgrown the VM's {} GiB", LARGEST_FOOTPRINT >> 30)]
    TooLarge,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct RegionId(pub(super) u16);

impl RegionId {
    pub(super) fn address(self) -> u64 {
        u64::from(self.0) << OFFSET_BITS
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// The null page, or the frame of a function that is not running.
    Unmapped,
    Context(Context),
    Packet,
    Frame,
    /// Reserved in the ring at this address.
    Event {
        ring: u64,
    },
    Data {
        writable: bool,
    },
    /// Has no bytes: its values are the regions that follow it.
    Array {
        entries: u32,
    },
    /// By index into [`Memory::tables`]. It has no bytes: its values lie a [`stride`] apart.
    Table(usize),
    /// By index into [`Memory::rings`].
    Ring(usize),
}

struct Region {
    kind: Kind,
    bytes: Vec<u8>,
    /// For a frame or an event, whether each byte has been written.
    written: Vec<bool>,
}

impl Region {
    fn new(kind: Kind, bytes: Vec<u8>) -> Self {
        Self { kind, bytes, written: Vec::new() }
    }

    #[cold]
    fn miss(&self, address: u64) -> Trap {
        let region = match self.kind {
            Kind::Packet => "packet",
            Kind::Frame => "stack frame",
            Kind::Event { .. } => "event",
            Kind::Data { .. } => "map value",
            Kind::Context(_) => return Trap::ContextField,
            Kind::Unmapped | Kind::Array { .. } | Kind::Table(_) | Kind::Ring(_) => {
                return Trap::NotMemory(address);
            }
        };
        Trap::OutOfBounds { region, offset: split(address).1 as i64, size: self.bytes.len() }
    }
}

pub(super) struct Memory {
    regions: Vec<Region>,
    tables: Vec<Table>,
    rings: Vec<Ring>,
    pub(super) answers: Answers,
    /// Set while a tracing program runs.
    pub(super) firing: Option<Firing>,
    /// The address of the spin lock that the run holds.
    pub(super) held_lock: Option<u64>,
    /// How many bytes of the packet pointers reach.
    pub(super) linear_bytes: usize,
}

/// Leaves a gap after each value, so that an access that strays from one does not meet the next.
fn stride(table: &Table) -> usize {
    (2 * table.value_size).next_power_of_two().max(1 << 17)
}

/// An address just before a region counts as that region's, with an offset that has wrapped.
#[inline(always)]
fn split(address: u64) -> (usize, usize) {
    let region = address.wrapping_add(1 << (OFFSET_BITS - 1)) >> OFFSET_BITS;
    (region as usize, address.wrapping_sub(region << OFFSET_BITS) as usize)
}

impl Memory {
    pub(super) fn new() -> Self {
        let empty = |_| Region::new(Kind::Unmapped, Vec::new());
        Self {
            regions: (0..FIRST_FRAME + MOST_FRAMES).map(empty).collect(),
            tables: Vec::new(),
            rings: Vec::new(),
            answers: Answers::default(),
            firing: None,
            held_lock: None,
            linear_bytes: 0,
        }
    }

    /// `None` if the address space is full.
    fn add(&mut self, kind: Kind, bytes: Vec<u8>) -> Option<RegionId> {
        let id = RegionId(self.regions.len().try_into().ok()?);
        self.regions.push(Region::new(kind, bytes));
        Some(id)
    }

    pub(super) fn add_section(&mut self, initial: &[u8], writable: bool) -> Option<RegionId> {
        self.add(Kind::Data { writable }, initial.to_vec())
    }

    pub(super) fn add_array(&mut self, entries: u32, value_size: u32) -> Option<RegionId> {
        let array = self.add(Kind::Array { entries }, Vec::new())?;
        for _ in 0..entries {
            self.add(Kind::Data { writable: true }, vec![0; value_size as usize])?;
        }
        Some(array)
    }

    pub(super) fn add_table(&mut self, table: Table) -> Option<RegionId> {
        self.tables.push(table);
        self.add(Kind::Table(self.tables.len() - 1), Vec::new())
    }

    pub(super) fn add_ring(&mut self, ring: Ring) -> Option<RegionId> {
        self.rings.push(ring);
        self.add(Kind::Ring(self.rings.len() - 1), Vec::new())
    }

    pub(super) fn check_footprint(&self) -> Result<(), Trap> {
        let tables = self.tables.iter().map(Table::footprint);
        let total: usize = tables.chain(self.rings.iter().map(Ring::footprint)).sum();
        if total <= LARGEST_FOOTPRINT { Ok(()) } else { Err(Trap::TooLarge) }
    }

    /// The kind of the region that starts at an address.
    fn kind_at(&self, address: u64) -> Option<Kind> {
        let (region, offset) = split(address);
        self.regions.get(region).filter(|_| offset == 0).map(|region| region.kind)
    }

    pub(super) fn table(&mut self, map: u64) -> Result<&mut Table, Trap> {
        let Some(Kind::Table(index)) = self.kind_at(map) else { return Err(Trap::NotAMap) };
        Ok(&mut self.tables[index])
    }

    pub(super) fn ring(&mut self, map: u64) -> Result<&mut Ring, Trap> {
        let Some(Kind::Ring(index)) = self.kind_at(map) else { return Err(Trap::NotARing) };
        Ok(&mut self.rings[index])
    }

    pub(super) fn holds_event(&self) -> bool {
        self.regions[usize::from(EVENT.0)].kind != Kind::Unmapped
    }

    /// The address of so many bytes in a ring, or zero if it has no room.
    pub(super) fn reserve(&mut self, ring: u64, size: usize) -> Result<u64, Trap> {
        if self.holds_event() {
            return Err(Trap::Reservation);
        }
        if self.ring(ring)?.reserve(size).is_err() {
            return Ok(0);
        }
        let (bytes, written) = (vec![0; size], vec![false; size]);
        self.regions[usize::from(EVENT.0)] = Region { kind: Kind::Event { ring }, bytes, written };
        Ok(EVENT.address())
    }

    /// Ends the reservation at an address. An event that is not sent still takes its room.
    pub(super) fn release(&mut self, event: u64, is_sent: bool) -> Result<(), Trap> {
        let Some(Kind::Event { ring }) = self.kind_at(event) else { return Err(Trap::Reservation) };
        let unmapped = Region::new(Kind::Unmapped, Vec::new());
        let Region { bytes, written, .. } =
            std::mem::replace(&mut self.regions[usize::from(EVENT.0)], unmapped);
        match is_sent {
            true if written.contains(&false) => return Err(Trap::UnfinishedEvent),
            true => self.ring(ring)?.submit(bytes),
            false => {}
        }
        Ok(())
    }

    /// The packet of the context at an address, for a helper that only some contexts have.
    pub(super) fn packet(&mut self, context: u64, allowed: &[Context]) -> Result<&mut [u8], Trap> {
        match self.kind_at(context) {
            Some(Kind::Context(context)) if allowed.contains(&context) => Ok(self.contents(PACKET)),
            _ => Err(Trap::WrongContext),
        }
    }

    pub(super) fn read(&mut self, start: u64, length: usize) -> Result<Vec<u8>, Trap> {
        let byte = |index| Ok(self.load_bytes::<1>(start.wrapping_add(index as u64))? as u8);
        (0..length).map(byte).collect()
    }

    pub(super) fn write(
        &mut self,
        start: u64,
        bytes: impl Iterator<Item = u8>,
    ) -> Result<(), Trap> {
        (0..).zip(bytes).try_for_each(|(index, byte)| {
            self.store_bytes::<1>(start.wrapping_add(index), byte.into())
        })
    }

    pub(super) fn contents(&mut self, region: RegionId) -> &mut [u8] {
        &mut self.regions[usize::from(region.0)].bytes
    }

    /// Prepares for a run, and returns the address of its context.
    pub(super) fn begin(&mut self, context: Context, packet: &[u8]) -> u64 {
        self.regions[usize::from(CONTEXT.0)] = Region::new(Kind::Context(context), Vec::new());
        self.firing = None;
        self.regions[usize::from(PACKET.0)] = Region::new(Kind::Packet, packet.to_vec());
        self.regions[usize::from(EVENT.0)] = Region::new(Kind::Unmapped, Vec::new());
        (self.held_lock, self.linear_bytes) = (None, packet.len());
        (0..MOST_FRAMES).for_each(|depth| self.leave_frame(depth));
        CONTEXT.address()
    }

    /// As [`Self::begin`], for a tracing program, whose context has these bytes.
    pub(super) fn begin_firing(&mut self, context: Context, bytes: Vec<u8>, firing: Firing) -> u64 {
        let address = self.begin(context, &[]);
        self.regions[usize::from(CONTEXT.0)].bytes = bytes;
        self.firing = Some(firing);
        address
    }

    pub(super) fn take_packet(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.regions[usize::from(PACKET.0)].bytes)
    }

    /// Maps a fresh frame, and returns its frame pointer.
    pub(super) fn enter_frame(&mut self, depth: usize) -> u64 {
        let frame = &mut self.regions[FIRST_FRAME + depth];
        frame.kind = Kind::Frame;
        frame.bytes.resize(FRAME_SIZE, 0);
        frame.written.resize(FRAME_SIZE, false);
        RegionId((FIRST_FRAME + depth) as u16).address() + FRAME_SIZE as u64
    }

    /// Lets the run read its frame from an address up, and find there what others have left.
    #[cold]
    pub(super) fn expose_frame(&mut self, lowest: u64) {
        let (region, offset) = split(lowest);
        let Some(frame) = self.regions.get_mut(region).filter(|it| it.kind == Kind::Frame) else {
            return;
        };
        for (byte, written) in frame.bytes.iter_mut().zip(&mut frame.written).skip(offset) {
            if !std::mem::replace(written, true) {
                *byte = LEFT_OVER;
            }
        }
    }

    /// The verifier demands alignment on the stack, except where a callee sees it as plain memory.
    #[inline(always)]
    fn check_reach<const N: usize>(&self, region: usize, offset: usize) -> Result<(), Trap> {
        let is_frame =
            |region| self.regions.get(region).is_some_and(|it: &Region| it.kind == Kind::Frame);
        if region == usize::from(PACKET.0) {
            let is_paged = |end| self.linear_bytes < end && end <= self.regions[region].bytes.len();
            return if is_paged(offset.wrapping_add(N)) { Err(Trap::NotLinear) } else { Ok(()) };
        }
        match !offset.is_multiple_of(N) && is_frame(region) && !is_frame(region + 1) {
            true => Err(Trap::Misaligned),
            false => Ok(()),
        }
    }

    pub(super) fn leave_frame(&mut self, depth: usize) {
        let frame = &mut self.regions[FIRST_FRAME + depth];
        frame.kind = Kind::Unmapped;
        frame.bytes.clear();
        frame.written.clear();
    }

    #[inline(always)]
    pub(super) fn load(&mut self, address: u64, width: Width) -> Result<u64, Trap> {
        match width {
            Width::Byte => self.load_bytes::<1>(address),
            Width::Half => self.load_bytes::<2>(address),
            Width::Word => self.load_bytes::<4>(address),
            Width::Double => self.load_bytes::<8>(address),
        }
    }

    #[inline(always)]
    pub(super) fn store(&mut self, address: u64, width: Width, value: u64) -> Result<(), Trap> {
        match width {
            Width::Byte => self.store_bytes::<1>(address, value),
            Width::Half => self.store_bytes::<2>(address, value),
            Width::Word => self.store_bytes::<4>(address, value),
            Width::Double => self.store_bytes::<8>(address, value),
        }
    }

    #[inline(always)]
    fn load_bytes<const N: usize>(&mut self, address: u64) -> Result<u64, Trap> {
        let (region, offset) = split(address);
        self.check_reach::<N>(region, offset)?;
        let region = self.regions.get(region).ok_or(Trap::NotMemory(address))?;
        let Some(bytes) = region.bytes.get(offset..).and_then(<[u8]>::first_chunk::<N>) else {
            return match region.kind {
                Kind::Context(context) if N == 4 => self.context_field(context, offset),
                Kind::Table(table) => Ok(widen(self.table_bytes::<N>(table, address)?)),
                _ => self.record_field::<N>(address).ok_or_else(|| region.miss(address)),
            };
        };
        if region.kind == Kind::Frame && region.written[offset..offset + N] != [true; N] {
            return Err(Trap::Uninitialised);
        }
        Ok(widen(bytes))
    }

    #[inline(always)]
    fn store_bytes<const N: usize>(&mut self, address: u64, value: u64) -> Result<(), Trap> {
        let (region, offset) = split(address);
        self.check_reach::<N>(region, offset)?;
        let region = self.regions.get_mut(region).ok_or(Trap::NotMemory(address))?;
        let Some(bytes) = region.bytes.get_mut(offset..).and_then(<[u8]>::first_chunk_mut::<N>)
        else {
            let Kind::Table(table) = region.kind else { return Err(region.miss(address)) };
            self.table_bytes::<N>(table, address)?.copy_from_slice(&value.to_le_bytes()[..N]);
            return Ok(());
        };
        match region.kind {
            Kind::Data { writable: false } | Kind::Context(_) => return Err(Trap::ReadOnly),
            Kind::Frame | Kind::Event { .. } => {
                region.written[offset..offset + N].copy_from_slice(&[true; N])
            }
            _ => {}
        }
        bytes.copy_from_slice(&value.to_le_bytes()[..N]);
        Ok(())
    }

    fn table_bytes<const N: usize>(
        &mut self,
        table: usize,
        address: u64,
    ) -> Result<&mut [u8; N], Trap> {
        let table = &mut self.tables[table];
        let (stride, size, offset) = (stride(table), table.value_size, split(address).1);
        let position = (offset / stride).checked_sub(1);
        let value = position.and_then(|at| table.value(at)).ok_or(Trap::NotMemory(address))?;
        let offset = offset % stride;
        let outside = Trap::OutOfBounds { region: "map value", offset: offset as i64, size };
        value.get_mut(offset..).and_then(<[u8]>::first_chunk_mut).ok_or(outside)
    }

    /// An aligned number in a tracepoint's record.
    #[cold]
    fn record_field<const N: usize>(&self, address: u64) -> Option<u64> {
        let record = &self.firing.as_ref().filter(|_| address.is_multiple_of(N as u64))?.record;
        let mut bytes = (0..N as u64).rev().map(|index| record.byte(address + index));
        bytes.try_fold(0, |high, low| Some(high << 8 | u64::from(low?)))
    }

    /// As in the kernel, a 32-bit read of `data` or `data_end` yields a whole pointer.
    fn context_field(&self, context: Context, offset: usize) -> Result<u64, Trap> {
        let length = self.regions[usize::from(PACKET.0)].bytes.len() as u64;
        let layout = context.packet().ok_or(Trap::ContextField)?;
        // A socket filter reaches its packet only through a helper.
        let has_pointers = context != Context::Socket;
        match offset as u32 {
            at if at == layout.data_at && has_pointers => Ok(PACKET.address()),
            at if at == layout.data_end_at && has_pointers => {
                Ok(PACKET.address() + self.linear_bytes as u64)
            }
            at if Some(at) == layout.length_at => Ok(length),
            _ => Err(Trap::ContextField),
        }
    }

    /// The address of a map's value for the key at an address, or zero.
    pub(super) fn look_up(&mut self, map: u64, key: u64) -> Result<u64, Trap> {
        if let Some(Kind::Array { entries }) = self.kind_at(map) {
            let index = self.load(key, Width::Word)?;
            return Ok(if index < entries.into() { map + ((index + 1) << OFFSET_BITS) } else { 0 });
        }
        let key_size = self.table(map)?.key_size;
        let key = self.read(key, key_size)?;
        let table = self.table(map)?;
        Ok(table.look_up(&key).map_or(0, |position| map + ((position + 1) * stride(table)) as u64))
    }
}

#[inline(always)]
fn widen<const N: usize>(bytes: &[u8; N]) -> u64 {
    let mut word = [0; 8];
    word[..N].copy_from_slice(bytes);
    u64::from_le_bytes(word)
}
