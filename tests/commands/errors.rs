//! Each mistake gets a message that names it, and the right exit status.

use crate::support::{SYSR, finish, kernel_is_allowed, only_if, trial};
use crate::{Folder, trials};
use libtest_mimic::Trial;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::process::Command;

pub(crate) fn trials() -> Vec<Trial> {
    let mut all = trials![
        syntax_error,
        type_error,
        json_has_ranges_and_labels,
        missing_fuel,
        missing_file,
        wrong_argument,
        wrong_usage,
        no_main,
        extern_cannot_run,
        endless_run_is_capped,
        unrolling_has_a_size_limit,
        failed_build_keeps_the_old_object,
        build_never_overwrites_its_source,
        inspect_refuses_other_files,
        test_needs_sound_expect_lines,
        test_warns_of_near_misses,
        test_searches_folders,
        run_shows_the_parameters,
        an_object_goes_through_pipes,
        warnings_change_no_result,
        the_examples_give_no_warning,
        files_as_people_save_them,
        a_legacy_byte_in_an_import,
        standard_input,
        endless_input,
        an_import_cycle,
        a_closed_pipe_is_no_failure,
    ];
    let has_terminal = Command::new("script").arg("--version").output().is_ok();
    all.push(only_if(
        has_terminal,
        trial("colour_follows_the_terminal", colour_follows_the_terminal),
    ));
    all.push(only_if(
        has_terminal,
        trial("no_object_goes_to_a_terminal", no_object_goes_to_a_terminal),
    ));
    let can_lack_them =
        !kernel_is_allowed() || Folder::new().path(".").metadata().unwrap().uid() == 0;
    all.push(only_if(can_lack_them, trial("missing_privileges", missing_privileges)));
    all
}

const LOADER: &str = env!("CARGO_BIN_EXE_sysr-load");
const SOURCE_COMMANDS: [&str; 6] = ["run", "build", "eval", "unroll", "check", "test"];

fn syntax_error() {
    let folder = Folder::with("bad.sr", "def main : nat =\n  1 + * 2\n");
    for command in SOURCE_COMMANDS {
        folder
            .sysr(&format!("{command} bad.sr"))
            .exits(1)
            .prints("")
            .says("bad.sr:2:7")
            .says("1 + * 2");
    }
}

fn type_error() {
    let folder = Folder::with("bad.sr", "def main : nat = true\n");
    for command in SOURCE_COMMANDS {
        folder
            .sysr(&format!("{command} bad.sr"))
            .exits(1)
            .says("bad.sr:1:18")
            .says("bool")
            .says("nat");
    }
    let error = &folder.sysr("check --json bad.sr").exits(1).json()["errors"][0];
    assert_eq!(
        (&error["file"], &error["line"], &error["column"]),
        (&"bad.sr".into(), &1.into(), &18.into())
    );
}

fn json_has_ranges_and_labels() {
    let text = "def a : nat = * 1\ndef main : nat = (\"é\",\n  \"é\")\n";
    let folder = Folder::with("bad.sr", text);
    let range = |message: &str, [line, column, end_line, end_column]: [u32; 4]| {
        serde_json::json!({
            "message": message, "file": "bad.sr", "line": line, "column": column,
            "end_line": end_line, "end_column": end_column,
        })
    };
    let mut mismatch = range("mismatched types", [2, 18, 3, 7]);
    mismatch["hint"] =
        "the expected type comes from a signature, or from the code before this".into();
    mismatch["labels"] = serde_json::json!([
        range("expected `nat`, found `(_, _)`", [2, 18, 3, 7]),
        range("expected because of this", [2, 12, 2, 15]),
    ]);
    for command in ["check", "build", "run"] {
        let report = folder.sysr(&format!("{command} --json bad.sr")).exits(1).json();
        assert_eq!(
            report["errors"][0]["labels"][0],
            range("expected an expression", [1, 15, 1, 16])
        );
        assert_eq!(report["errors"][1], mismatch);
    }
    let report = folder.sysr("check --json absent.sr").exits(1).json();
    assert_eq!(report["errors"][0].get("labels"), None);
}

