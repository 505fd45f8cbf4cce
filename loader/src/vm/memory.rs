//! The VM's address space. The top 16 bits of an address pick a region, and the rest are an
//! offset in it, so an access that strays from its region meets no other.

use crate::instruction::Width;
use crate::object::MOST_FRAMES;

const OFFSET_BITS: u32 = 48;
const FRAME_SIZE: usize = 512;
const CONTEXT: RegionId = RegionId(1);
const PACKET: RegionId = RegionId(2);
const FIRST_FRAME: usize = 3;

/// What a program did that the verifier forbids.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(super) enum Trap {
    #[error("it reaches outside the {region}, at offset {offset} of {size} bytes")]
    OutOfBounds { region: &'static str, offset: i64, size: usize },
    #[error("{0:#x} is not the address of memory")]
    NotMemory(u64),
    #[error("it reads stack that was never written")]
    Uninitialised,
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
    #[error("calls nest more than {MOST_FRAMES} deep")]
    TooDeep,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct RegionId(pub(super) u16);

impl RegionId {
    pub(super) fn address(self) -> u64 {
        u64::from(self.0) << OFFSET_BITS
    }
}

/// The structure that a program is given.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Context {
    Xdp,
    SocketBuffer,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// The null page, or the frame of a function that is not running.
    Unmapped,
    Context(Context),
    Packet,
    Frame,
    Data {
        writable: bool,
    },
    /// Has no bytes: its values are the regions that follow it.
    Array {
        entries: u32,
    },
}

struct Region {
    kind: Kind,
    bytes: Vec<u8>,
    /// For a frame, whether each byte has been written.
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
            Kind::Data { .. } => "map value",
            Kind::Context(_) => return Trap::ContextField,
            Kind::Unmapped | Kind::Array { .. } => return Trap::NotMemory(address),
        };
        Trap::OutOfBounds { region, offset: split(address).1 as i64, size: self.bytes.len() }
    }
}

pub(super) struct Memory {
    regions: Vec<Region>,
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
        Self { regions: (0..FIRST_FRAME + MOST_FRAMES).map(empty).collect() }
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

    pub(super) fn contents(&mut self, region: RegionId) -> &mut [u8] {
        &mut self.regions[usize::from(region.0)].bytes
    }

    /// Prepares for a run, and returns the address of its context.
    pub(super) fn begin(&mut self, context: Context, packet: &[u8]) -> u64 {
        self.regions[usize::from(CONTEXT.0)].kind = Kind::Context(context);
        self.regions[usize::from(PACKET.0)] = Region::new(Kind::Packet, packet.to_vec());
        (0..MOST_FRAMES).for_each(|depth| self.leave_frame(depth));
        CONTEXT.address()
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

    pub(super) fn leave_frame(&mut self, depth: usize) {
        let frame = &mut self.regions[FIRST_FRAME + depth];
        frame.kind = Kind::Unmapped;
        frame.bytes.clear();
        frame.written.clear();
    }

    #[inline(always)]
    pub(super) fn load(&self, address: u64, width: Width) -> Result<u64, Trap> {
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
    fn load_bytes<const N: usize>(&self, address: u64) -> Result<u64, Trap> {
        let (region, offset) = split(address);
        let region = self.regions.get(region).ok_or(Trap::NotMemory(address))?;
        let Some(bytes) = region.bytes.get(offset..).and_then(<[u8]>::first_chunk::<N>) else {
            return match region.kind {
                Kind::Context(context) if N == 4 => self.context_field(context, offset),
                _ => Err(region.miss(address)),
            };
        };
        if region.kind == Kind::Frame && region.written[offset..offset + N] != [true; N] {
            return Err(Trap::Uninitialised);
        }
        let mut word = [0; 8];
        word[..N].copy_from_slice(bytes);
        Ok(u64::from_le_bytes(word))
    }

    #[inline(always)]
    fn store_bytes<const N: usize>(&mut self, address: u64, value: u64) -> Result<(), Trap> {
        let (region, offset) = split(address);
        let region = self.regions.get_mut(region).ok_or(Trap::NotMemory(address))?;
        let Some(bytes) = region.bytes.get_mut(offset..).and_then(<[u8]>::first_chunk_mut::<N>)
        else {
            return Err(region.miss(address));
        };
        match region.kind {
            Kind::Data { writable: false } => return Err(Trap::ReadOnly),
            Kind::Frame => region.written[offset..offset + N].copy_from_slice(&[true; N]),
            _ => {}
        }
        bytes.copy_from_slice(&value.to_le_bytes()[..N]);
        Ok(())
    }

    /// As in the kernel, a 32-bit read of `data` or `data_end` yields a whole pointer.
    fn context_field(&self, context: Context, offset: usize) -> Result<u64, Trap> {
        let length = self.regions[usize::from(PACKET.0)].bytes.len() as u64;
        match (context, offset) {
            (Context::Xdp, 0) | (Context::SocketBuffer, 76) => Ok(PACKET.address()),
            (Context::Xdp, 4) | (Context::SocketBuffer, 80) => Ok(PACKET.address() + length),
            (Context::SocketBuffer, 0) => Ok(length),
            _ => Err(Trap::ContextField),
        }
    }

    /// The address of a map's value for the key at an address, or zero.
    pub(super) fn look_up(&self, map: u64, key: u64) -> Result<u64, Trap> {
        let (region, offset) = split(map);
        let kind = self.regions.get(region).map(|region| region.kind);
        let (Some(Kind::Array { entries }), 0) = (kind, offset) else {
            return Err(Trap::NotAMap);
        };
        let index = self.load(key, Width::Word)?;
        Ok(if index < entries.into() { map + ((index + 1) << OFFSET_BITS) } else { 0 })
    }
}
