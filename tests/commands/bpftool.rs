//! Objects through libbpf, by the documented calling convention and none of our own loader.

use crate::support::{finish, kernel_is_allowed, only_if};
use crate::{Folder, trials};
use libtest_mimic::Trial;
use std::process::Command;

pub(crate) fn trials() -> Vec<Trial> {
    let succeeds = |program, arguments: [&str; 2]| {
        Command::new(program).args(arguments).output().is_ok_and(|done| done.status.success())
    };
    let can_run = kernel_is_allowed()
        && succeeds("bpftool", ["-j", "version"])
        && succeeds("unshare", ["-m", "true"]);
    let all = trials![bpftool_runs_main, bpftool_runs_a_hook];
    all.into_iter().map(|trial| only_if(can_run, trial)).collect()
}

/// The pin is on a file system that goes away with the shell's mount namespace.
const LOAD_AND_RUN: &str = "mkdir -p pins && mount -t bpf bpf pins \
    && bpftool prog load program.o pins/program \
    && bpftool -j prog run pinned pins/program data_in in data_out out";

/// What the program returned, and the packet that it left.
fn run(folder: &Folder, packet: &[u8]) -> (u64, Vec<u8>) {
    folder.write("in", packet);
    let done = finish(folder.command("unshare", "-m sh -c").arg(LOAD_AND_RUN)).exits(0);
    (done.json()["retval"].as_u64().unwrap(), folder.read("out"))
}

fn bpftool_runs_main() {
    let folder = Folder::new();
    let packet = [0, 0, 1071, 462, 0].map(u64::to_le_bytes).concat();
    folder.sysr("build gcd.sr -o program.o").exits(0);
    let (status, out) = run(&folder, &packet);
    assert_eq!((status, &out[32..]), (0, &21u64.to_le_bytes()[..]));

    folder.sysr("build gcd.sr -o program.o --fuel gcd=2").exits(0);
    let (status, _) = run(&folder, &packet);
    let sites = &folder.sysr("inspect --json program.o").exits(0).json()["fault_sites"];
    assert_eq!(sites[status as usize - 1]["kind"], "out of fuel");
}

fn bpftool_runs_a_hook() {
    const XDP_DROP: u64 = 1;
    const XDP_PASS: u64 = 2;
    let folder = Folder::new();
    folder.sysr("build vlan_filter.sr -o program.o").exits(0);
    let tagged =
        |ether_type: u16| [&[0; 12][..], &[0x81, 0, 0, 1], &ether_type.to_be_bytes()].concat();
    assert_eq!(run(&folder, &tagged(0x0800)).0, XDP_PASS);
    assert_eq!(run(&folder, &tagged(0x86dd)).0, XDP_DROP);
}
