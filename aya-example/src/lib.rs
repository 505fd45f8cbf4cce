//! Loads `filter.sr` with Aya alone: sysr is needed only while this is built.

use aya::maps::HashMap;
use aya::programs::Xdp;
use aya::{Ebpf, EbpfLoader, include_bytes_aligned};

pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// What `build.rs` wrote.
pub static OBJECT: &[u8] = include_bytes_aligned!(concat!(env!("OUT_DIR"), "/filter.o"));

/// A program, a `param` and a map each have the name that they have in the source.
pub struct Filter(Ebpf);

impl Filter {
    pub fn load(port: u16) -> Result<Self> {
        let mut filter = Self(EbpfLoader::new().override_global("port", &port, true).load(OBJECT)?);
        filter.program()?.load()?;
        Ok(filter)
    }

    pub fn program(&mut self) -> Result<&mut Xdp> {
        Ok(self.0.program_mut("filter").ok_or("no program `filter`")?.try_into()?)
    }

    /// Each source port, with its count.
    pub fn dropped(&self) -> Result<Vec<(u16, u64)>> {
        let map = HashMap::try_from(self.0.map("dropped").ok_or("no map `dropped`")?)?;
        Ok(map.iter().collect::<std::result::Result<_, _>>()?)
    }
}
