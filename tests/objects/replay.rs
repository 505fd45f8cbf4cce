//! `sysr-load replay`, and `sysr-load run` on packets.

use crate::captures::{ETHERNET, block, option, packet, pcap, pcapng, words};
use crate::support::Finished;
use crate::{Built, EngineTest, FILTER, Test, assert_has, json_lines, named};
use serde_json::json;

pub(crate) const TESTS: &[Test] = named![
    a_cut_capture_is_reported_after_what_it_has,
    no_damage_to_a_capture_panics,
    no_input_is_overwritten,
    packets_come_from_standard_input,
    a_capture_is_not_one_packet,
    other_files_and_links_are_refused,
    the_vm_keeps_the_time_of_the_capture,
    a_snapped_packet_is_run_and_noted,
    captures_of_other_tools_are_read,
    options_give_times_and_check_sequences,
    each_section_has_its_own_byte_order_and_interfaces,
    a_program_must_be_chosen_and_take_packets,
];
pub(crate) const ENGINE_TESTS: &[EngineTest] = named![
    every_hook_reports_verdicts_events_maps_faults_and_losses,
    json_has_a_line_for_each_thing,
    passed_packets_are_written_as_changed,
    run_takes_packets_and_main_beside_a_probe,
    a_set_is_given_keys_and_printed,
];
pub(crate) const KERNEL_TESTS: &[Test] = named![runts_and_jumbo_frames_need_the_vm];

const DENY: &str = "--set deny[10.0.0.2/31]=true";

/// Passed, dropped, too short for an address, and dropped with no room left in `hits`.
fn traffic() -> Vec<Vec<u8>> {
    vec![packet(1, b""), packet(2, b"a\"\n\xff"), vec![0; 16], packet(3, &[b'x'; 60])]
}

fn replay(capture: &[u8], arguments: &str) -> (Built, Finished) {
    let built = Built::from(FILTER);
    built.write("in", capture);
    let done = built.load(&format!("replay a.o in {arguments}"));
    (built, done)
}

fn every_hook_reports_verdicts_events_maps_faults_and_losses(on: &str) {
    let expected = r#"packet 1: Pass
packet 2: Drop
log: Seen { length = 22, name = "a\"\n\xff" }
packet 3: Drop (fault: out of bounds at a.sr:12:17)
packet 4: Drop
log: Seen { length = 78, name = "xxxxxxx" }
4 packets: 3 Drop, 1 Pass
mark = 0
deny[(31, 167772162)] = true
hits[167772161] = 1
hits[167772162] = 1
sizes: 3 values
   16 to 31  2 |@@@@@@@@@@@@@@@@@@@@@@@@@@@@@@@@@@@@@@@@
   32 to 63  0 |
   64 to 127 1 |@@@@@@@@@@@@@@@@@@@@
1 fault: out of bounds at a.sr:12:17
1 lost from hits: map full at a.sr:14:3"#;
    for (program, format) in [("early", pcap as fn(_, &_) -> _), ("late", pcapng), ("listen", pcap)]
    {
        let arguments = format!("--on {on} --program {program} --each {DENY}");
        let printed = replay(&format(ETHERNET, &traffic()), &arguments).1.exits(3).stdout;
        let timeless: Vec<_> = printed.lines().filter(|line| !line.starts_with("time")).collect();
        assert_eq!(timeless.join("\n"), expected, "{program}");
    }
}

fn json_has_a_line_for_each_thing(on: &str) {
    let arguments = format!("--on {on} --program early --each --json {DENY}");
    let lines = json_lines(&replay(&pcap(ETHERNET, &traffic()), &arguments).1.exits(3));
    let [first, _, event, faulted, _, _, summary] = &lines[..] else { panic!("{lines:?}") };
    assert_eq!(*first, json!({"type": "packet", "number": 1, "verdict": "Pass", "fault": null}));
    let value = json!({"length": 22, "name": "a\"\n\\xff"});
    assert_eq!(*event, json!({"type": "event", "map": "log", "value": value}));
    assert_eq!(faulted["fault"]["line"], 12);
    assert_eq!(summary["verdicts"], json!({"Drop": 3, "Pass": 1}));
    assert_eq!([&summary["on"], &summary["events"]], [&json!(on), &json!(2)]);
    let buckets = json!([{"from": 16, "to": 31, "count": 2}, {"from": 64, "to": 127, "count": 1}]);
    assert_eq!(
        summary["maps"]["sizes"]["entries"],
        json!([{"key": [], "count": 3, "buckets": buckets}])
    );
    let per_cpu = summary["maps"]["hits"]["entries"][0]["per_cpu"].as_array().unwrap();
    assert_eq!(per_cpu.iter().map(|count| count.as_u64().unwrap()).sum::<u64>(), 1);
    let lost = json!({"file": "a.sr", "line": 14, "column": 3, "kind": "map full", "map": "hits", "count": 1});
    assert_eq!(summary["lost"], json!([lost]));
}

