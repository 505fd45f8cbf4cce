//! What neither Aya nor the standard library offers.
#![allow(unsafe_code)]

use crate::Fallible;
use aya::maps::MapData;
use aya_obj::generated::{bpf_attr, bpf_cmd};
use rustix::process::{Signal, set_parent_process_death_signal};
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::process::CommandExt;
use std::process::Command;

/// Hands the contents of a data section to `edit`, and writes them back. Aya reads only values
/// whose size is known at compile time.
pub(crate) fn edit_section<T>(map: &MapData, edit: impl FnOnce(&mut [u8]) -> T) -> Fallible<T> {
    let info = map.info()?;
    if info.map_type()? != aya::maps::MapType::Array {
        return Err("a data section is an array".into());
    }
    let mut contents = vec![0; info.value_size() as usize];
    let transfer = |command: bpf_cmd, contents: &mut [u8]| {
        let index = 0u32;
        // SAFETY: zero is valid for every field. The pointers are to a key and a value of the sizes
        // that this array has, and both outlive the call.
        let result = unsafe {
            let mut request: bpf_attr = std::mem::zeroed();
            request.__bindgen_anon_2.map_fd = map.fd().as_fd().as_raw_fd() as u32;
            request.__bindgen_anon_2.key = &raw const index as u64;
            request.__bindgen_anon_2.__bindgen_anon_1.value = contents.as_mut_ptr() as u64;
            libc::syscall(libc::SYS_bpf, command as u32, &raw mut request, size_of::<bpf_attr>())
        };
        if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
    };
    transfer(bpf_cmd::BPF_MAP_LOOKUP_ELEM, &mut contents)?;
    let result = edit(&mut contents);
    transfer(bpf_cmd::BPF_MAP_UPDATE_ELEM, &mut contents)?;
    Ok(result)
}

/// A loader that is stopped would else keep its programs attached after the benchmark is killed.
pub(crate) fn end_with_parent(command: &mut Command) -> &mut Command {
    // SAFETY: the closure makes one system call, and allocates nothing.
    unsafe { command.pre_exec(|| Ok(set_parent_process_death_signal(Some(Signal::KILL))?)) }
}
