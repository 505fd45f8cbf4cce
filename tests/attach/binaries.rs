//! A uprobe goes on the code that the traced process really runs.

use crate::bench::*;
use crate::subjects::*;

crate::tests![
    gcc_an_absolute_link_is_followed_in_the_processs_mounts,
    gcc_a_replaced_library_is_probed_as_it_was_loaded,
    gcc_a_process_with_an_earlier_copy_is_pointed_out,
    gcc_a_file_that_is_not_loaded_is_pointed_out,
    gcc_every_version_of_a_symbol_is_probed,
    gcc_a_version_that_wraps_another_is_seen_once,
    gcc_an_indirect_function_is_refused,
    gcc_a_specialised_copy_is_pointed_out,
    gcc_calls_are_seen_after_the_main_thread_has_ended,
    gcc_a_probe_that_ends_with_the_main_thread_is_pointed_out,
];

/// The arguments of the calls that `caller.c` makes.
const CALLS: [u64; 3] = [1, 2, 3];

fn build_plain_caller(flags: &str) {
    build_library("work.c", "");
    build_caller(flags);
}

fn caller() -> Spawned {
    Spawned::waiting("exec ./caller")
}

fn here() -> String {
    std::env::current_dir().unwrap().to_str().unwrap().into()
}

fn gcc_an_absolute_link_is_followed_in_the_processs_mounts(bench: &Bench) {
    build_plain_caller("");
    // Outside, the link leads to a file that has the function too.
    shell(
        "mkdir box; cp libwork.so box/; ln -s $PWD/box/libwork.so link.so; ln -s $PWD/box folder",
    );
    let contained = "mount -t tmpfs none box; cp caller libwork.so box/; exec box/caller";
    for path in ["link.so", "folder/libwork.so"] {
        bench.build(&argument_probe(&format!("{}/{path}:work", here())));
        let subject = Spawned::waiting(&format!("exec unshare -m sh -c '{contained}'"));
        assert_eq!(trace(subject, "").without_warnings().events(), CALLS);
    }
}

fn gcc_a_replaced_library_is_probed_as_it_was_loaded(bench: &Bench) {
    build_plain_caller("");
    // The function lies elsewhere in the new file.
    shell("mv libwork.so old");
    compile(
        "echo 'int pad(int n) { return n * n; }' > pad.c; gcc -shared -fPIC pad.c \"$SRC/work.c\" -o new",
    );
    bench.build(&argument_probe("libwork:work"));
    let copied = "cp old libwork.so";
    let linked = "cp old libwork.so.1; ln -s libwork.so.1 libwork.so";
    for (install, upgrade) in [
        (copied, "rm libwork.so; cp new libwork.so"),
        (copied, "rm libwork.so"),
        (copied, "mv libwork.so libwork.so.old; cp new libwork.so"),
        (linked, "cp new libwork.so.2; ln -sf libwork.so.2 libwork.so; rm libwork.so.1"),
    ] {
        for flags in ["", "--binary ./libwork.so", "--binary $PWD/libwork.so"] {
            shell(&format!("rm -f libwork.so*; {install}"));
            let subject = caller();
            shell(upgrade);
            assert_eq!(
                trace(subject, flags).without_warnings().events(),
                CALLS,
                "{upgrade} {flags}"
            );
        }
    }
}

fn gcc_a_process_with_an_earlier_copy_is_pointed_out(bench: &Bench) {
    build_plain_caller("");
    bench.build(&argument_probe("./libwork.so:work"));
    let subject = caller();
    assert_eq!(load("attach a.o --dry-run").exits(0).stderr, "");
    shell("cp libwork.so new; mv new libwork.so");
    let warning = load("attach a.o --dry-run").exits(0).stderr;
    let start = format!("warning: process {} runs an earlier copy", subject.0.id());
    assert!(warning.starts_with(&start) && warning.contains("help: restart it"), "{warning}");
}

fn gcc_a_file_that_is_not_loaded_is_pointed_out(bench: &Bench) {
    build_plain_caller("");
    shell("mkdir other; cp libwork.so other/");
    bench.build(&argument_probe("other/libwork.so:work"));
    trace(caller(), "").warns(&["has not loaded `other/libwork.so`", "--binary"]);
    let cure = format!("--binary {}/libwork.so", here());
    Report::of("attach a.o -- ./caller").warns(&["never loaded `other/libwork.so`", &cure]);
    assert_eq!(
        Report::of(&format!("attach a.o {cure} -- ./caller")).without_warnings().events(),
        CALLS
    );
}

