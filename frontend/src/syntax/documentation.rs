//! The `--- text` comments that document the declaration below them.

/// The text of a line that is such a comment. A longer run of dashes is only a rule.
pub(crate) fn line(line: &str) -> Option<&str> {
    let text = line
        .trim_start_matches('\u{feff}')
        .trim()
        .strip_prefix("---")
        .filter(|text| !text.starts_with('-'))?;
    Some(text.strip_prefix(' ').unwrap_or(text))
}

/// What documents the declaration that starts at a byte offset, which must be first on its line.
pub(crate) fn above(source: &str, start: u32) -> Option<String> {
    let before = source.get(..start as usize)?;
    // The `|` belongs to the constructor after it.
    let before = before.trim_end_matches([' ', '\t', '|']).strip_suffix('\n')?;
    let mut lines: Vec<_> = before.rsplit('\n').map_while(line).collect();
    lines.reverse();
    (!lines.is_empty()).then(|| lines.join("\n"))
}
