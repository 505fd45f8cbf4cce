//! What is printed, and that it all adds up.

use crate::bench::*;
use serde_json::json;

crate::tests![
    events_print_as_they_come,
    a_burst_of_a_million_events_adds_up,
    counters_raised_from_two_cpus_lose_nothing,
    traced_strings_are_escaped,
    an_underscore_names_a_field_that_is_a_reserved_word,
    settings_reach_params_vars_and_maps,
    faults_and_full_maps_are_reported_by_line,
    programs_and_binaries_can_be_chosen,
];

fn events_print_as_they_come(bench: &Bench) {
    bench.build(
        "var lengths : Ring nat = Map.create 4096
         @tc(on_fault = Pass, direction = Egress)
         def out (p : packet) : Verdict = Ring.send lengths (Packet.len p); Pass",
    );
    let mut running = Running::start("attach a.o --iface near");
    let programs = json!([{ "name": "out", "hook": "tc_egress", "target": "near" }]);
    assert_eq!(running.first["programs"], programs);
    for _ in 0..2 {
        bench.send(1);
        assert_eq!(running.next_line()["value"], 14 + 20 + 8 + 5);
    }
}

fn a_burst_of_a_million_events_adds_up(bench: &Bench) {
    const SENT: u64 = 1_000_000;
    bench.build(MARKS);
    let report = Report::of(&format!("attach a.o -- $WORK mark {SENT}"));
    let delivered: Vec<_> = report.events().iter().map(|event| event.as_u64().unwrap()).collect();
    assert_eq!(report.var("marks"), SENT);
    assert_eq!(delivered.len() as u64 + report.lost(), SENT);
    assert_eq!(report.only("summary")["events"], delivered.len());
    assert!(delivered[0] == 1 && delivered.is_sorted_by(|one, next| one < next));
}

fn counters_raised_from_two_cpus_lose_nothing(bench: &Bench) {
    const EACH: u64 = 500_000;
    bench.build(
        r#"var wide : u64 = 0
           var narrow : u32 = 0
           var shared : Hash u32 u64 = Map.create 4
           var split : PerCpuHash u32 u64 = Map.create 4
           var by_cpu : Hash u32 u64 = Map.create 4
           @tracepoint("syscalls/sys_enter_getppid") def mark (e : unit) : unit =
             wide := wide + 1; narrow := narrow + 1;
             Map.add shared 7 1; Map.add split 7 1; Map.add by_cpu (Cpu.id ()) 1"#,
    );
    let report = Report::of(&format!("attach a.o -- $WORK mark-on-two-cpus {EACH}"));
    let cpus = crate::workload::allowed_cpus();
    assert_eq!(report.entries("by_cpu"), json!([[cpus[0], EACH], [cpus[1], EACH]]));
    assert_eq!([report.var("wide"), report.var("narrow")], [2 * EACH; 2]);
    for map in ["shared", "split"] {
        assert_eq!(report.entries(map), json!([[7, 2 * EACH]]), "{map}");
    }
}

