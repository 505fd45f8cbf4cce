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

    pub(super) fn narrow_field(name: &str, declared: u32, bits: u32) -> Self {
        Self::new(
            format!(
                "the field `{name}` has {bits} bits in this kernel and is declared as a `u{declared}`, \
                 so a run faults with `overflow` where its value does not fit"
            ),
            format!("declare it as a `u{}`, and use `as` to cut it", bits.next_power_of_two()),
        )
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