fn passed_packets_are_written_as_changed(on: &str) {
    let arguments = format!("--on {on} --program late --write out --set mark=7 {DENY}");
    let (built, done) = replay(&pcap(ETHERNET, &traffic()[..2]), &arguments);
    done.exits(0);
    let (written, mut marked) = (built.read("out").unwrap(), packet(1, b""));
    marked[0] = 7;
    assert_eq!(written[40..], marked);
    let again = built.load("replay a.o out --on vm --program listen").exits(0).stdout;
    assert_has(&again, "1 packet: 1 Pass\nmark = 0\ntime = 1000005000\n");
}

fn run_takes_packets_and_main_beside_a_probe(on: &str) {
    let built = Built::from(FILTER);
    assert_eq!(built.load(&format!("run a.o --on {on} --set mark=9")).exits(0).stdout, "9\n");
    built.write("in", packet(2, b"hi"));
    let command = format!("run a.o --on {on} --program listen --packet in {DENY}");
    assert_has(
        &built.load(&command).exits(0).stdout,
        "Drop\nlog: Seen { length = 20, name = \"hi\" }\n",
    );
    let report = &json_lines(&built.load(&format!("{command} --json")).exits(0))[0];
    assert_eq!(report["runs"], json!([{"verdict": "Drop", "fault": null}]));
    assert_eq!(report["events"][0]["value"], json!({"length": 20, "name": "hi"}));
    assert_eq!(
        report["maps"]["deny"]["entries"],
        json!([{"key": [31, 0x0a00_0002], "value": true}])
    );
}

fn a_set_is_given_keys_and_printed(on: &str) {
    let built = Built::from(
        "var ports : Hash u16 unit = Map.create 4
        @xdp(on_fault = Aborted)
        def note (p : packet) : Verdict =
          Map.set ports 80 ();
          if Map.get ports 53 == None then Pass else Drop",
    );
    built.write("in", packet(1, b""));
    let command = format!("run a.o --on {on} --packet in --set ports[53]=()");
    assert_has(&built.load(&command).exits(0).stdout, "Drop\nports[53] = ()\nports[80] = ()\n");
    let report = &json_lines(&built.load(&format!("{command} --json")).exits(0))[0];
    let entries = json!([{"key": 53, "value": []}, {"key": 80, "value": []}]);
    assert_eq!(report["maps"]["ports"]["entries"], entries);
}

fn a_cut_capture_is_reported_after_what_it_has() {
    for whole in [pcap(ETHERNET, &traffic()), pcapng(ETHERNET, &traffic())] {
        let (built, done) =
            replay(&whole[..whole.len() - 1], "--on vm --program early --write out");
        assert_has(&done.stdout, "3 packets: 1 Drop, 2 Pass\n");
        assert_eq!(
            done.exits(1).stderr,
            "error: cannot read `in` after packet 3: the capture is cut short\n"
        );
        assert_eq!(built.read("out"), None);
        let done = replay(&whole[..10], "--on vm --program early").1.exits(1);
        assert_eq!(done.stderr, "error: cannot read `in`: the capture is cut short\n");
    }
}

fn no_input_is_overwritten() {
    let (built, capture) = (Built::from(FILTER), pcap(ETHERNET, &traffic()));
    let object = built.read("a.o");
    built.write("in", &capture);
    built.run("ln", &["-s", "in", "link"]).exits(0);
    for rest in ["in --write a.o", "in --write ./in", "in --write link", "- --write in < in"] {
        let done = in_shell(&built, &format!("replay a.o --on vm --program early {rest}"));
        assert_has(&done.exits(1).stderr, "would destroy the input");
    }
    assert_has(&built.load("replay a.o in --write -").exits(1).stderr, "standard output");
    assert_eq!((built.read("a.o"), built.read("in")), (object, Some(capture)));
}

