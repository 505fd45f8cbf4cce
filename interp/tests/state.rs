//! What expect lines cannot show: forgetting, the clock, and values that are written wrongly.

use sysr_frontend::core::Program;
use sysr_interp::expectation::Claim;
use sysr_interp::{Given, Interpreter, Limits, Semantics, Stop, Uncertainty};
use sysr_kernel::Query;

fn check(text: &str) -> Program {
    sysr_frontend::compile("test.sr", text, &mut |_| unreachable!("nothing is imported")).unwrap()
}

fn start(program: &Program) -> Interpreter<'_> {
    Interpreter::new(program, Semantics::SystemR, Limits::default()).unwrap()
}

#[test]
fn a_full_lru_forgets_the_entry_that_was_used_longest_ago() {
    let program = check(
        "var m : Lru u8 u8 = Map.create 2
         def main : unit = Map.set m 1 1; Map.set m 2 2; let _ = Map.get m 1 in Map.set m 3 3",
    );
    let mut interpreter = start(&program);
    interpreter.call(program.main.unwrap(), &[]).unwrap();
    let claims: Vec<_> = interpreter.claims().iter().map(Claim::to_string).collect();
    assert_eq!(claims, ["m = {1: 1, 3: 3}", "lost m = 0"]);
    assert_eq!(interpreter.statistics().uncertainty, Some(Uncertainty::Forgetting));
}

#[test]
fn the_time_and_the_cpu_are_zero_unless_set() {
    let program = check("def main : (u64, u32) = (Time.now (), Cpu.id ())");
    let run = |interpreter: &mut Interpreter| {
        interpreter.call(program.main.unwrap(), &[]).unwrap().show(&program).to_string()
    };
    let mut interpreter = start(&program);
    assert_eq!(run(&mut interpreter), "(0, 0)");
    interpreter.answers.state(Query::Time, [7]);
    interpreter.answers.state(Query::Cpu, [3]);
    assert_eq!(run(&mut interpreter), "(7, 3)");
}

#[test]
fn tracing_needs_the_kernel() {
    for value in ["Task.pid ()", "Task.comm ()", "Kernel.u8 0", "User.u64 0"] {
        let program = check(&format!("def main : nat = let _ = {value} in 0"));
        let Err(Stop::Unsupported(error)) = start(&program).call(program.main.unwrap(), &[]) else {
            panic!("`{value}` was interpreted")
        };
        assert!(error.title.contains("needs the kernel"));
    }
}

const STATE: &str = r#"
    type Named 'n 'a = { name : Str 'n, item : 'a }
    var v : Named 4 (Option (int, List bool)) = Named { name = "", item = None }
    var m : Hash u8 bool = Map.create 2
    var a : Array u8 = Map.create 2
    var r : Ring u8 = Map.create 4096"#;

#[test]
fn values_are_read_in_any_order_base_and_spacing() {
    let program = check(STATE);
    for (name, written, shown) in [
        (
            "v",
            r#"Named{item=(Some(-0x10,[true,false])),name="é\n"}"#,
            r#"Named { name = "\xc3\xa9\n", item = Some (-16, [true, false]) }"#,
        ),
        ("m", "{ 'a' : true, 9: false, }", "{9: false, 97: true}"),
        ("a", "{1: 0, 0: 1}", "{0: 1}"),
        ("r", "[2,1]", "[2, 1]"),
    ] {
        let claim = |value: &str| Claim::Holds { name: name.into(), value: value.into() };
        assert_eq!(claim(written).normalised(&program), Ok(claim(shown)));
    }
}

#[test]
fn wrong_values_are_explained() {
    let program = check(STATE);
    for (name, written, complaint) in [
        ("v", r#"Named { name = "four", item = None }"#, "holds up to 3 bytes"),
        ("v", r#"Named { name = "\0", item = None }"#, "none of them zero"),
        ("v", r#"Named { name = "\é" }"#, "only known escapes"),
        ("v", r#"Named { name = "a"#, "a closing quote"),
        ("v", r#"Named { name = "" }"#, "`item` is missing"),
        ("v", "Named { item = None, item = None }", "another of the record's fields"),
        ("v", "Named { item = Any }", "`None` or `Some`"),
        ("v", "Named { item = Some (1) }", "a tuple of 2"),
        ("v", &"(".repeat(100_000), "nest only"),
        ("m", "{256: true}", "fits `u8`"),
        ("m", "{1: true} 2", "nothing more"),
        ("m", "{1: true, 1: false}", "`1` is repeated"),
        ("m", "{1: true, 2: true, 3: true}", "capacity of 2"),
        ("a", "{2: 1}", "capacity of 2"),
        ("r", "[1]", "starts empty"),
        ("other", "1", "no global named `other`"),
    ] {
        let error = Given::read(&program, name, written).err().unwrap_or_default();
        assert!(error.contains(complaint), "{error}");
    }
}