/// No fuel is enough for it.
const ENDLESS: &str = "sum : nat -> nat\nsum = \\x : nat sum . suc x\nmain : nat\nmain = sum . 0\n";

fn missing_fuel() {
    let folder = Folder::with("sum.rl", ENDLESS);
    for command in ["run", "build", "unroll", "eval --unrolled"] {
        folder
            .sysr(&format!("{command} sum.rl"))
            .exits(1)
            .says("`sum` is recursive and has no fuel")
            .says("--fuel");
    }
    folder.sysr("run sum.rl --fuel total=3").exits(1).says("`total`").says("`sum`");
}

fn missing_file() {
    let folder = Folder::with("uses.sr", "import \"absent.sr\"\ndef main : nat = 1\n");
    for command in SOURCE_COMMANDS.into_iter().chain(["inspect"]) {
        folder
            .sysr(&format!("{command} absent.sr"))
            .exits(1)
            .says("cannot read `absent.sr`: No such file");
    }
    folder.sysr("check uses.sr").exits(1).says("absent.sr").says("uses.sr:1:");
    folder.sysr("build gcd.sr -o absent/gcd.o").exits(1).says("cannot write `absent/gcd.o`");
}

fn wrong_argument() {
    let folder = Folder::with("pick.sr", "def main (x : u8) (b : bool) : u8 = if b then x else 0");
    for command in ["eval", "run --on vm"] {
        let refused =
            |arguments| folder.sysr(&format!("{command} pick.sr {arguments}")).exits(1).prints("");
        refused("1").says("`main` takes 2 arguments, not 1");
        refused("1 true 3").says("`main` takes 2 arguments, not 3");
        refused("256 true").says("argument 1 of `main` has type `u8`, which cannot hold `256`");
        refused("-1 true").says("cannot hold `-1`");
        refused("1 0").says("argument 2 of `main` has type `bool`");
        refused("1x true").says("argument 1 of `main`, `1x`, is not a value");
    }
}

fn wrong_usage() {
    let folder = Folder::new();
    folder.sysr("").exits(2).says("Usage");
    folder.sysr("run").exits(2).says("<FILE>");
    folder.sysr("run sum.rl --fuel lots").exits(2).says("`lots` is not a number");
    folder.sysr("run sum.rl --on moon").exits(2).says("kernel");
    folder.sysr("build sum.rl --emit nothing").exits(2).says("unrolled");
}

fn no_main() {
    let folder = Folder::new();
    for command in ["run", "eval"] {
        folder.sysr(&format!("{command} vlan_filter.sr")).exits(1).says("has no `main`");
    }
}

fn extern_cannot_run() {
    let folder = Folder::with("open.sr", "extern def ask : nat -> nat\ndef main : nat = ask 1");
    folder.sysr("eval open.sr").exits(1).says("`ask` is `extern`");
    folder.sysr("build open.sr").exits(1).says("`ask`");
}

fn endless_run_is_capped() {
    let folder =
        Folder::with("spin.sr", "def spin (n : nat) : nat = spin n\ndef main : nat = spin 0");
    folder.sysr("eval --max-steps 1000 spin.sr").exits(1).says("no answer after 1000 steps");
}

fn unrolling_has_a_size_limit() {
    let folder = Folder::with("fib.sr", include_str!("../cases/fib.sr"));
    folder.sysr("unroll --literal fib.sr").exits(1).prints("").says("more than").says("`fib`");
    folder.sysr("unroll --fuel fib=4000000000 fib.sr").exits(1).prints("").says("less fuel");
    let name = "f".repeat(100_000);
    folder.write(
        "long.sr",
        format!("def {name} (n : nat) : nat = {name} n\ndef main : nat = {name} 0"),
    );
    folder.sysr("unroll --fuel 100000 long.sr").exits(1).prints("").says("more than 512 MiB");
}

