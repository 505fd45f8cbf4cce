//! Files as editors save them.

use sysr_frontend::decode;

const CLEAN: &str = "-- Größe 🙂\ndef main : string =\n\t\"é\"\n";

#[track_caller]
fn text(bytes: impl AsRef<[u8]>) -> String {
    decode("test.sr", bytes.as_ref()).unwrap_or_else(|it| panic!("{}", crate::render(&it)))
}

fn refusal(bytes: &[u8]) -> String {
    crate::render(&decode("test.sr", bytes).unwrap_err())
}

#[test]
fn every_encoding_and_line_ending_gives_the_clean_text() {
    for (mark, ending) in
        [("", "\n"), ("\u{feff}", "\n"), ("", "\r\n"), ("\u{feff}", "\r"), ("", "\r\r\n")]
    {
        let saved = mark.to_owned() + &CLEAN.replace('\n', ending);
        let (halves, wholes) = (saved.encode_utf16(), saved.chars().map(u32::from));
        for bytes in [
            saved.as_bytes().to_vec(),
            halves.clone().flat_map(u16::to_le_bytes).collect(),
            halves.flat_map(u16::to_be_bytes).collect(),
            wholes.clone().flat_map(u32::to_le_bytes).collect(),
            wholes.flat_map(u32::to_be_bytes).collect(),
        ] {
            assert_eq!(text(&bytes), CLEAN, "{bytes:x?}");
        }
    }
}

#[test]
fn a_carriage_return_among_line_feeds_is_kept() {
    let source = "def a : string = \"\r\"\ndef b : nat = 1\n";
    assert_eq!(text(source), source);
}

#[test]
fn a_legacy_code_page_is_read_only_in_comments() {
    assert_eq!(text(b"1 -- \"caf\xe9\" \x96 \x93\n2"), "1 -- \"café\" – “\n2");
    insta::assert_snapshot!(refusal(b"-- caf\xe9\ndef f : string = \"-- caf\xe9\""));
}

#[test]
fn what_is_not_text_is_named() {
    assert!(refusal(b"\x7fELF\x02\x01").contains("it is an object file"));
    assert!(refusal(b"\xff\xfed\0e").contains("is not text, or is cut short"));
    assert!(refusal(&[0; 8]).contains("is not text"));
}

#[test]
fn unusual_spaces_are_spaces() {
    crate::accept("def\u{a0}main\u{202f}:\u{2009}nat\u{3000}= 1");
}

#[test]
fn a_column_counts_characters() {
    let rejection =
        crate::compile_files(&[("a.sr", "-- é\ndef f : nat = \"é🙂\";\tx\r\n")]).unwrap_err();
    let position = rejection.sources.position(rejection.diagnostics[0].labels[0].span);
    assert_eq!((position.line, position.column), (2, 21));
    assert_eq!(position.line_text, "def f : nat = \"é🙂\";\tx");
    assert!(crate::render(&rejection).contains("a.sr:2:21"));
}
