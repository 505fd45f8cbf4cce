//! Asks the kernel what it takes. No code of sysr's has a part in the answer, or a regression
//! there would turn the tests that show it into ignored ones.
#![allow(unsafe_code)]

use aya_obj::generated::{bpf_attach_type, bpf_attr, bpf_cmd, bpf_prog_type};
use std::io;
use std::os::fd::{FromRawFd, OwnedFd};

/// Loads and at once drops a program that returns zero. It is never attached. A program that is
/// loaded for one kernel function has a `target`, with that function's BTF id.
pub(crate) fn load_empty_program(
    kind: bpf_prog_type,
    target: Option<(bpf_attach_type, u32)>,
) -> io::Result<()> {
    const RETURN_ZERO: &[u64] = &[0xb7, 0x95];
    // SAFETY: the attributes hold only integers. The kernel reads two instructions and a terminated
    // string, and makes a descriptor that nothing else owns.
    unsafe {
        let mut attributes: bpf_attr = std::mem::zeroed();
        let program = &mut attributes.__bindgen_anon_3;
        program.prog_type = kind as u32;
        (program.insns, program.insn_cnt) = (RETURN_ZERO.as_ptr() as u64, RETURN_ZERO.len() as u32);
        program.license = c"GPL".as_ptr() as u64;
        if let Some((hook, function)) = target {
            (program.expected_attach_type, program.attach_btf_id) = (hook as u32, function);
        }
        let command = bpf_cmd::BPF_PROG_LOAD as libc::c_long;
        let loaded =
            libc::syscall(libc::SYS_bpf, command, &raw mut attributes, size_of::<bpf_attr>());
        drop(OwnedFd::from_raw_fd(nix::errno::Errno::result(loaded)? as i32));
    }
    Ok(())
}
