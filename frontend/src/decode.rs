//! The bytes of a source file to its text, however an editor saved them.

use crate::limits::FILE_BYTES;
use crate::syntax::ends_in_comment;
use crate::{Diagnostic, Rejection, Sources, Span};

/// The most bytes that [`decode`] takes. Whoever reads a stream can stop one byte later.
pub const MAX_SOURCE_BYTES: usize = FILE_BYTES;

/// What Windows-1252 has where Latin-1 has its second block of control characters.
const WINDOWS_1252: &str = "€\u{81}‚ƒ„…†‡ˆ‰Š‹Œ\u{8d}Ž\u{8f}\u{90}‘’“”•–—˜™š›œ\u{9d}žŸ";

/// The text of a source file, with no byte-order mark and with `\n` at the end of each line.
///
/// It may be UTF-8, UTF-16 or UTF-32. Other bytes are read as Windows-1252 in a comment, where a
/// wrong guess changes no result, and are refused anywhere else. `name` is for the error.
pub fn decode(name: &str, bytes: &[u8]) -> Result<String, Rejection> {
    let refuse = |error| Rejection { sources: Sources::default(), diagnostics: vec![error] };
    if bytes.len() > FILE_BYTES {
        return Err(refuse(too_large(name)));
    }
    // A program starts with a Latin-1 character, so its zero bytes serve as a mark too.
    let wide = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=0xff, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=0xff, ..] => utf32(bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => utf16(bytes, u16::from_be_bytes),
        [0 | 0x7f, ..] => None,
        _ => return narrow(name, bytes),
    };
    let Some(text) = wide else {
        let error = Diagnostic::new(format!("`{name}` is not text, or is cut short"));
        return Err(refuse(error.hint(match bytes.starts_with(b"\x7fELF") {
            true => "it is an object file, which `sysr inspect` and `sysr-load` read",
            false => "a source file is UTF-8, UTF-16 or UTF-32",
        })));
    };
    narrow(name, text.as_bytes())
}

pub(crate) fn too_large(name: &str) -> Diagnostic {
    Diagnostic::new(format!("`{name}` is too large"))
        .hint(format!("a source file may have {} MiB", FILE_BYTES >> 20))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (units, []) = bytes.as_chunks() else { return None };
    char::decode_utf16(units.iter().copied().map(unit)).map(Result::ok).collect()
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Option<String> {
    let (units, []) = bytes.as_chunks() else { return None };
    units.iter().copied().map(unit).map(char::from_u32).collect()
}

fn narrow(name: &str, bytes: &[u8]) -> Result<String, Rejection> {
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    let ends_at_return = ends_lines_with_return(bytes);
    let mut text = String::with_capacity(bytes.len());
    // The place and value of the first byte that cannot be read.
    let mut unreadable = None;
    let mut rest = bytes;
    while !rest.is_empty() {
        let ending = rest.iter().position(|&byte| byte == b'\n' || byte == b'\r' && ends_at_return);
        let (mut line, after) = rest.split_at(ending.unwrap_or(rest.len()));
        rest = after.strip_prefix(b"\r\n").or(after.get(1..)).unwrap_or_default();
        while let [start @ .., b'\r'] = line {
            line = start;
        }
        for (index, chunk) in line.utf8_chunks().enumerate() {
            text.push_str(chunk.valid());
            if let (0, None, &[byte, ..]) = (index, unreadable, chunk.invalid())
                && !ends_in_comment(chunk.valid())
            {
                unreadable = Some((text.len(), byte));
            }
            text.extend(chunk.invalid().iter().copied().map(windows_1252));
        }
        text.extend(ending.map(|_| '\n'));
    }
    let Some((at, byte)) = unreadable else { return Ok(text) };
    let mut sources = Sources::default();
    let file = sources.add(name.to_owned(), text);
    let guess = windows_1252(byte);
    let span = Span { file, start: at as u32, end: (at + guess.len_utf8()) as u32 };
    let error = Diagnostic::new(format!("the byte 0x{byte:02X} is not UTF-8"))
        .label(span, format!("in Windows-1252 it would be `{}`", guess.escape_debug()))
        .hint(format!("save the file as UTF-8; for that byte in a string, write `\\x{byte:02x}`"));
    Err(Rejection { sources, diagnostics: vec![error] })
}

/// Whether most lines end in a carriage return alone. Otherwise one is just white space.
fn ends_lines_with_return(bytes: &[u8]) -> bool {
    let is_alone = |pair: &&[u8]| matches!(pair, [b'\r', next] if !matches!(next, b'\r' | b'\n'));
    let feeds = bytes.iter().filter(|&&byte| byte == b'\n').count();
    bytes.windows(2).filter(is_alone).count() > feeds
}

fn windows_1252(byte: u8) -> char {
    let position = usize::from(byte).checked_sub(0x80);
    position.and_then(|position| WINDOWS_1252.chars().nth(position)).unwrap_or(byte.into())
}