fn in_shell(built: &Built, arguments: &str) -> Finished {
    built.run("sh", &["-c", &format!("'{}' {arguments}", env!("CARGO_BIN_EXE_sysr-load"))])
}

fn packets_come_from_standard_input() {
    let built = Built::from("@xdp(on_fault = Drop) def f (p : packet) : Verdict = Pass");
    built.write("in", pcap(ETHERNET, &traffic()));
    built.write("one", packet(1, b""));
    assert_eq!(in_shell(&built, "replay a.o - < in").exits(0).stdout, "4 packets: 4 Pass\n");
    assert_eq!(in_shell(&built, "run a.o --packet - < one").exits(0).stdout, "Pass\n");
    assert_has(&in_shell(&built, "run - --packet - < a.o").exits(1).stderr, "only one file");
}

fn a_capture_is_not_one_packet() {
    let built = Built::from(FILTER);
    for capture in [pcap(ETHERNET, &traffic()), pcapng(ETHERNET, &[vec![0; 70_000]])] {
        built.write("in", capture);
        assert_has(&built.load("run a.o --packet in").exits(1).stderr, "`sysr-load replay");
    }
}

fn no_damage_to_a_capture_panics() {
    let built = Built::from("@xdp(on_fault = Drop) def f (p : packet) : Verdict = Pass");
    for whole in [pcap(ETHERNET, &traffic()[..1]), pcapng(ETHERNET, &traffic()[..1])] {
        for (at, byte) in (0..whole.len()).flat_map(|at| [(at, 0), (at, 0xff)]) {
            let mut damaged = whole.clone();
            damaged[at] = byte;
            built.write("in", damaged);
            let done = built.load("replay a.o in --on vm --write out");
            assert!(matches!(done.status, Some(0 | 1)), "{byte} at {at}: {done:?}");
        }
    }
}

fn other_files_and_links_are_refused() {
    const LINUX_COOKED: u32 = 113;
    for (capture, reason) in [
        (Vec::new(), "it is not a pcap or pcapng file"),
        (FILTER.into(), "it is not a pcap or pcapng file"),
        (pcap(LINUX_COOKED, &traffic()), "(113), and programs take Ethernet"),
        (pcapng(LINUX_COOKED, &traffic()), "(113), and programs take Ethernet"),
    ] {
        assert_has(&replay(&capture, "--on vm --program early").1.exits(1).stderr, reason);
    }
}

fn the_vm_keeps_the_time_of_the_capture() {
    // A simple packet block has no time of its own, and is padded.
    let capture = [pcapng(ETHERNET, &traffic()[..2]), block(3, &[19], &packet(2, b"z"))].concat();
    let printed = replay(&capture, &format!("--on vm --program early {DENY}")).1.exits(0).stdout;
    assert_has(&printed, "time = 2000005000\n");
    assert_has(&printed, "Seen { length = 19, name = \"z\" }");
}

/// The length and the time of each packet, as a program sees them.
fn lengths_and_times(capture: &[u8]) -> serde_json::Value {
    let built = Built::from(
        "var seen : Ring (nat, u64) = Map.create 4096
         @xdp(on_fault = Drop)
         def f (p : packet) : Verdict = Ring.send seen (Packet.len p, Time.now ()); Pass",
    );
    built.write("in", capture);
    let lines = json_lines(&built.load("replay a.o in --on vm --json").exits(0));
    lines.iter().filter(|line| line["type"] == "event").map(|line| line["value"].clone()).collect()
}

fn captures_of_other_tools_are_read() {
    for (name, expected) in [
        ("latin1_comment.pcapng", json!([[64, 0], [64, 0]])),
        ("picoseconds.pcapng", json!([[64, 5_000_000_000u64]])),
        ("frame_check.pcap", json!([[60, 1_000_000_000]])),
    ] {
        let capture = std::fs::read(format!("tests/objects/captures/{name}")).unwrap();
        assert_eq!(lengths_and_times(&capture), expected, "{name}");
    }
}