fn failed_build_keeps_the_old_object() {
    let folder = Folder::with("sum.o", "old");
    folder.write("sum.rl", ENDLESS);
    folder.sysr("build sum.rl").exits(1).says("has no fuel");
    folder.sysr("build sum.rl --fuel 100 --run-limit 1").exits(1).says("the limit is 1");
    for broken in [&b"def main"[..], b"def main : nat = true", b"\xff"] {
        folder.write("sum.sr", broken);
        folder.sysr("build sum.sr").exits(1);
    }
    // The write itself fails, as it would on a full disk.
    let script = format!("trap '' XFSZ; ulimit -f 1; exec '{SYSR}' build gcd.sr -o sum.o");
    finish(folder.command("sh", "-c").arg(script)).exits(1).says("cannot write `sum.o`");
    assert_eq!(folder.read("sum.o"), b"old");
}

fn build_never_overwrites_its_source() {
    let folder = Folder::new();
    let before = folder.read("gcd.sr");
    folder.sysr("build gcd.sr -o ./gcd.sr").exits(1).says("would destroy the input `gcd.sr`");
    let input = std::fs::File::open(folder.path("gcd.sr")).unwrap();
    finish(folder.command(SYSR, "build - -o gcd.sr").stdin(input)).exits(1).says("`<stdin>`");
    assert_eq!(folder.read("gcd.sr"), before);
}

fn inspect_refuses_other_files() {
    Folder::new().sysr("inspect gcd.sr").exits(1).says("not a sysr object").says("`sysr build`");
}

fn test_needs_sound_expect_lines() {
    let refused = |lines: &str| {
        let folder = Folder::with("id.sr", &format!("def main (n : nat) : nat = n\n{lines}"));
        folder.sysr("test id.sr").exits(1)
    };
    refused("").says("has no `-- expect:` line");
    refused("-- expect: 1 -> 1").says("there is no `=>`").says("id.sr:2:1");
    refused("-- expect: 1 2 => 1").says("takes 1 argument, not 2");
    refused("-- expect: 1 => 1; seen = 2").says("no global named `seen`");
    refused("-- expect: packet 00 => Pass").says("no hook");
    refused("-- expect: 1 => 1; packet 00").says("`main` has no packet");
    refused("-- expect: 1 => 1; lost m = 0").says("no map named `m`");
    refused("var n : u8 = 0\n-- expect: n = 256; 1 => 1").says("fits `u8`").says("id.sr:3:1");
    refused("@kprobe(\"f\") def f (c : Probe) : unit = ()\n-- expect: f packet 00 => Pass")
        .says("needs the kernel");
}

fn test_warns_of_near_misses() {
    let test = |lines: &str| {
        let text = format!("def main (n : nat) : nat = n {lines}\n-- expect: 1 => 1");
        Folder::with("id.sr", &text).sysr("test id.sr --on vm").exits(0)
    };
    for line in
        ["Expect: 2 => 9", "expect 3 => 9", "expected: 5 => 9", "expcet: 1 => 2", "expect : 1"]
    {
        test(&format!("\n-- {line}"))
            .says("warning: this comment is not an expect")
            .says("id.sr:2:1");
    }
    test("-- expect: 1 => 2").says("id.sr:1:30");
    let prose = "\n-- Expects a number.\n-- Expected: any.\n-- So 1 => 1.\n-- -- expect: 1 => 2";
    assert_eq!(test(prose).stderr, "");
    assert_eq!(test("+ 0 * Str.len (\"-- expect: 1 => 2\" : string)").stderr, "");
}

fn test_searches_folders() {
    let folder = Folder::new();
    std::fs::create_dir_all(folder.path("src/deep")).unwrap();
    folder.write("src/shared.sr", "def one : nat = 1");
    folder.sysr("test src").exits(1).says("no file under `src` has an `-- expect:` line");
    folder.write("src/a.sr", "import \"shared.sr\" def main : nat = Shared.one\n-- expect: => 1");
    folder.write("src/deep/b.rl", "main : nat\nmain = 2\n-- expect: => 2");
    let held = "ok, 1 of 1 lines hold (interpreter, vm)";
    let expected = format!("src/a.sr: {held}\nsrc/deep/b.rl: {held}\n");
    folder.sysr("test src --on vm").exits(0).prints(&expected);
}

