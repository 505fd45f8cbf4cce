//! Values on their way into an object and back out.

use crate::{Built, EngineTest, Test, assert_has, named};
use sysr_loader::{Engine, Loaded};

pub(crate) const TESTS: &[Test] = named![a_wrong_setting_says_why];
pub(crate) const ENGINE_TESTS: &[EngineTest] = named![
    values_print_as_the_language_writes_them,
    entries_are_sorted_and_reset_empties_them,
    a_full_map_refuses_a_setting,
];

const SOURCE: &str = r#"
type Rule = { port : u16, to : Option int }
param rule : Option Rule = None
var word : u32 = 0
var name : Str 8 = ""
var net : (u32, (u64, u64)) = (0, (0, 0))
var byte : (u8, bool, unit) = (0, false, ())
var names : Hash (Str 8) int = Map.create 3
var paths : Prefix (Str 8) u8 = Map.create 2
var routes : Prefix (u8, u8, u8, u8) u8 = Map.create 2
var routes6 : Prefix (Vec 16 u8) u8 = Map.create 2
var lanes : PerCpuArray (u8, Str 3) = Map.create 4
var log : Ring u8 = Map.create 1
def main : u8 = Ring.send log 1; 0
"#;

fn load(on: &str, settings: &[&str]) -> Result<Loaded, sysr_loader::Error> {
    let object = Built::from(SOURCE).object();
    let settings: Vec<_> = settings.iter().map(|text| object.setting(text).unwrap()).collect();
    object.load_with(if on == "vm" { Engine::Vm } else { Engine::Kernel }, &settings)
}

fn values_print_as_the_language_writes_them(on: &str) {
    for (name, given, printed) in [
        ("rule", "Some {to=Some -1,port=0x1_0}", "Some (Rule { port = 16, to = Some (-1) })"),
        ("word", "10.0.0.1", "167772161"),
        ("name", "a b=\\", r#""a b=\\""#),
        ("name", r#""\xff\n\"""#, r#""\xff\n\"""#),
        ("net", "0:0:0:1::2/64", "(64, (1, 2))"),
        ("byte", "('a', true, ())", "(97, true, ())"),
    ] {
        for text in [given, printed] {
            let loaded = load(on, &[&format!("{name}={text}")]).unwrap();
            let globals = loaded.globals().unwrap();
            assert_eq!(globals.iter().find(|(global, _)| global.name == name).unwrap().1, printed);
        }
    }
}

fn entries_are_sorted_and_reset_empties_them(on: &str) {
    let settings = [
        "names[b]=1",
        r#"names["]="]=2"#,
        "names[a]=-3",
        "paths[/etc]=4",
        "routes[10.1.2.3]=5",
        "routes[10.0.0.0/8]=6",
        "routes6[2001:db8::/32]=8",
        r#"lanes[2]=(7, "x")"#,
    ];
    let loaded = load(on, &settings).unwrap();
    let entries = || {
        let entries = loaded.object().maps().iter().flat_map(|map| loaded.entries(map).unwrap());
        entries.map(|entry| format!("{} = {}", entry.key, entry.value)).collect::<Vec<_>>()
    };
    let expected = [
        r#""]=" = 2"#,
        r#""a" = -3"#,
        r#""b" = 1"#,
        r#"(32, "/etc") = 4"#,
        "(8, (10, 0, 0, 0)) = 6",
        "(32, (10, 1, 2, 3)) = 5",
        "(32, [32, 1, 13, 184, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]) = 8",
        r#"2 = (7, "x")"#,
    ];
    assert_eq!(entries(), expected);

    // An event of one byte takes 16 of the ring's 4,096, which never fill completely.
    let send = || (0..300).for_each(|_| assert!(loaded.run_main(&[]).is_ok()));
    send();
    assert_eq!((loaded.drain_events().unwrap().len(), loaded.losses().unwrap()[0].1), (255, 45));
    assert_eq!(loaded.fault_counts().unwrap(), []);
    send();
    loaded.reset().unwrap();
    assert_eq!(entries(), [""; 0]);
    assert_eq!((loaded.drain_events().unwrap(), loaded.losses().unwrap()), (vec![], vec![]));
}

fn a_full_map_refuses_a_setting(on: &str) {
    for (map, keys) in [("names", &["a", "b", "c", "d"][..]), ("paths", &["a", "b", "c"])] {
        let settings: Vec<_> = keys.iter().map(|key| format!("{map}[{key}]=1")).collect();
        let refusal = load(on, &Vec::from_iter(settings.iter().map(String::as_str))).err().unwrap();
        assert_has(
            &refusal.to_string(),
            &format!("`{map}` is full: its capacity is {}", keys.len() - 1),
        );
    }
}

fn a_wrong_setting_says_why() {
    let object = Built::from(SOURCE).object();
    for (setting, reason) in [
        ("word", "write `NAME=VALUE` or `MAP[KEY]=VALUE`"),
        ("ward=1", "no `param` or `var` named `ward`, only `rule`, `word`"),
        ("word=", "expected a value of type `u32`, found nothing"),
        ("word=4294967296", "expected a value of type `u32`, found `4294967296`"),
        ("word=-1", "expected a value of type `u32`, found `-1`"),
        ("word=1 2", "`2` follows the value"),
        ("word=::1", "`::1` does not fit the type `u32`"),
        ("word=10.0.0.0/8", "does not fit the type `u32`"),
        ("name=12345678", "a `Str 8` holds 7 bytes of text, not 8"),
        (r#"name="a\0""#, "cannot hold a zero byte"),
        (r#"name="a"#, "a quote is not closed"),
        ("name=\"\\é\"", "the escapes are"),
        ("rule=Any", "expected `None` or `Some`, found `Any`"),
        ("rule=Some { port = 1 }", "expected field `to`, found `}`"),
        ("names=1", "`names` is a map, so write `names[KEY]=VALUE`"),
        ("routes[10.0.0.0/33]=1", "needs a length from 0 to 32"),
        ("lanes[4]=(1, \"\")", "the last index of `lanes` is 3"),
        ("log[0]=1", "`log` is a ring"),
    ] {
        assert_has(&object.setting(setting).unwrap_err().to_string(), reason);
    }
}
