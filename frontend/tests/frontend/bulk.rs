//! The errors of vectors, `Buf`s and patterns, and what the table of a pattern accepts.

use fastrand::Rng;
use std::collections::BTreeSet;
use sysr_frontend::core::Automaton;

errors! { "test.sr":
    buf_too_large: "var b : Buf 16001 = Buf.empty";
    vec_too_long: "def v : Vec 65537 u8 = Vec.fill 0";
    size_through_a_parameter: "type Box 'n = { items : Vec 'n u8, text : Inner 'n }\n\
        type Inner 'n = { s : Str 'n }\ndef f (b : Box 10000) : nat = Vec.len b.items";
    size_through_a_signature: "def f (v : Vec 'n u8) (s : Str 'n) : nat = Vec.len v + Str.len s\n\
        def g (v : Vec 10000 u8) : nat = f v \"a\"";
    list_for_a_vector: "def v : Vec 3 nat = [1, 2, 3]";
    vector_for_a_list: "def f (v : Vec 3 nat) : List nat = v";
    prefix_of_wide_items: "var m : Prefix (Vec 8 u16) u8 = Map.create 8";
    vec_of_unknown_length: "def f : nat = Vec.len (Vec.fill 0)";
    size_of_only_one_side: "def f (p : packet) : bool = Packet.str p 0 9 == Str.lower \"GET\"";
    array_of_strings: "@kernel(\"a\") type A = { names : Vec 2 (Str 4) }";
    bad_pattern: "def f (s : string) : bool = Regex.test \"ab[z-a]c\" s";
    large_pattern: "def f (s : string) : bool = Regex.test \"a.{30}b\" s";
    computed_pattern: "def f (s : string) : bool = Regex.test s s";
}

enum Pattern {
    Byte(u8),
    AnyBut(u8),
    Start,
    End,
    Both(Box<[Self; 2]>),
    Either(Box<[Self; 2]>),
    Many(Box<Self>),
}

const LETTERS: &[u8] = b"ab\n\xff";

impl Pattern {
    fn draw(random: &mut Rng, depth: u32) -> Self {
        let letter = LETTERS[random.usize(..LETTERS.len())];
        let kind = random.u8(..if depth == 0 { 7 } else { 20 });
        let mut part = || Self::draw(random, depth - 1);
        match kind {
            0..4 => Self::Byte(letter),
            4 => Self::AnyBut(letter),
            5 => Self::Start,
            6 => Self::End,
            7..15 => Self::Both([part(), part()].into()),
            15..18 => Self::Either([part(), part()].into()),
            _ => Self::Many(part().into()),
        }
    }

    fn written(&self) -> String {
        match self {
            Self::Byte(byte) => format!("\\x{byte:02x}"),
            Self::AnyBut(byte) => format!("[^\\\\x{byte:02x}]"),
            Self::Start => "^".into(),
            Self::End => "$".into(),
            Self::Both(parts) => parts[0].written() + &parts[1].written(),
            Self::Either(parts) => format!("({}|{})", parts[0].written(), parts[1].written()),
            Self::Many(part) => format!("({})*", part.written()),
        }
    }

    /// Where a match can end that starts at one of these places.
    fn ends(&self, text: &[u8], starts: BTreeSet<usize>) -> BTreeSet<usize> {
        let past = |test: &dyn Fn(u8) -> bool| {
            let passing = starts.iter().filter(|&&at| text.get(at).is_some_and(|&it| test(it)));
            passing.map(|at| at + 1).collect()
        };
        match self {
            Self::Byte(byte) => past(&|seen| seen == *byte),
            Self::AnyBut(byte) => past(&|seen| seen != *byte),
            Self::Start => &starts & &[0].into(),
            Self::End => &starts & &[text.len()].into(),
            Self::Both(parts) => parts[1].ends(text, parts[0].ends(text, starts)),
            Self::Either(parts) => {
                &parts[0].ends(text, starts.clone()) | &parts[1].ends(text, starts)
            }
            Self::Many(part) => {
                (0..text.len()).fold(starts, |all, _| &part.ends(text, all.clone()) | &all)
            }
        }
    }
}

#[test]
fn a_table_accepts_what_its_pattern_matches() {
    let (mut random, mut outcomes) = (Rng::with_seed(1), [0; 2]);
    for _ in 0..300 {
        let pattern = Pattern::draw(&mut random, 4);
        let source = format!("def f (s : u16) : u16 = Regex.step \"{}\" s 0", pattern.written());
        let program = crate::accept(&source);
        let automaton = program.automata.values().next().unwrap();
        for length in (0..7).cycle().take(28) {
            let text = Vec::from_iter((0..length).map(|_| LETTERS[random.usize(..LETTERS.len())]));
            let symbols = text.iter().map(|&byte| byte.into()).chain([Automaton::END]);
            let state = symbols.fold(Automaton::START, |state, it| automaton.step(state, it));
            let matches = !pattern.ends(&text, (0..=length).collect()).is_empty();
            assert_eq!(state == Automaton::MATCHED, matches, "{source} on {text:?}");
            outcomes[usize::from(matches)] += 1;
        }
    }
    assert!(outcomes.iter().all(|&count| count > 1000), "{outcomes:?}");
}
