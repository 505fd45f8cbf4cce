//! Why programs could not be attached, and what to do about it.

use std::fmt;
use std::io;

use crate::Error;

#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
pub struct AttachError {
    pub cause: String,
    /// In the terms of `sysr-load`'s command line.
    pub cure: Option<String>,
}

pub(super) type Result<T> = std::result::Result<T, AttachError>;

pub(super) const GAIN_PRIVILEGES: &str = "run as root, for example with `sudo`";

impl AttachError {
    pub(super) fn new(cause: impl ToString, cure: impl ToString) -> Self {
        Self { cause: cause.to_string(), cure: Some(cure.to_string()) }
    }

    pub(super) fn plain(cause: impl ToString) -> Self {
        Self { cause: cause.to_string(), cure: None }
    }

    /// Says which program the trouble is with.
    pub(super) fn of(self, program: &str) -> Self {
        Self { cause: format!("cannot attach `{program}`: {}", self.cause), ..self }
    }
}

impl From<Error> for AttachError {
    fn from(error: Error) -> Self {
        match error {
            Error::MissingPrivileges { .. } => Self::new(error, GAIN_PRIVILEGES),
            _ => Self::plain(error),
        }
    }
}

/// The operating system's error that lies under another, if one does.
pub(super) fn os_error<'a>(error: &'a (dyn std::error::Error + 'static)) -> Option<&'a io::Error> {
    std::iter::successors(Some(error), |error| error.source()).find_map(|e| e.downcast_ref())
}

/// Aya's messages leave out what the operating system said.
pub(super) fn reason(error: &(dyn std::error::Error + 'static)) -> String {
    os_error(error).map_or_else(|| error.to_string(), ToString::to_string)
}

/// For a failure of which nothing more is known. `action` follows "cannot".
pub(super) fn cannot<E: std::error::Error + 'static>(
    action: impl fmt::Display,
) -> impl FnOnce(E) -> AttachError {
    move |error| {
        let denied = os_error(&error).is_some_and(|e| e.kind() == io::ErrorKind::PermissionDenied);
        let cure = (denied && !super::sys::is_root()).then(|| GAIN_PRIVILEGES.into());
        AttachError { cause: format!("cannot {action}: {}", reason(&error)), cure }
    }
}

/// Names for a cure to offer, cut short if there are too many to read.
pub(super) fn listing(names: impl IntoIterator<Item = impl ToString>) -> String {
    const MOST_SHOWN: usize = 30;
    let mut names: Vec<_> = names.into_iter().map(|name| name.to_string()).collect();
    if names.len() > MOST_SHOWN {
        let rest = names.drain(MOST_SHOWN..).count();
        names.push(format!("and {rest} more"));
    }
    if names.is_empty() { "none".into() } else { names.join(", ") }
}

/// Offers the names that are near one that was not found, or else says where to look.
pub(super) fn suggest<'a>(
    wanted: &str,
    names: impl IntoIterator<Item = &'a str>,
    otherwise: &str,
) -> String {
    const MOST_OFFERED: usize = 5;
    const MOST_EDITS: usize = 2;
    let mut near: Vec<_> = (names.into_iter())
        .filter_map(|name| {
            let alike = name.len().abs_diff(wanted.len()) <= MOST_EDITS;
            let edits = alike.then(|| strsim::osa_distance(name, wanted));
            let within = || name.contains(wanted).then(|| name.len() - wanted.len());
            Some((edits.filter(|&edits| edits <= MOST_EDITS).or_else(within)?, name))
        })
        .collect();
    near.sort_unstable();
    near.dedup();
    match near.is_empty() {
        true => otherwise.into(),
        false => format!("similar: {}", listing(near.iter().take(MOST_OFFERED).map(|near| near.1))),
    }
}
