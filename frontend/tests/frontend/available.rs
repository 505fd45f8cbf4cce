//! What a hook may use is checked with the types.

/// The titles of the errors, or else of the warnings.
fn outcome(text: &str) -> Result<Vec<String>, Vec<String>> {
    let titles = |all: Vec<sysr_frontend::Diagnostic>| all.into_iter().map(|it| it.title).collect();
    let no_imports = &mut |_: &_| Err(std::io::ErrorKind::NotFound.into());
    match sysr_frontend::compile("hook.sr", text, no_imports) {
        Ok(program) => Ok(titles(program.warnings)),
        Err(rejection) => Err(titles(rejection.diagnostics)),
    }
}

const NO_TASK: &str = "only a tracing hook can ask about tasks and memory";
const NO_WRITE: &str = "a socket filter cannot write its packet";

fn in_packet_hook(attribute: &str, defs: &str, body: &str) -> String {
    format!(
        "{defs}\n@{attribute}(on_fault = Drop) def f (p : packet) : Verdict = let _ = (p, {body}) in Pass"
    )
}

#[test]
fn a_function_that_a_hook_lacks_is_an_error_however_it_is_reached() {
    let cases = [
        ("xdp", "", "Task.uid ()", NO_TASK),
        ("tc", "def who : u32 = Task.uid ()", "if Packet.len p > 9 then who else 0", NO_TASK),
        ("xdp", "def call (g : unit -> u32) : u32 = g ()", "call Task.pid", NO_TASK),
        (
            "xdp",
            "def who (n : nat) : u32 = if n > 9 then Task.uid () else 0",
            "who (Packet.len p)",
            NO_TASK,
        ),
        ("xdp", "param on : bool = false", "if on then Kernel.u8 0 else None", NO_TASK),
        ("socket", "", "Packet.set_u8 p 0 1", NO_WRITE),
        ("socket", "", "Tcp.find p |> Option.each (fun t -> Tcp.set_window p t 1)", NO_WRITE),
        (
            "socket",
            "",
            "match Ipv4.find p with Some ip -> Ipv4.set_ttl p ip 1 | None -> () end",
            NO_WRITE,
        ),
    ];
    for (attribute, defs, body, title) in cases {
        assert_eq!(
            outcome(&in_packet_hook(attribute, defs, body)),
            Err(vec![title.into()]),
            "{body}"
        );
    }
}

#[test]
fn a_probe_reads_only_what_its_hook_sees() {
    let probe = |attribute: &str, function: &str| {
        outcome(&format!(
            "@{attribute}(\"f\") def f (c : Probe) : unit = let _ = {function} c in ()"
        ))
    };
    assert_eq!(
        probe("kretprobe", "Probe.arg0"),
        Err(vec!["a return probe cannot read arguments".into()])
    );
    assert_eq!(
        probe("kprobe", "Probe.result32"),
        Err(vec!["this hook runs before there is a result".into()])
    );
    assert_eq!(
        (probe("fexit", "Probe.arg0"), probe("fexit", "Probe.result")),
        (Ok(vec![]), Ok(vec![]))
    );
}

#[test]
fn a_use_that_constants_may_rule_out_is_only_a_warning() {
    let cases = [
        ("def who (traced : bool) : u32 = if traced then Task.uid () else 0", "who false"),
        (
            "def pick (b : bool) (x : unit -> u32) (y : unit -> u32) : u32 = if b then x () else y ()",
            "pick true Cpu.id Task.uid",
        ),
        (
            "type Ask = { cpu : unit -> u32, uid : unit -> u32 }\ndef ask : Ask = { cpu = Cpu.id, uid = Task.uid }",
            "ask.cpu ()",
        ),
        (
            "def call (g : unit -> u32) : u32 = g ()",
            "call Cpu.id + (if false then call Task.uid else 0)",
        ),
    ];
    for (defs, body) in cases {
        assert_eq!(outcome(&in_packet_hook("xdp", defs, body)), Ok(vec![NO_TASK.into()]), "{body}");
    }
    assert_eq!(outcome("def main : u32 = Task.uid ()"), Ok(vec![NO_TASK.into()]));
}

#[test]
fn a_constant_rules_a_use_out_even_beside_input() {
    const WHO: &str = "def who (traced : bool) : u32 = if traced then Task.uid () else 0";
    let cases = [
        (WHO, "who (false && Packet.len p > 3)"),
        (WHO, "who (Packet.len p > 3 && false)"),
        (WHO, "who (!(true || Packet.len p > 3))"),
        (WHO, "let ask = who in ask false"),
        (WHO, "let same = fun b -> b in if same (Packet.len p > 3) then who (same false) else 1"),
        (
            "type Setup = { traced : bool, size : nat }",
            "let s = { traced = false, size = Packet.len p } in if s.traced then Task.uid () else s.size as u32",
        ),
        ("", "match Some (Packet.len p) with Some _ -> 1 | None -> Task.uid () end"),
        ("", "match (false, Packet.len p) with (true, _) -> Task.uid () | _ -> 0 end"),
        (
            "type Source = Wire | Loop | Process",
            "match (if Packet.len p > 3 then Wire else Loop) with Wire -> 1 | Loop -> 2 | _ -> Task.uid () end",
        ),
        (
            "def call (b : bool) (g : bool -> u32) : u32 = g b",
            "call false (fun b -> if b then Task.uid () else 0)",
        ),
        (
            "def later (n : nat) : unit -> u32 = let k = n + 1 in fun _ -> Task.uid () + k as u32",
            "later 1",
        ),
        ("def who (traced : bool) : u32 = assert traced; Task.uid ()", "who false"),
    ];
    for (defs, body) in cases {
        assert_eq!(outcome(&in_packet_hook("xdp", defs, body)), Ok(vec![NO_TASK.into()]), "{body}");
    }
}