fn build_versions(flags: &str, bound_to: &str) {
    shell("echo 'OLD {}; NEW {} OLD;' > versions");
    build_library("versions.c", &format!("-Wl,--version-script=versions {flags}"));
    build_caller(&format!("-DVERSION='\"{bound_to}\"'"));
}

fn gcc_every_version_of_a_symbol_is_probed(bench: &Bench) {
    bench.build(&argument_probe("./libwork.so:work"));
    for (flags, version) in [("", "OLD"), ("", "NEW"), ("-s", "OLD"), ("-DSAME", "OLD")] {
        build_versions(flags, version);
        assert_eq!(trace(caller(), "").without_warnings().events(), CALLS, "{flags} {version}");
    }
    build_versions("", "OLD");
    for (symbol, calls) in [("work@OLD", &CALLS[..]), ("work@NEW", &[])] {
        bench.build(&argument_probe(&format!("./libwork.so:{symbol}")));
        assert_eq!(trace(caller(), "").events(), calls, "{symbol}");
    }
    bench.build(&argument_probe("./libwork.so:work@NONE"));
    refused("attach a.o -- ./caller", &["no function `work@NONE`", "work@OLD", "work@NEW"]);
}

fn gcc_a_version_that_wraps_another_is_seen_once(bench: &Bench) {
    bench.build(&argument_probe("./libwork.so:work"));
    // A call through the linkage table, one through a slot, a direct call, and a jump.
    for flags in ["", "-fno-plt", "-Wl,-Bsymbolic", "-O2 -Wl,-Bsymbolic"] {
        build_versions(&format!("-DWRAPS {flags}"), "NEW");
        assert_eq!(Report::of("attach a.o -- ./caller").without_warnings().events(), CALLS);
        build_versions(&format!("-DWRAPS {flags}"), "OLD");
        let report = Report::of("attach a.o -- ./caller").warns(&["`work@OLD` is probed"]);
        assert_eq!(report.events(), CALLS, "{flags}");
    }
    let warning = load("attach a.o --dry-run").exits(0).stderr;
    assert!(warning.contains("`work@OLD` is seen only as the call of `work@NEW`"), "{warning}");
}

fn gcc_an_indirect_function_is_refused(bench: &Bench) {
    build_versions("-DINDIRECT", "NEW");
    bench.build(&argument_probe("./libwork.so:work"));
    refused("attach a.o -- ./caller", &["only picks an implementation", "work_plain"]);
    bench.build(&argument_probe("./libwork.so:work_plain"));
    assert_eq!(Report::of("attach a.o -- ./caller").events(), CALLS);
}

fn gcc_a_specialised_copy_is_pointed_out(bench: &Bench) {
    build_library("clones.c", "");
    build_caller("");
    bench.build(&argument_probe("./libwork.so:work"));
    assert_eq!(trace(caller(), "").warns(&["copies", "work.constprop.0"]).events(), CALLS);
}

fn gcc_calls_are_seen_after_the_main_thread_has_ended(bench: &Bench) {
    bench.build(&argument_probe("./libwork.so:work"));
    for flags in ["-DTHREAD", "-DTHREAD -DLATE"] {
        build_plain_caller(flags);
        for binary in ["", "--binary libwork", "--binary $PWD/libwork.so"] {
            assert_eq!(
                trace(caller(), binary).without_warnings().events(),
                CALLS,
                "{flags} {binary}"
            );
        }
        assert_eq!(Report::of("attach a.o -- ./caller").without_warnings().events(), CALLS);
    }
}

fn gcc_a_probe_that_ends_with_the_main_thread_is_pointed_out(bench: &Bench) {
    bench.build(&argument_probe("./libwork.so:work"));
    build_plain_caller("-DTHREAD -DLINGER");
    // A breakpoint for all would slow this one down.
    let mut bystander = caller();
    Report::of("attach a.o -- ./caller").warns(&["main thread ended", "--uprobe-mode global"]);
    let global = Report::of("attach a.o --uprobe-mode global -- ./caller");
    assert_eq!(global.without_warnings().events(), CALLS);

    let mut subject = caller();
    let running = Running::start(&format!("attach a.o --pid {}", subject.0.id()));
    assert!(running.first["warnings"].to_string().contains("slows every process"));
    bystander.go();
    subject.go();
    assert_eq!(running.finish().1.events(), CALLS);
}
