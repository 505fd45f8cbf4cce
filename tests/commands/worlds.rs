//! Expect lines that state a world, as `sysr test` takes them.

use crate::Folder;
use libtest_mimic::Trial;

pub(crate) fn trials() -> Vec<Trial> {
    crate::trials![
        a_slip_in_a_world_is_an_error,
        a_line_that_fails_says_so,
        any_line_may_state_the_clock
    ]
}

const PROBE: &str = "@kernel(\"file\") type File = { f_flags : u32 } var seen : u64 = 0
@kprobe(\"f\") def f (c : Probe) : unit = seen := Probe.arg0 c";

fn a_slip_in_a_world_is_an_error() {
    for (input, complaint) in [
        ("fires with result 1", "`@kprobe` sees no result"),
        ("fires { fd = 1 }", "no field `fd` for `f`"),
        ("fires with struct inode 8 { }", "no record is declared as `@kernel(\"inode\")`"),
        ("fires with struct file 8 { f_flags = \"\" }", "`f_flags` of `file` is a number"),
        ("fires with offset file.f_flags 8", "not an embedded structure"),
        ("fires with pdi 7", "`pdi` is not a fact"),
        ("g fires", "no hook named `g`"),
    ] {
        let folder = Folder::with("t.sr", &format!("{PROBE}\n-- expect: {input} => ()"));
        folder.sysr("test t.sr").exits(1).says(complaint).says("t.sr:3:1");
    }
    let folder = Folder::with("t.sr", "def main : nat = 1\n-- expect: with pid 7 => 1");
    folder.sysr("test t.sr").exits(1).says("only a tracing hook has a `pid`");
}

fn a_line_that_fails_says_so() {
    let text = format!("{PROBE}\n-- expect: fires with arg0 7 => (); seen = 8");
    Folder::with("t.sr", &text).sysr("test t.sr").exits(3).prints(
        "t.sr:3: expected `(); seen = 8`, but the interpreter gave `(); seen = 7`\n\
         t.sr:3: expected `(); seen = 8`, but the vm gave `(); seen = 7`\n\
         t.sr: FAILED, 0 of 1 lines hold (interpreter, vm)\n",
    );
}

fn any_line_may_state_the_clock() {
    let text =
        "def main : u64 = Time.now () + 10 * Time.now () + 100 * Time.now () + Cpu.id () as u64
        -- expect: with time 1 2, cpu 4000 => 4221
        -- expect: => 0";
    Folder::with("t.sr", text).sysr("test t.sr --on vm").exits(0);
}