fn options_give_times_and_check_sequences() {
    let (name, resolution, check_length, offset, flags) = (2, 9, 13, 14, 2);
    // The options of the interface and of the packet, and how many of its 64 bytes were kept.
    for (of_interface, of_packet, kept, expected) in [
        (option(name, b"r\xe9seau"), option(999, b"?"), 64, [64, 1_536_000]),
        (option(resolution, &[3]), vec![], 64, [64, 1_536_000_000]),
        (option(resolution, &[0x8a]), vec![], 64, [64, 1_500_000_000]),
        (option(resolution, &[127]), vec![], 64, [64, 0]),
        (option(offset, &2i64.to_le_bytes()), vec![], 64, [64, 2_001_536_000]),
        (option(check_length, &[4]), vec![], 64, [60, 1_536_000]),
        (option(check_length, &[32]), vec![], 62, [60, 1_536_000]),
        (option(check_length, &[4]), vec![], 40, [40, 1_536_000]),
        (option(check_length, &[4]), option(flags, &words(&[2 << 5])), 64, [62, 1_536_000]),
    ] {
        let mut data = vec![1; kept as usize];
        data.resize(data.len().next_multiple_of(4), 0);
        let capture = [
            block(0x0a0d_0d0a, &[0x1a2b_3c4d, 1, u32::MAX, u32::MAX], &option(1, b"caf\xe9")),
            block(1, &[ETHERNET, 0], &of_interface),
            block(4, &[], b"\xff names that cannot be read"),
            block(6, &[0, 0, 1536, kept, 64], &[data, of_packet].concat()),
        ];
        assert_eq!(lengths_and_times(&capture.concat()), json!([expected]), "{of_interface:?}");
    }
}

fn each_section_has_its_own_byte_order_and_interfaces() {
    let big_endian: [&[u32]; 3] = [
        &[0x0a0d_0d0a, 28, 0x1a2b_3c4d, 1 << 16, u32::MAX, u32::MAX, 28],
        &[1, 28, ETHERNET << 16, 0, 9 << 16 | 1, 9 << 24, 28],
        &[6, 48, 0, 0, 77, 16, 16, 0, 0, 0, 0, 48],
    ];
    let mut capture = pcapng(ETHERNET, &[vec![0; 20]]);
    capture.extend(big_endian.concat().into_iter().flat_map(u32::to_be_bytes));
    assert_eq!(lengths_and_times(&capture), json!([[20, 1_000_005_000], [16, 77]]));
}

fn a_snapped_packet_is_run_and_noted() {
    let mut capture = pcap(ETHERNET, &traffic()[..1]);
    capture[36] = 200;
    let done = replay(&capture, "--on vm --program early").1.exits(0);
    assert_has(&done.stdout, "1 packet: 1 Pass\n");
    assert_has(&done.stderr, "kept only the start of 1 packet");
}

fn a_program_must_be_chosen_and_take_packets() {
    for (choice, reason) in [
        ("", "several packet programs"),
        ("--program probe", "`probe` is not a packet program"),
        ("--program nothing", "no program named `nothing`"),
    ] {
        assert_has(&replay(&pcap(ETHERNET, &[]), choice).1.exits(1).stderr, reason);
    }
}

fn runts_and_jumbo_frames_need_the_vm() {
    let capture = pcap(ETHERNET, &[packet(1, b""), packet(1, &[1; 9000]), vec![0; 5]]);
    let done = replay(&capture, "--on kernel --program early").1.exits(1);
    assert_has(&done.stdout, "3 packets: 1 Pass, 2 skipped\n");
    assert_has(&done.stderr, "`Time.now` is the present");
    assert_has(&done.stderr, "2 packets could not be run: packet 2 has 9018 bytes");
    let done = replay(&capture, "--program early").1.exits(3);
    assert_has(&done.stdout, "3 packets: 1 Drop, 2 Pass\n");
    assert_has(&done.stderr, "running in the built-in VM");

    let ip = |ether_type: [u8; 2], header| [&[0; 12][..], &ether_type, &vec![0; header]].concat();
    let frames = [ip([8, 0], 20), ip([8, 0], 19), ip([0x86, 0xdd], 40), ip([0x86, 0xdd], 39)];
    for (program, tally) in
        [("late", "2 Pass, 2 skipped"), ("listen", "4 Pass"), ("early", "4 Pass")]
    {
        let done = replay(&pcap(ETHERNET, &frames), &format!("--on kernel --program {program}")).1;
        assert_has(&done.stdout, &format!("4 packets: {tally}\n"));
    }
}
