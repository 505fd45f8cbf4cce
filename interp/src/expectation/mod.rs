//! The `-- expect:` lines with which a source file states its own answers: read, and written.

mod fit;
mod world;

pub use fit::{check_world, declared_part};
pub use sysr_kernel::world::World;

use std::fmt;
use std::ops::Range;
use sysr_frontend::core::FaultKind;

/// `-- expect: NAME = VALUE; ...; INPUT with FACT, ... => ANSWER; CLAIM; ...`. Each starts from the
/// initial state.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Expectation {
    /// The globals and maps to set before the run, in the language's own syntax.
    pub given: Vec<(String, String)>,
    pub input: Input,
    pub world: World,
    pub answer: Answer,
    /// What is left out is not checked.
    pub claims: Vec<Claim>,
}

/// Something that holds after a run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Claim {
    /// `NAME = VALUE`: a global's value, a map's entries as `{KEY: VALUE, ...}`, or a ring's events
    /// as a list.
    Holds { name: String, value: String },
    /// `lost NAME = COUNT`: the entries or events that a map had no room for.
    Lost { map: String, count: u64 },
    /// `packet HEX`
    Packet(Vec<u8>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Input {
    /// For `main`, as on the command line.
    Arguments(Vec<String>),
    /// `[HOOK] packet HEX`. The name may be left out where a file has one hook.
    Packet { hook: Option<String>, bytes: Vec<u8> },
    /// `[HOOK] fires`, for a tracing hook. All that it sees is in the line's world.
    Firing { hook: Option<String> },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Answer {
    /// In the language's own syntax, with a number in decimal.
    Value(String),
    Fault(FaultKind),
}

/// Each expect line of a file, with the bytes that it takes up. An `Err` says what is wrong with it.
pub fn find(text: &str) -> impl Iterator<Item = (Range<usize>, Result<Expectation, String>)> {
    lines(text).filter_map(|(place, line)| Some((place, parse(after_marker(line)?))))
}

/// The comments that look as if they were meant to be expect lines, and are not.
pub fn near_misses(text: &str) -> impl Iterator<Item = Range<usize>> {
    lines(text).filter(|(_, line)| after_marker(line).is_none()).filter_map(|(place, line)| {
        let (code, comment) = line.split_once("--")?;
        let comment = comment.trim_start_matches('-').trim_start();
        let rest = comment.trim_start_matches(|letter: char| letter.is_ascii_alphabetic());
        let word = comment[..comment.len() - rest.len()].to_ascii_lowercase();
        let is_meant = match rest.contains("=>") {
            true => strsim::osa_distance(&word, "expect") <= 2,
            false => word == "expect" && rest.trim_start().starts_with(':'),
        };
        let in_string = code.matches('"').count() % 2 == 1;
        (is_meant && !in_string).then(|| place.start + code.len()..place.end)
    })
}

/// Each without the blanks around it, and with its place.
fn lines(text: &str) -> impl Iterator<Item = (Range<usize>, &str)> {
    let mut next_start = 0;
    text.split_inclusive('\n').map(move |line| {
        let start = next_start + (line.len() - line.trim_start().len());
        next_start += line.len();
        (start..start + line.trim().len(), line.trim())
    })
}

fn after_marker(line: &str) -> Option<&str> {
    line.strip_prefix("--")?.trim_start().strip_prefix("expect:")
}

/// Splits at each separator that is not inside a string or a character.
fn split<'a>(text: &'a str, separator: &str) -> Vec<&'a str> {
    let (mut parts, mut start, mut quote) = (Vec::new(), 0, None);
    let mut letters = text.char_indices();
    while let Some((at, letter)) = letters.next() {
        match (quote, letter) {
            (Some(_), '\\') => _ = letters.next(),
            (Some(open), _) if letter == open => quote = None,
            (None, '"') => quote = Some(letter),
            // A name may end in a quote.
            (None, '\'')
                if !text[..at]
                    .ends_with(|last: char| last.is_alphanumeric() || "_'".contains(last)) =>
            {
                quote = Some(letter)
            }
            (None, _) if text[at..].starts_with(separator) => {
                parts.push(text[start..at].trim());
                start = at + separator.len();
            }
            _ => {}
        }
    }
    parts.push(text[start..].trim());
    parts
}

fn parse(line: &str) -> Result<Expectation, String> {
    let (before, after) = match split(line, "=>")[..] {
        [before, after] => (before, after),
        [_] => return Err("there is no `=>` outside a string".into()),
        _ => return Err("there is more than one `=>`".into()),
    };
    let (mut given, after) = (split(before, ";"), split(after, ";"));
    let (input, world) = split_world(given.pop().unwrap_or_default());
    let answer = match FaultKind::ALL.into_iter().find(|kind| kind.name() == after[0]) {
        Some(kind) => Answer::Fault(kind),
        None if after[0].is_empty() => return Err("there is no answer after `=>`".into()),
        None => Answer::Value(normalise(after[0])),
    };
    Ok(Expectation {
        given: given.into_iter().map(parse_equation).collect::<Result<_, _>>()?,
        input: parse_input(input)?,
        world: world::parse(world)?,
        answer,
        claims: after[1..].iter().copied().map(parse_claim).collect::<Result<_, _>>()?,
    })
}