fn run_shows_the_parameters() {
    let folder = Folder::with("id.sr", "def main (port : u16) : u16 = port");
    folder.sysr("run id.sr").exits(1).says("takes 1 argument, not 0").says("(port : u16)");
    let summary = folder.sysr("fuzz id.sr --count 1 --on vm").exits(0).stdout;
    assert!(summary.contains("ok: 1 run in"), "{summary}");
}

fn an_object_goes_through_pipes() {
    let folder = Folder::new();
    let shell = |script: String| finish(folder.command("sh", "-c").arg(script));
    let build = format!("'{SYSR}' build gcd.sr -o -");
    shell(format!("{build} | '{LOADER}' run - 4 6 --on vm")).exits(0).prints("2\n");
    let listing = shell(format!("{build} | '{SYSR}' inspect -")).exits(0).stdout;
    folder.sysr("build gcd.sr").exits(0);
    folder.sysr("inspect gcd.o").prints(&listing);
    folder
        .sysr("build gcd.sr --emit core -o -")
        .prints(&folder.sysr("build gcd.sr --emit core").stdout);
    folder.sysr("build gcd.sr -o - --json").exits(1).says("cannot share standard output");
    shell(format!("'{SYSR}' inspect - < gcd.sr")).exits(1).says("`<stdin>`").says("`sysr build`");
    assert!(!folder.path("-").exists());
}

fn warnings_change_no_result() {
    let folder = Folder::with("idle.sr", "def main : nat = let x = 1 in 2\n-- expect: => 2\n");
    for command in SOURCE_COMMANDS {
        folder.sysr(&format!("{command} idle.sr")).exits(0).says("warning: `x` is never used");
    }
    folder.sysr("eval idle.sr").prints("2\n");
}

fn the_examples_give_no_warning() {
    let folder = Folder::new();
    for example in std::fs::read_dir("examples").unwrap().map(|file| file.unwrap().path()) {
        if example.is_file() {
            let name = example.file_name().unwrap().display();
            assert_eq!(folder.sysr(&format!("build --emit core {name}")).exits(0).stderr, "");
        }
    }
}

fn files_as_people_save_them() {
    let folder = Folder::new();
    let root = "-- Größe\rimport \"TWO.RL\"\rdef main : nat =\r\tTWO.main\r-- expect: => 2";
    let import = "\u{feff}main : nat\r\nmain = 2 -- two\r\n";
    folder.write("ROOT.SR", Vec::from_iter(root.encode_utf16().flat_map(u16::to_be_bytes)));
    folder.write("TWO.RL", Vec::from_iter(import.encode_utf16().flat_map(u16::to_le_bytes)));
    for command in SOURCE_COMMANDS {
        folder.sysr(&format!("{command} ROOT.SR")).exits(0);
    }
    folder.sysr("eval ROOT.SR").prints("2\n");
    folder.sysr("eval TWO.RL").prints("2\n");
}

fn a_legacy_byte_in_an_import() {
    let folder = Folder::with("root.sr", "import \"old.sr\" def main : nat = Str.len Old.name");
    folder.write("old.sr", b"-- caf\xe9\ndef name : string = \"cafe\"");
    folder.sysr("eval root.sr").exits(0).prints("4\n");
    folder.write("old.sr", b"-- caf\xe9\ndef name : string = \"caf\xe9\"");
    folder.sysr("eval root.sr").exits(1).says("0xE9 is not UTF-8").says("old.sr:2:25");
}

fn standard_input() {
    let folder = Folder::with("next.sr", "import \"gcd.sr\" def main : nat = 1\n-- expect: => 1");
    let piped = |arguments: &str, file| {
        let input = std::fs::File::open(folder.path(file)).unwrap();
        finish(folder.command(SYSR, arguments).stdin(input))
    };
    for command in SOURCE_COMMANDS {
        let output = if command == "build" { "-o next.o" } else { "" };
        piped(&format!("{command} - {output}"), "next.sr").exits(0);
    }
    assert!(piped("check -", "next.sr").stdout.starts_with("<stdin>: well typed\n"));
    piped("test - --on vm", "next.sr").prints("<stdin>: ok, 1 of 1 lines hold (interpreter, vm)\n");
    piped("build -", "next.sr").exits(1).says("add `-o OBJ`");
    piped("eval -", "sum.rl").exits(0).prints("7\n");
    folder.write("bad.sr", "def main : nat = true");
    piped("check -", "bad.sr").exits(1).says("<stdin>:1:18");
}

