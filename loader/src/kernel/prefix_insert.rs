//! Refuses a kernel that would replace a prefix's value where a program adds to it.
//!
//! Until "bpf: Handle BPF_EXIST and BPF_NOEXIST for LPM trie", a trie ignored the flag by which
//! `Map.add` and `Map.insert` spare a present key. The fix went into older series too, so a kernel's
//! version does not tell whether it has it.

use std::io;

use crate::{Error, Map, MapKind};

/// `spares_present_key` tries the kernel.
pub(super) fn check(
    maps: &[Map],
    spares_present_key: impl FnOnce() -> io::Result<bool>,
) -> Result<(), Error> {
    let at_risk = maps.iter().find(|map| map.kind == MapKind::Prefix && map.is_inserted_into);
    match at_risk {
        Some(map) if !spares_present_key().map_err(super::failed("a trial of a prefix map"))? => {
            Err(Error::Unloadable(format!(
                "on this kernel, `Map.add` and `Map.insert` would replace the values of `{}`: use \
                 `Map.set`, or a kernel with the fix \"bpf: Handle BPF_EXIST and BPF_NOEXIST for \
                 LPM trie\"",
                map.name
            )))
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_prefix_map_that_needs_the_fix_is_refused_without_it() {
        for (kind, is_inserted_into, has_fix, is_refused) in [
            ("prefix", true, false, true),
            ("prefix", true, true, false),
            ("prefix", false, false, false),
            ("hash", true, false, false),
        ] {
            let map = serde_json::json!({
                "name": "routes", "symbol": "routes", "kind": kind, "capacity": 1, "key": 0,
                "value": 0, "is_inserted_into": is_inserted_into,
            });
            let checked = check(&[serde_json::from_value(map).unwrap()], || Ok(has_fix));
            let names_map = checked.err().map(|error| error.to_string().contains("`routes`"));
            assert_eq!(
                names_map,
                is_refused.then_some(true),
                "{kind} {is_inserted_into} {has_fix}"
            );
        }
    }
}
