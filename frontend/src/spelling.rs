//! Finds the name that a misspelt one was meant to be.

/// No one mistypes a longer name, and comparing two takes time in the square of their length.
const LONGEST: usize = 100;

/// The candidate that is most like `written`, if any is close. Of equals, the first in the alphabet.
pub(crate) fn closest<'a>(
    written: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    let distances =
        candidates.into_iter().filter_map(|name| Some((distance(written, name)?, name)));
    distances.min().map(|(_, name)| name)
}

fn distance(written: &str, name: &str) -> Option<usize> {
    let (shorter, longer) = (written.len().min(name.len()), written.len().max(name.len()));
    if written == name || longer > LONGEST {
        return None;
    }
    let allowed = longer / 3;
    let common = |text: &str| text.as_bytes()[..shorter].to_ascii_lowercase();
    // `length` for `len`, or the other way, is further off than any slip.
    let abbreviation =
        (shorter >= 3 && common(written) == common(name)).then_some(LONGEST + longer);
    (longer - shorter <= allowed)
        .then(|| strsim::osa_distance(&written.to_ascii_lowercase(), &name.to_ascii_lowercase()))
        .filter(|&edits| edits <= allowed)
        .or(abbreviation)
}

pub(crate) fn did_you_mean(name: impl std::fmt::Display) -> String {
    format!("did you mean `{name}`?")
}

/// `hint`, after the closest candidate if there is one.
pub(crate) fn suggesting<'a>(
    written: &str,
    candidates: impl IntoIterator<Item = &'a str>,
    hint: &str,
) -> String {
    match closest(written, candidates) {
        Some(name) => format!("{}\n{hint}", did_you_mean(name)),
        None => hint.to_owned(),
    }
}