fn endless_input() {
    let folder = Folder::with("root.sr", "import \"/dev/zero\"");
    for file in ["/dev/zero", "root.sr"] {
        folder
            .sysr(&format!("check {file}"))
            .exits(1)
            .says("`/dev/zero` is too large")
            .says("64 MiB");
    }
}

fn an_import_cycle() {
    let folder = Folder::with("a.sr", "import \"b.sr\"");
    folder.write("b.sr", "import \"a.sr\"");
    for command in SOURCE_COMMANDS {
        folder.sysr(&format!("{command} a.sr")).exits(1).says("a.sr -> b.sr -> a.sr");
    }
}

fn a_closed_pipe_is_no_failure() {
    let folder = Folder::new();
    folder.sysr("build gcd.sr").exits(0);
    let closed = || std::io::pipe().unwrap().1;
    for (program, arguments) in [
        (SYSR, "--help"),
        (SYSR, "unroll gcd.sr"),
        (SYSR, "check --json gcd.sr"),
        (SYSR, "inspect gcd.o"),
        (LOADER, "--help"),
        (LOADER, "run gcd.o 4 6 --on vm"),
    ] {
        assert_eq!(finish(folder.command(program, arguments).stdout(closed())).exits(0).stderr, "");
    }
    finish(folder.command(SYSR, "check absent.sr").stderr(closed())).exits(1);
}

fn colour_follows_the_terminal() {
    let folder = Folder::with("bad.sr", "def main : nat = true");
    folder.write("idle.sr", "def main : nat = let x = 1 in 2");
    for file in ["bad.sr", "idle.sr"] {
        let is_coloured = |terminal, no_colour| {
            let mut script = folder.command("script", "-q /dev/null -c");
            script.arg(format!("'{SYSR}' check {file}")).env("TERM", terminal);
            let shown = finish(script.env("NO_COLOR", no_colour)).stdout;
            assert!(shown.contains(&format!("{file}:1:")), "{shown}");
            shown.contains('\x1b')
        };
        assert!(is_coloured("xterm", "") && !is_coloured("xterm", "1") && !is_coloured("dumb", ""));
        assert!(!folder.sysr(&format!("check {file}")).stderr.contains('\x1b'));
    }
}

fn no_object_goes_to_a_terminal() {
    let folder = Folder::new();
    let mut script = folder.command("script", "-q /dev/null -c");
    let shown = finish(script.arg(format!("'{SYSR}' build gcd.sr -o -"))).stdout;
    assert!(shown.starts_with("error: an object is binary"), "{shown}");
}

fn missing_privileges() {
    const NOBODY: u32 = 65534;
    let folder = Folder::new();
    // Another user may be unable to reach the build folder. `cp` makes the copy because a file
    // that this process had open for writing could leak into another test's child, and be busy.
    finish(folder.command("cp", "").args([SYSR, "sysr"])).exits(0);
    for name in [".", "sysr", "sum.rl"] {
        std::fs::set_permissions(folder.path(name), PermissionsExt::from_mode(0o755)).unwrap();
    }
    let unprivileged = |arguments| {
        let mut command = folder.command(folder.path("sysr"), arguments);
        if kernel_is_allowed() {
            command.uid(NOBODY).gid(NOBODY);
        }
        finish(&mut command)
    };
    unprivileged("run sum.rl --fuel 3 --on kernel")
        .exits(1)
        .prints("")
        .says("needs root")
        .says("--on vm");
    unprivileged("run sum.rl --fuel 3").exits(0).prints("7\n").says("built-in VM");
}