fn traced_strings_are_escaped(bench: &Bench) {
    bench.build(
        r#"type Open = { dfd : int, filename : u64 }
           var opened : Ring (int, Str 64) = Map.create 65536
           var counts : Hash (Str 64) u64 = Map.create 8
           def note (dfd : int) (path : Str 64) : unit =
             if Str.starts_with path "/none/" then (Ring.send opened (dfd, path); Map.add counts path 1) else ()
           @tracepoint("syscalls/sys_enter_openat") def opening (e : Open) : unit =
             match User.str e.filename with | Some path -> note e.dfd path | None -> () end"#,
    );
    let text = load("attach a.o -- $WORK open").exits(0).stdout;
    let json = Report::of("attach a.o -- $WORK open");
    for output in [&text, &json.0] {
        assert!(
            !output.contains(|letter: char| letter.is_control() && letter != '\n'),
            "{output:?}"
        );
        assert_eq!(output.matches(r#""/none/\"\\"#).count(), 2, "{output}");
        let is_whole = |line: &str| line.contains("/none/") == line.contains("[31m");
        assert!(output.lines().all(is_whole), "{output}");
    }
    let [event] = json.events().try_into().unwrap();
    const CURRENT_FOLDER: i32 = -100;
    assert_eq!(event[0], CURRENT_FOLDER);
    assert!(event[1].as_str().unwrap().starts_with("/none/\""));
}

fn settings_reach_params_vars_and_maps(bench: &Bench) {
    bench.build(
        r#"param step : u64 = 1
           var total : u64 = 0
           var bonus : Hash u32 u64 = Map.create 4
           @tracepoint("syscalls/sys_enter_getppid") def mark (e : unit) : unit =
             total := total + step + (match Map.get bonus 3 with | Some n -> n | None -> 0 end)"#,
    );
    let total =
        |settings| Report::of(&format!("attach a.o {settings} -- $WORK mark 2")).var("total");
    assert_eq!(total(""), 2);
    assert_eq!(total("--set step=0x10 --set total=1000 --set 'bonus[3]=100'"), 1232);
    for (setting, named) in
        [("stpe=1", "stpe"), ("step=-1", "-1"), ("bonus[x]=1", "x"), ("step", "step")]
    {
        refused(&format!("attach a.o --set '{setting}' -- true"), &[named]);
    }
}

fn faults_and_full_maps_are_reported_by_line(bench: &Bench) {
    bench.build(
        r#"var marks : u64 = 0
           var seen : Hash u64 bool = Map.create 2
           @tracepoint("syscalls/sys_enter_getppid") def mark (e : unit) : unit =
             marks := marks + 1;
             Map.set seen marks true;
             assert (marks < 5)"#,
    );
    let report = Report(load("attach a.o --json -- $WORK mark 6").exits(3).stdout);
    let line_and_count =
        |kind| ["line", "count"].map(|field| report.only("summary")[kind][0][field].take());
    assert_eq!(line_and_count("lost"), [5, 4]);
    assert_eq!(line_and_count("faults"), [6, 2]);
    let text = load("attach a.o -- $WORK mark 6").exits(3).stdout;
    assert!(text.contains("a.sr:5:") && text.contains("a.sr:6:"), "{text}");
}

fn programs_and_binaries_can_be_chosen(bench: &Bench) {
    bench.build(
        r#"var starts : u64 = 0
           var ends : u64 = 0
           @uprobe("./absent:main") def start (c : Probe) : unit = starts := starts + Probe.arg0 c
           @uretprobe("./absent:main") def stop (c : Probe) : unit = ends := ends + 1"#,
    );
    // A copy, so that no other process runs the probed file.
    std::fs::copy(this_binary(), "work").unwrap();
    let counts = |flags| {
        let report = Report::of(&format!("attach a.o {flags} -- ./work --workload mark 0"));
        [report.var("starts"), report.var("ends")]
    };
    assert_eq!(counts("--binary ./work"), [4, 1]);
    assert_eq!(counts("--binary work --program stop"), [0, 1]);
    assert_eq!(counts("--binary start=./work --binary ./absent --program start"), [4, 0]);
    refused("attach a.o --binary start=./work -- true", &["`stop`", "no binary `./absent`"]);
}

fn an_underscore_names_a_field_that_is_a_reserved_word(bench: &Bench) {
    bench.build(
        r#"type Socket = { type_ : int }
           @kernel("resource") type Resource = { end_ : u64 }
           var kind : int = 0
           var read : Option Resource = None
           @tracepoint("syscalls/sys_enter_socket") def made (e : Socket) : unit =
             (if kind == 0 then kind := e.type_ else ()); read := Kernel.read (Ptr.cast (Task.current ()))"#,
    );
    let report = Report::of("attach a.o -- $IP link show lo");
    assert_eq!(report.var("kind"), libc::SOCK_RAW | libc::SOCK_CLOEXEC);
    assert!(report.var("read")["Some"][0]["end_"].is_u64(), "{}", report.var("read"));
}