/// The world starts at `with`, or right after `fires`. A hook may have either name.
fn split_world(input: &str) -> (&str, &str) {
    let words = input.split(|letter: char| letter.is_whitespace() || letter == '{');
    let mut next_start = 0;
    let placed = words.map(|word| {
        let start = next_start + input[next_start..].find(word).unwrap_or(0);
        next_start = start + word.len();
        (start, word)
    });
    let placed: Vec<_> = placed.filter(|(_, word)| !word.is_empty()).collect();
    let is_named = matches!(placed.get(1), Some((_, "fires" | "packet")))
        && !input[..placed[1].0].contains('{');
    let cut = placed[is_named.into()..].iter().find_map(|&(start, word)| match word {
        "fires" => Some(start + word.len()),
        "with" => Some(start),
        _ => None,
    });
    input.split_at(cut.unwrap_or(input.len()))
}

fn parse_equation(clause: &str) -> Result<(String, String), String> {
    match clause.split_once('=') {
        Some((name, value)) => Ok((name.trim().to_owned(), normalise(value.trim()))),
        None => Err(format!("`{clause}` is not of the form `NAME = VALUE`")),
    }
}

fn parse_claim(clause: &str) -> Result<Claim, String> {
    if let Some(hex) = clause.strip_prefix("packet").filter(|hex| !hex.contains('=')) {
        return parse_hex(hex).map(Claim::Packet);
    }
    let (name, value) = parse_equation(clause)?;
    match name.split_whitespace().collect::<Vec<_>>()[..] {
        ["lost", map] => {
            let count = value.parse().map_err(|_| format!("`{value}` is not a count"))?;
            Ok(Claim::Lost { map: map.into(), count })
        }
        _ => Ok(Claim::Holds { name, value }),
    }
}

fn parse_input(input: &str) -> Result<Input, String> {
    let words: Vec<_> = input.split_whitespace().collect();
    let (hook, hex) = match &words[..] {
        _ if input.contains('=') => {
            return Err(format!("a `;` must follow the value in `{input}`"));
        }
        [hook, "fires"] => return Ok(Input::Firing { hook: Some(hook.to_string()) }),
        ["fires"] => return Ok(Input::Firing { hook: None }),
        [hook, "packet", hex @ ..] => (Some(hook.to_string()), hex.concat()),
        ["packet", hex @ ..] => (None, hex.concat()),
        _ => return Ok(Input::Arguments(words.into_iter().map(String::from).collect())),
    };
    Ok(Input::Packet { hook, bytes: parse_hex(&hex)? })
}

fn parse_hex(hex: &str) -> Result<Vec<u8>, String> {
    let digits = hex.split_whitespace().flat_map(str::chars).map(|digit| digit.to_digit(16));
    let digits = digits.collect::<Option<Vec<_>>>().filter(|digits| digits.len() % 2 == 0);
    let digits = digits.ok_or("a packet is written as pairs of hexadecimal digits")?;
    Ok(digits.chunks(2).map(|pair| (pair[0] * 16 + pair[1]) as u8).collect())
}

fn write_packet(out: &mut fmt::Formatter, bytes: &[u8]) -> fmt::Result {
    out.write_str("packet ")?;
    bytes.iter().try_for_each(|byte| write!(out, "{byte:02x}"))
}

/// A map's entries, in an order that depends only on their keys.
pub fn show_entries(entries: impl IntoIterator<Item = (String, String)>) -> String {
    let mut entries = Vec::from_iter(entries);
    entries.sort_by(|(a, _), (b, _)| (a.len(), a).cmp(&(b.len(), b)));
    let entries: Vec<_> = entries.iter().map(|(key, value)| format!("{key}: {value}")).collect();
    format!("{{{}}}", entries.join(", "))
}

/// A ring's events, the oldest first.
pub fn show_events(events: impl IntoIterator<Item = String>) -> String {
    format!("[{}]", Vec::from_iter(events).join(", "))
}

fn normalise(value: &str) -> String {
    parse_number(value).map_or_else(|| value.to_owned(), |number| number.to_string())
}

