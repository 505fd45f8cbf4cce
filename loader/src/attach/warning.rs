//! What programs will miss or get wrong, although they can be attached.

use std::collections::HashSet;
use std::fmt;

use serde::Serialize;

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Warning {
    #[serde(rename = "message")]
    pub cause: String,
    /// In the terms of `sysr-load`'s command line.
    #[serde(rename = "hint")]
    pub cure: String,
}

impl Warning {
    pub(super) fn new(cause: impl ToString, cure: impl ToString) -> Self {
        Self { cause: cause.to_string(), cure: cure.to_string() }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "warning: {}\nhelp: {}", self.cause, self.cure)
    }
}

/// Programs that share a file or a process share its warnings.
pub(super) fn without_repeats(mut warnings: Vec<Warning>) -> Vec<Warning> {
    let mut seen = HashSet::new();
    warnings.retain(|warning| seen.insert(warning.cause.clone()));
    warnings
}
