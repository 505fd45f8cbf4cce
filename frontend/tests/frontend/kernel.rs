//! Hooks, maps, strings and kernel reads, as the core holds them and as they print.

use crate::{accept, def, sketch};
use sysr_frontend::core::{ExprKind, HookKind, MapKind, Program};
use sysr_frontend::print;

const PROGRAM: &str = r#"
    @kernel("list_head") type Link = {}
    @kernel("task_struct") type Process = { real_parent : Ptr Process, sibling : Link, comm : Str 16 }
    type Open = { filename : u64, flags : int }
    type Named 'n = { name : Str 'n }
    var counts : PerCpuHash (Str 16) u32 = Map.create (1 << 10)
    var slots : Array (Named 8) = Map.create 4
    var routes : Prefix (u64, u64) bool = Map.create 16
    var times : Histogram unit = Map.create 65
    var events : Ring string = Map.create (64 * 1024)

    def bump (m : PerCpuHash 'k u32) (key : 'k) : unit = Map.add m key 1
    def nothing : nat = match None with Some (Named { name }) -> Str.len name | None -> 0 end

    @tracepoint("syscalls:sys_enter_openat")
    def opened (e : Open) : unit =
      bump counts (Task.comm ());
      Map.set slots (Cpu.id ()) (Named { name = Str.append "a" (Task.comm ()) });
      User.str e.filename |> Option.each (Ring.send events)

    @fexit("vfs_read")
    def done (c : Probe) : unit =
      let me : Ptr Process = Task.current () in
      let link : Ptr Link = Kernel.member me in
      let again : Ptr Process = Kernel.container link in
      match (Kernel.read again, Kernel.u16 (Probe.arg3 c)) with
      | (Some (Process { comm = "init" }), Some _) -> Map.remove routes (8, (0, 0))
      | _ -> Histogram.add times () (Time.now () + Probe.result c as u64)
      end

    @tc(direction = Egress, pass = Next, on_fault = Pass)
    def out (p : packet) : Verdict =
      Packet.set_le16 p 0 1;
      Packet.mend_pseudo_checksum p 2 3 4;
      if Packet.matches p 0 "\0" && (Packet.str p 0 3 : Str 4) == "abc" then Drop else Pass
"#;

/// The primitives of a program in a fixed order.
fn primitives(program: &Program) -> Vec<String> {
    let found = program.exprs.values().filter_map(|expr| match expr.kind {
        ExprKind::Primitive(primitive, _) => Some(format!("{primitive:?}")),
        _ => None,
    });
    let mut found: Vec<_> = found.collect();
    found.sort();
    found
}

fn maps(program: &Program) -> Vec<(MapKind, String, String, u32)> {
    let show = |ty| program.show_type(ty);
    program
        .maps
        .values()
        .map(|map| (map.kind, show(map.key), show(map.value), map.capacity))
        .collect()
}

fn hooks(program: &Program) -> Vec<(HookKind, Option<&str>)> {
    program.hooks.iter().map(|hook| (hook.kind, hook.target.as_deref())).collect()
}

#[test]
fn what_follows_a_pass_is_printed_as_it_was_written() {
    for arguments in ["", ", pass = Next", ", pass = Accept, direction = Egress"] {
        let attribute = format!("@tc(on_fault = Pass{arguments})");
        let program = accept(&format!("{attribute} def f (p : packet) : Verdict = Pass"));
        assert!(print::source(&program).contains(&attribute), "{attribute}");
    }
}

#[test]
fn maps_have_the_keys_and_values_that_their_kinds_imply() {
    let expected = [
        (MapKind::PerCpuHash, "Str 16", "u32", 1024),
        (MapKind::Array, "u32", "Named 8", 4),
        (MapKind::Prefix, "(u32, (u64, u64))", "bool", 16),
        (MapKind::Histogram, "(unit, u32)", "u64", 65),
        (MapKind::Ring, "unit", "string", 65536),
    ];
    let program = accept(PROGRAM);
    assert_eq!(maps(&program), expected.map(|(kind, k, v, size)| (kind, k.into(), v.into(), size)));
    assert!(program.globals.is_empty());
}

#[test]
fn hooks_have_their_kinds_and_targets() {
    let expected = [
        (HookKind::Tracepoint, Some("syscalls/sys_enter_openat")),
        (HookKind::Fexit, Some("vfs_read")),
        (HookKind::TcEgress, None),
    ];
    assert_eq!(hooks(&accept(PROGRAM)), expected);
}

#[test]
fn primitives_take_sizes_and_records_from_their_types() {
    let program = accept(PROGRAM);
    let (process, _) = program.data.iter().find(|(_, data)| data.name == "Process").unwrap();
    let found = primitives(&program);
    for expected in [
        "Map(Add)".to_owned(),
        "StrAppend(8)".to_owned(),
        "PacketStr(4)".to_owned(),
        "System(ReadStr(User, 256))".to_owned(),
        format!("System(ReadRecord({process:?}))"),
        format!("System(Member({process:?}, 1))"),
        format!("System(Container({process:?}, 1))"),
    ] {
        assert!(found.contains(&expected), "{expected} is not in {found:?}");
    }
}

#[test]
fn the_printed_program_has_the_same_parts() {
    let program = accept(PROGRAM);
    let printed = accept(&print::source(&program));
    assert_eq!(maps(&printed), maps(&program));
    assert_eq!(hooks(&printed), hooks(&program));
    assert_eq!(primitives(&printed), primitives(&program));
}

#[test]
fn an_open_size_is_the_least_that_holds_every_literal() {
    let program =
        accept(r#"def f (b : bool) : nat = let s = if b then "a" else "four" in Str.len s"#);
    let local = program.locals.values().find(|local| local.name == "s").unwrap();
    assert_eq!(program.show_type(local.ty), "Str 5");
}

#[test]
fn a_local_function_takes_strings_of_several_sizes() {
    accept("def f (a : Str 4) (b : string) : nat = let size s = Str.len s in size a + size b");
}

#[test]
fn a_built_in_is_a_function_like_any_other() {
    let program =
        accept("var m : Lru u8 bool = Map.create 1  def f : u8 -> Option bool = Map.get m");
    assert_eq!(sketch::body(&program, "f"), "(let value map m (fun x (Map(Get) value x)))");
}

#[test]
fn a_declared_type_hides_a_built_in_one() {
    let program = accept("type Str = A | B  def f (s : Str) : nat = 0");
    assert_eq!(program.show_type(def(&program, "f").ty), "Str -> nat");
    let both =
        accept("type Str = A  def f (s : Str) : bool = s == A && Some (Task.comm ()) == None");
    accept(&print::source(&both));
}

#[test]
fn only_a_reserved_word_loses_an_underscore() {
    let written = ["type_", "end_", "error_", "type__", "types_", "pid_", "_type", "pid", "__"];
    let meant = ["type", "end", "error", "type_", "types_", "pid_", "_type", "pid", "__"];
    assert_eq!(written.map(sysr_frontend::kernel_field_name), meant);
}
