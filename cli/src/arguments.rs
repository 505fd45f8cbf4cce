//! The command line, and the arguments of `main` on it.

use crate::Failure;
use std::ffi::OsString;
use sysr_interp::expectation::parse_number;
use sysr_loader::ScalarValue;

/// The parser would take `-0x10` or `-1_000` for flags, so those reach it in plain decimal.
pub fn command_line() -> impl Iterator<Item = OsString> {
    std::env::args_os().map(|word| match word.to_str().and_then(parse_number) {
        Some(number) if word.as_encoded_bytes().starts_with(b"-") => number.to_string().into(),
        _ => word,
    })
}

/// Whether each value has its parameter's type is checked by what runs `main`.
pub fn parse_values(words: &[String]) -> Result<Vec<ScalarValue>, Failure> {
    let parse = |(position, word): (usize, &String)| match word.as_str() {
        "true" => Ok(ScalarValue::Bool(true)),
        "false" => Ok(ScalarValue::Bool(false)),
        "()" => Ok(ScalarValue::Unit),
        _ => parse_number(word).map(ScalarValue::Number).ok_or_else(|| {
            Failure::new(format!("argument {position} of `main`, `{word}`, is not a value")).hint(
                "write a number of up to 64 bits (`12`, `-3`, `0xff`), `true`, `false` or `()`",
            )
        }),
    };
    (1..).zip(words).map(parse).collect()
}
