//! The `-- expect:` lines with which a source file states its own answers: read, and written.

use std::fmt;
use std::ops::Range;
use sysr_frontend::core::FaultKind;

/// `-- expect: INPUT => ANSWER; GLOBAL = VALUE; ...`. Each starts from the initial globals.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Expectation {
    pub input: Input,
    pub answer: Answer,
    /// Final values, in the language's own syntax. A global that is left out is not checked.
    pub globals: Vec<(String, String)>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Input {
    /// For `main`, as on the command line.
    Arguments(Vec<String>),
    /// `[HOOK] packet HEX`. The name may be left out where a file has one hook.
    Packet { hook: Option<String>, bytes: Vec<u8> },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Answer {
    /// In the language's own syntax, with a number in decimal.
    Value(String),
    Fault(FaultKind),
}

/// Each expect line of a file, with the bytes that it takes up. An `Err` says what is wrong with it.
pub fn find(text: &str) -> impl Iterator<Item = (Range<usize>, Result<Expectation, String>)> {
    let mut next_start = 0;
    text.split_inclusive('\n').filter_map(move |line| {
        let start = next_start + (line.len() - line.trim_start().len());
        next_start += line.len();
        let line = line.trim();
        let claim = line.strip_prefix("--")?.trim_start().strip_prefix("expect:")?;
        Some((start..start + line.len(), parse(claim)))
    })
}

fn parse(claim: &str) -> Result<Expectation, String> {
    let (input, outcome) = claim.split_once("=>").ok_or("there is no `=>`")?;
    let mut clauses = outcome.split(';').map(str::trim);
    let answer = clauses.next().filter(|answer| !answer.is_empty());
    let answer = answer.ok_or("there is no answer after `=>`")?;
    let answer = match FaultKind::ALL.into_iter().find(|kind| kind.name() == answer) {
        Some(kind) => Answer::Fault(kind),
        None => Answer::Value(normalise(answer)),
    };
    let globals = clauses.map(|clause| match clause.split_once('=') {
        Some((name, value)) => Ok((name.trim().to_owned(), normalise(value.trim()))),
        None => Err(format!("`{clause}` is not of the form `GLOBAL = VALUE`")),
    });
    Ok(Expectation {
        input: parse_input(input)?,
        answer,
        globals: globals.collect::<Result<_, _>>()?,
    })
}

fn parse_input(input: &str) -> Result<Input, String> {
    let words: Vec<_> = input.split_whitespace().collect();
    let (hook, hex) = match &words[..] {
        [hook, "packet", hex @ ..] => (Some(hook.to_string()), hex.concat()),
        ["packet", hex @ ..] => (None, hex.concat()),
        _ => return Ok(Input::Arguments(words.into_iter().map(String::from).collect())),
    };
    let digits: Option<Vec<_>> = hex.chars().map(|digit| digit.to_digit(16)).collect();
    let digits = digits.filter(|digits| digits.len() % 2 == 0);
    let digits = digits.ok_or("a packet is written as pairs of hexadecimal digits")?;
    let bytes = digits.chunks(2).map(|pair| (pair[0] * 16 + pair[1]) as u8).collect();
    Ok(Input::Packet { hook, bytes })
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
        match &self.input {
            Input::Arguments(words) => words.iter().try_for_each(|word| write!(out, " {word}"))?,
            Input::Packet { hook, bytes } => {
                hook.iter().try_for_each(|hook| write!(out, " {hook}"))?;
                out.write_str(" packet ")?;
                bytes.iter().try_for_each(|byte| write!(out, "{byte:02x}"))?;
            }
        }
        write!(out, " => {}", self.answer)?;
        self.globals.iter().try_for_each(|(name, value)| write!(out, "; {name} = {value}"))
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
    fn malformed_lines_are_errors() {
        for claim in ["1 2", "1 =>", "packet 0 => Pass", "packet zz => Pass", "=> 1; seen"] {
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
