//! Damaged programs and random tokens get an answer, never a panic.
//!
//! `SYSR_FUZZ_SEEDS=0..1000000` runs other seeds, or more of them.

use fastrand::Rng;
use std::{env, fs, panic};
use sysr_frontend::{compile, decode, examine, print};

const WORDS: &str = "def var param type import extern pub let rec in fun if then else match with \
    end as assert error zero suc true false ( ) [ ] { } _ @ \\ , . ; : :: := = -> => |> || && == != \
    < > | & << + - * / ! ~ x y f main nat int u8 u64 bool unit packet string Str List Option Some \
    None Ptr Hash Ring Map.create Map.add Kernel.read Str.append List.fold 'a 'x' \"s\" \"a.sr\" 0 1 \
    256 18446744073709551615 @fuel(2) @terminates(x) @terminating @kernel(\"k\") @xdp(on_fault=Drop) \
    @tracepoint(\"a/b\") for return elif and fn // /* (* {- # \" ' é “ \u{200b} \u{a0} \0 .. alias min --- -- \n \r \t";

/// Each program of the project, with the name that picks its syntax.
pub(crate) fn samples() -> Vec<(&'static str, String)> {
    let folders = ["library", "../examples", "../tests/cases", "../benches/race"];
    let files = folders.into_iter().flat_map(|folder| fs::read_dir(folder).unwrap());
    let mut paths: Vec<_> = files.map(|file| file.unwrap().path()).collect();
    paths.extend(["../tests/language/patterns.sr", "../tests/library/result.sr"].map(Into::into));
    paths.sort();
    let sample = |path: std::path::PathBuf| {
        let name =
            ["a.sr", "a.rl"].into_iter().find(|it| path.extension() == Some(it[2..].as_ref()))?;
        Some((name, fs::read_to_string(path).unwrap()))
    };
    let samples: Vec<_> = paths.into_iter().filter_map(sample).collect();
    let ringell =
        samples.iter().filter(|(name, _)| *name == "a.rl").cycle().take(samples.len() / 5);
    ringell.chain(&samples).cloned().collect()
}

/// Words, and each other character alone.
fn pieces(text: &str) -> Vec<&str> {
    let is_word = |letter: char| letter.is_ascii_alphanumeric() || letter == '_';
    let pieces = text.split_inclusive(|letter| !is_word(letter));
    let pieces =
        pieces.map(|piece| piece.split_at(piece.trim_end_matches(|it| !is_word(it)).len()));
    pieces.flat_map(<[_; 2]>::from).filter(|piece| !piece.is_empty()).collect()
}

fn damaged(sample: &str, words: &[&str], random: &mut Rng) -> Vec<u8> {
    let mut pieces = pieces(sample);
    let word = |random: &mut Rng| words[random.usize(..words.len())];
    if random.u8(..8) == 0 {
        let start = ["", "def f (x : nat) : nat =", "main : nat main ="][random.usize(..3)];
        let soup = (0..random.usize(..30)).flat_map(|_| [" ", word(random)]);
        return String::from_iter([start].into_iter().chain(soup)).into_bytes();
    }
    let keeps_syntax = random.bool();
    for _ in 0..random.usize(1..6) {
        let (at, other) = (random.usize(..pieces.len()), random.usize(..pieces.len()));
        if keeps_syntax {
            // A name for a name, or a number for a number, is the checker's to find.
            let kind = |piece: &str| {
                let is_reserved = words[..24].contains(&piece);
                piece
                    .bytes()
                    .next()
                    .filter(|it| it.is_ascii_alphanumeric() && !is_reserved)
                    .map(|it| it >> 5)
            };
            let Some(at) = (at..pieces.len()).find(|&at| kind(pieces[at]).is_some()) else {
                continue;
            };
            let like = pieces[other..].iter().find(|piece| kind(piece) == kind(pieces[at]));
            pieces[at] = like.copied().unwrap_or(pieces[at]);
            continue;
        }
        match random.u8(..5) {
            0 => pieces[at] = "",
            1 => pieces[at] = word(random),
            2 => _ = pieces.splice(at..at, [" ", word(random), " "]),
            3 => _ = pieces.splice(at..at, pieces[other..pieces.len().min(other + 20)].to_vec()),
            _ => pieces.truncate(at.max(other) + 1),
        }
    }
    let mut bytes = pieces.concat().into_bytes();
    if random.u8(..16) == 0 {
        bytes.insert(random.usize(..=bytes.len()), random.u8(..));
    }
    bytes
}

/// Whether the program is accepted. Every message must render, what is accepted must print, and an
/// editor must get the same messages.
fn answer(name: &str, bytes: &[u8]) -> bool {
    let no_imports = &mut |_: &_| Err(std::io::ErrorKind::NotFound.into());
    let compiled = decode(name, bytes).and_then(|text| {
        let (compiled, examined) =
            (compile(name, &text, no_imports), examine(name, &text, no_imports));
        crate::tree::assert_well_formed(&examined.tree);
        match &compiled {
            Ok(program) => {
                assert_eq!((&examined.errors, &examined.warnings), (&vec![], &program.warnings))
            }
            Err(rejection) => assert_eq!(examined.errors, rejection.diagnostics),
        }
        compiled
    });
    match compiled {
        Ok(program) => {
            for warning in &program.warnings {
                assert!(warning.render_warning(&program.sources, true).contains("warning"));
                let places = warning.labels.iter().map(|it| program.sources.position(it.span).file);
                places.for_each(|file| assert_eq!(file, name));
            }
            print::source(&program);
            true
        }
        Err(rejection) => {
            assert!(crate::render(&rejection).starts_with("error: "));
            for error in &rejection.diagnostics {
                assert!(!error.title.starts_with("internal error"));
                error.labels.iter().for_each(|label| _ = rejection.sources.position(label.span));
            }
            false
        }
    }
}

#[test]
fn damaged_programs_get_an_answer() {
    let seeds = env::var("SYSR_FUZZ_SEEDS").unwrap_or("0..3000".into());
    let (first, end) = seeds.split_once("..").expect("a range of seeds");
    let (samples, words) = (samples(), Vec::from_iter(WORDS.split(' ')));
    let (mut accepted, mut refused) = (0, 0);
    for seed in first.parse::<u64>().unwrap()..end.parse().unwrap() {
        let mut random = Rng::with_seed(seed);
        let (name, sample) = &samples[random.usize(..samples.len())];
        let bytes = damaged(sample, &words, &mut random);
        match panic::catch_unwind(|| answer(name, &bytes)) {
            Ok(true) => accepted += 1,
            Ok(false) => refused += 1,
            Err(_) => panic!("seed {seed}, {name}:\n{}", String::from_utf8_lossy(&bytes)),
        }
    }
    assert!(accepted > 0 && refused > 0, "{accepted} accepted, {refused} refused");
}
