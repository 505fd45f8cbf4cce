//! However a program is spaced and commented, formatting keeps its meaning and its comments, and a
//! second formatting changes nothing. `SYSR_FORMATTED=N` sets how many programs are generated.

use super::{format, project_files};
use crate::trials;
use fastrand::Rng;
use libtest_mimic::Trial;
use std::path::Path;
use sysr_difftest::Generator;
use sysr_interp::expectation;

pub(super) fn trials() -> Vec<Trial> {
    trials![formatting_keeps_generated_programs, formatting_keeps_written_programs]
}

fn formatting_keeps_generated_programs() {
    let count = std::env::var("SYSR_FORMATTED").map_or(150, |count| count.parse().unwrap());
    for index in 0..count {
        let generators = [Generator::Full { large: 0.0 }, Generator::Paper, Generator::Loops];
        let source = generators[index as usize % 3].source(1, index);
        check("test.sr".as_ref(), &source, &mut Rng::with_seed(index));
    }
}

fn formatting_keeps_written_programs() {
    let mut random = Rng::with_seed(1);
    for path in ["examples", "tests"].into_iter().flat_map(|it| project_files(it.as_ref())) {
        check(&path, &std::fs::read_to_string(&path).unwrap(), &mut random);
    }
    check("test.sr".as_ref(), super::style::EVERY_FORM, &mut random);
}

fn check(path: &Path, source: &str, random: &mut Rng) {
    let meant = meaning(path, source);
    for percent in [0, 4, 50] {
        let disturbed = disturb(source, percent, random);
        let formatted = format(&disturbed);
        let shown = format!("{disturbed}\nbecame\n{formatted}");
        assert_eq!(format(&formatted), formatted, "{shown}");
        assert_eq!(meaning(path, &formatted), meant, "{shown}");
        assert_eq!(comments(&formatted), comments(&disturbed), "{shown}");
        assert!(!formatted.contains("\n\n\n") && !formatted.contains(" \n"), "{shown}");
    }
}

/// The typed core as text, and the expect lines.
fn meaning<'a>(path: &Path, text: &'a str) -> (String, Vec<&'a str>) {
    let read = &mut |import: &Path| std::fs::read_to_string(import);
    let program = sysr_frontend::compile(&path.to_string_lossy(), text, read);
    let program =
        program.unwrap_or_else(|it| panic!("{}", it.diagnostics[0].render(&it.sources, false)));
    let lines = expectation::find(text).map(|(place, _)| &text[place]);
    (sysr_frontend::print::source(&program), lines.collect())
}

/// Tokens, comments and white space, found without the compiler's lexer.
fn pieces(mut text: &str) -> Vec<&str> {
    let is_word = |it: char| it.is_alphanumeric() || "_'".contains(it);
    let mut pieces = Vec::new();
    while let Some(first) = text.chars().next() {
        let run =
            |is_part: &dyn Fn(char) -> bool| text.find(|it| !is_part(it)).unwrap_or(text.len());
        let is_quoted =
            matches!(text.as_bytes(), [b'"', ..] | [b'\'', b'\\', ..] | [b'\'', _, b'\'', ..]);
        let length = match first {
            _ if text.starts_with("--") => run(&|it| it != '\n'),
            _ if is_quoted => {
                let mut end = 1;
                while text.as_bytes()[end] != first as u8 {
                    end += if text.as_bytes()[end] == b'\\' { 2 } else { 1 };
                }
                end + 1
            }
            _ if first.is_whitespace() => run(&char::is_whitespace),
            _ if is_word(first) => run(&is_word),
            _ => {
                let pairs = ".. :: := -> |> || && == != <= >= << >>".split(' ');
                1 + pairs.filter(|pair| text.starts_with(pair)).count()
            }
        };
        pieces.push(&text[..length]);
        text = &text[length..];
    }
    pieces
}

/// Each comment, with the number of tokens before it. A bar does not count, as one may be added.
fn comments(text: &str) -> Vec<(usize, &str)> {
    let (mut tokens, mut found) = (0, Vec::new());
    for piece in pieces(text) {
        match piece.trim() {
            comment if comment.starts_with("--") => found.push((tokens, comment)),
            "" | "|" => {}
            _ => tokens += 1,
        }
    }
    found
}

/// Puts comments and white space after some of the tokens.
fn disturb(source: &str, percent: u8, random: &mut Rng) -> String {
    let mut text = String::new();
    for piece in pieces(source) {
        text += piece;
        if !piece.trim().is_empty() && !piece.starts_with("--") && random.u8(..100) < percent {
            let at = text.len();
            text += &match random.u8(..8) {
                0 => format!(" -- after {at}\n"),
                1 => format!("\n-- on a line, \"{at} é\n"),
                2 => format!("\n\n  --{at}  \n\n\n--\n"),
                3 => "\n\n\n".into(),
                4 => " \t ".into(),
                5 => "\r\n".into(),
                _ => "\n".into(),
            };
        }
    }
    text
}