/// A number as an argument or an answer is written: `-12`, `0x86dd` or `1_000`.
pub fn parse_number(text: &str) -> Option<i128> {
    let (sign, magnitude) = text.strip_prefix('-').map_or((1, text), |rest| (-1, rest));
    let (radix, digits) = magnitude.strip_prefix("0x").map_or((10, magnitude), |hex| (16, hex));
    let well_formed = digits.starts_with(|first: char| first.is_digit(radix));
    let number = i128::from_str_radix(&digits.replace('_', ""), radix).ok()?;
    well_formed.then_some(sign * number)
}

impl fmt::Display for Expectation {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("-- expect:")?;
        self.given.iter().try_for_each(|(name, value)| write!(out, " {name} = {value};"))?;
        match &self.input {
            Input::Arguments(words) => words.iter().try_for_each(|word| write!(out, " {word}"))?,
            Input::Packet { hook, bytes } => {
                hook.iter().try_for_each(|hook| write!(out, " {hook}"))?;
                out.write_str(" ")?;
                write_packet(out, bytes)?;
            }
            Input::Firing { hook } => {
                hook.iter().try_for_each(|hook| write!(out, " {hook}"))?;
                out.write_str(" fires")?;
            }
        }
        write!(out, "{} => {}", world::show(&self.world), self.answer)?;
        self.claims.iter().try_for_each(|claim| write!(out, "; {claim}"))
    }
}

impl fmt::Display for Claim {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Holds { name, value } => write!(out, "{name} = {value}"),
            Self::Lost { map, count } => write!(out, "lost {map} = {count}"),
            Self::Packet(bytes) => write_packet(out, bytes),
        }
    }
}

impl fmt::Display for Answer {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(match self {
            Self::Value(value) => value,
            Self::Fault(kind) => kind.name(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rewritten(line: &str) -> Result<String, String> {
        find(line).next().unwrap().1.map(|expectation| expectation.to_string())
    }

    #[test]
    fn lines_are_written_as_they_are_read() {
        for line in [
            "-- expect: => 7",
            "-- expect: -3 0x10 true => out of fuel",
            "-- expect: packet 00ff => Drop; seen = 1; last = Flow { port = 2 }",
            "-- expect: filter packet 0a => out of bounds",
            "-- expect: 1 2 with time 5 7, cpu 1 => 3",
            "-- expect: with packet 0a with cpu 1 => Pass",
            "-- expect: fires => ()",
            r#"-- expect: fires fires { fd = -1, name = "a, b" } with pid 7, comm "with" => ()"#,
            r#"-- expect: fires with arg1 0x1000, user 0x1000 "", kernel 0x8 61ff => error"#,
            "-- expect: fires with task 16, struct a 0x10 { b = 1 }, offset a.c 8 => ()",
            "-- expect: port = 53; deny = {1: true}; packet 0a => Tx; lost deny = 2; packet 0b",
            r#"-- expect: name = "a;=>\""; c = '"'; => 1; log = ["; "]; packet = 1; lost = 2"#,
        ] {
            assert_eq!(rewritten(line).as_deref(), Ok(line));
        }
    }

    #[test]
    fn spacing_and_number_bases_do_not_matter() {
        let line = rewritten("  --expect: packet 0A 0b=>Pass ;n=0x1_0\r\n");
        assert_eq!(line.as_deref(), Ok("-- expect: packet 0a0b => Pass; n = 16"));
    }

    #[test]
    fn memory_is_strings_words_and_bytes() {
        let line = rewritten(r#"-- expect: fires with user 16 "a" u16 0x0102 ff u8 -1 => ()"#);
        assert_eq!(line.as_deref(), Ok("-- expect: fires with user 0x10 61000201ffff => ()"));
    }

    #[test]
    fn malformed_lines_are_errors() {
        for claim in [
            "1 2",
            "1 =>",
            "packet 0 => Pass",
            "packet zz => Pass",
            "=> 1; seen",
            "a = 1 2 => 3",
            "a; 2 => 3",
            "=> 1; lost m = x",
            "=> Pass; packet 0",
            "fires 1 => ()",
            "fires with => ()",
            "fires with ppid7 => ()",
            "fires with pid 1 2 => ()",
            "fires with pid 1, pid 1 => ()",
            "fires with pid 0x100000000 => ()",
            "fires with time 2 1 => ()",
            "fires with user 8 => ()",
            "fires with user -1 0000 => ()",
            r#"fires with comm "sixteen letters!" => ()"#,
            "fires { a = 1, a = 2 } => ()",
        ] {
            assert!(rewritten(&format!("-- expect: {claim}")).is_err(), "{claim}");
        }
    }

    #[test]
    fn a_line_is_found_at_its_place() {
        let text = "def main : nat = 1\n\n  -- expect: => 1\n-- unexpected\n";
        let places: Vec<_> = find(text).map(|(place, _)| &text[place]).collect();
        assert_eq!(places, ["-- expect: => 1"]);
    }
}
