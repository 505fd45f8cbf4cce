//! TC programs that share an interface with one another, and with a rule of `tc`.

use crate::attach::{Attached, Built};
use crate::machine::trials;
use crate::network::{Host, pair, receive};
use crate::support::finish;
use libtest_mimic::Trial;

const EXPERIMENTAL: u16 = 0x88b5;
/// The default is TCX where the kernel has it.
const MODES: [&str; 2] = ["", "--tc-mode netlink"];

pub(crate) fn trials() -> Vec<Trial> {
    trials! {
        Root: next_leaves_a_drop_rule_working, accept_warns_that_it_hides_a_drop_rule,
            an_earlier_filter_is_named, an_earlier_program_is_named_unless_it_hands_on,
            own_programs_run_in_their_order, an_own_program_may_not_hide_another,
            a_filter_of_the_other_side_is_not_named;
    }
}

fn built() -> Built {
    Built::from("tests/hooks/programs/tc_chain.sr")
}

/// The rule is a classic program that returns `TC_ACT_SHOT`, since not every kernel has actions.
fn add_drop_rule(host: &Host, priority: u16) {
    host.run(&["tc", "qdisc", "replace", "dev", "wire", "clsact"]);
    let rule = format!(
        "tc filter add dev wire egress prio {priority} protocol {EXPERIMENTAL} bpf da bytecode"
    );
    host.run(&[&rule.split(' ').collect::<Vec<_>>()[..], &["1,6 0 0 2"]].concat());
}

/// Sends one frame. The sender is told if it is dropped on its way out.
fn gets_through(client: &Host, server: &Host) -> bool {
    let frame = [&[0xff; 12][..], &EXPERIMENTAL.to_be_bytes(), &[0; 46]].concat();
    let receiver = server.frames(EXPERIMENTAL);
    client.frames(EXPERIMENTAL).send(&frame).is_ok() && receive(&receiver) == frame
}

fn turns(attached: Attached, status: i32) -> u64 {
    attached.stop(status).global("turns").as_u64().unwrap()
}

fn next_leaves_a_drop_rule_working() {
    let ((client, server), built) = (pair(1500), built());
    assert!(gets_through(&client, &server));
    add_drop_rule(&client, 49152);
    for mode in MODES {
        for (program, status, number) in [("first", 0, 1), ("faulting", 3, 2)] {
            let attached = client.attach(&built, &format!("--program {program} {mode}"));
            attached.assert_warns(&[]);
            assert!(!gets_through(&client, &server), "{program} {mode}");
            assert_eq!(turns(attached, status), number);
        }
    }
}

fn accept_warns_that_it_hides_a_drop_rule() {
    let ((client, server), built) = (pair(1500), built());
    client.attach(&built, "--program accepting").assert_warns(&[]);
    add_drop_rule(&client, 49152);
    for mode in MODES {
        for program in ["accepting", "unstated"] {
            let attached = client.attach(&built, &format!("--program {program} {mode}"));
            attached.assert_warns(&[&["will hide", "filter with priority 49152", "pass = Next"]]);
            assert!(gets_through(&client, &server), "{program} {mode}");
            attached.stop(0);
        }
    }
}

fn an_earlier_filter_is_named() {
    let (client, server) = pair(1500);
    add_drop_rule(&client, 7);
    let attached = client.attach(&built(), "--program accepting --tc-mode netlink");
    attached.assert_warns(&[&["will not see", "filter with priority 7"]]);
    assert!(!gets_through(&client, &server));
    assert_eq!(turns(attached, 0), 0);
}

/// The older `ingress` qdisc lists its filters when it is asked for those of the way out.
fn a_filter_of_the_other_side_is_not_named() {
    let ((client, _server), built) = (pair(1500), built());
    client.run(&["tc", "qdisc", "add", "dev", "wire", "ingress"]);
    client.run(&["tc", "filter", "add", "dev", "wire", "ingress", "bpf", "bytecode", "1,6 0 0 2"]);
    let options = "--iface wire --program accepting --dry-run";
    let said = client.enter(|| finish(&mut built.command(options)).exits(0).stdout);
    assert!(said.contains(r#""warnings":[]"#), "{said}");
}

/// Whichever of two programs runs second, a warning must come just when it sees nothing.
fn an_earlier_program_is_named_unless_it_hands_on() {
    let ((client, server), built) = (pair(1500), built());
    for [old_mode, new_mode] in MODES.into_iter().flat_map(|old| MODES.map(|new| [old, new])) {
        for [old, new] in [["first", "first"], ["first", "accepting"], ["accepting", "first"]] {
            let older = client.attach(&built, &format!("--program {old} {old_mode}"));
            let newer = client.attach(&built, &format!("--program {new} {new_mode}"));
            let has_warned = !newer.warnings.is_empty();
            assert!(gets_through(&client, &server));
            let one_saw_nothing = [turns(newer, 0), turns(older, 0)].contains(&0);
            assert_eq!(has_warned, one_saw_nothing, "{old} {old_mode}, then {new} {new_mode}");
        }
    }
}

fn own_programs_run_in_their_order() {
    let ((client, server), built) = (pair(1500), built());
    for mode in MODES {
        let programs = "--program accepting --program first --program faulting";
        let attached = client.attach(&built, &format!("{programs} {mode}"));
        attached.assert_warns(&[]);
        assert!(gets_through(&client, &server));
        assert_eq!(turns(attached, 3), 123, "{mode}");
    }
}

fn an_own_program_may_not_hide_another() {
    let ((client, _server), built) = (pair(1500), built());
    let said = client.enter(|| finish(&mut built.command("--iface wire")).exits(1).stdout);
    assert!(said.contains("`accepting` would hide") && said.contains("pass = Next"), "{said}");
}
