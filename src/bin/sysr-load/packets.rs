//! Packets given on the command line.

use crate::capture::is_capture;
use std::io::Read;
use std::path::{Path, PathBuf};
use sysr_cli::files::{Access, cannot};
use sysr_cli::{Failure, files};

/// In bytes. A program can address no more, and a larger file is surely not one packet.
const LONGEST_PACKET: u64 = 0xffff;

#[derive(clap::Args)]
#[group(id = "packets", multiple = false, conflicts_with = "arguments")]
pub(crate) struct PacketArgs {
    /// A file that holds one raw packet, from its Ethernet header on; may be repeated
    #[arg(long = "packet", value_name = "FILE")]
    files: Vec<PathBuf>,
    /// One packet in hexadecimal, with any spaces and colons; may be repeated
    #[arg(long, value_name = "BYTES")]
    hex: Vec<String>,
}

impl PacketArgs {
    pub(crate) fn read(&self) -> Result<Vec<Vec<u8>>, Failure> {
        let files = self.files.iter().map(|path| read_file(path));
        files.chain(self.hex.iter().map(|hex| parse_hex(hex))).collect()
    }
}

fn read_file(path: &Path) -> Result<Vec<u8>, Failure> {
    let mut packet = Vec::new();
    let read =
        files::open(path).and_then(|file| file.take(LONGEST_PACKET + 1).read_to_end(&mut packet));
    let length = read.map_err(cannot(Access::Read, files::name(path)))?;
    let path = files::name(path).display();
    match length as u64 {
        _ if is_capture(&packet) => {
            Err(Failure::new(format!("`{path}` is a capture, and `--packet` takes one raw frame"))
                .hint("run a capture with `sysr-load replay OBJ CAPTURE`"))
        }
        0..=LONGEST_PACKET => Ok(packet),
        _ => {
            Err(Failure::new(format!("`{path}` is longer than a packet's {LONGEST_PACKET} bytes")))
        }
    }
}

fn parse_hex(text: &str) -> Result<Vec<u8>, Failure> {
    let mut digits = Vec::new();
    for group in text.split(|letter: char| letter.is_whitespace() || letter == ':') {
        for letter in group.strip_prefix("0x").unwrap_or(group).chars() {
            let wrong =
                || Failure::new(format!("`{letter}` in `--hex` is not a hexadecimal digit"));
            digits.push(letter.to_digit(16).ok_or_else(wrong)? as u8);
        }
        if digits.len() % 2 == 1 {
            return Err(Failure::new(format!("`{group}` in `--hex` has an odd number of digits")));
        }
    }
    Ok(digits.chunks_exact(2).map(|pair| pair[0] << 4 | pair[1]).collect())
}

#[cfg(test)]
mod tests {
    use super::parse_hex;

    #[test]
    fn hex_is_read_as_tools_print_it() {
        for text in ["0aff10", "0A:FF:10", " 0aff\n10 ", "0x0aff10", "0x0a 0xff 0x10"] {
            assert_eq!(parse_hex(text).unwrap(), [0x0a, 0xff, 0x10], "{text}");
        }
    }

    #[test]
    fn bad_hex_is_named() {
        let message = |text| parse_hex(text).unwrap_err().text;
        assert_eq!(message("0g"), "error: `g` in `--hex` is not a hexadecimal digit");
        assert_eq!(message("00 a b"), "error: `a` in `--hex` has an odd number of digits");
    }
}
