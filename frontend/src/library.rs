//! The modules that every program may name without an import.

use crate::core::Origin;

const MODULES: &[(&str, &str)] = &[
    ("Bytes", include_str!("../library/bytes.sr")),
    ("Checksum", include_str!("../library/checksum.sr")),
    ("Ethernet", include_str!("../library/ethernet.sr")),
    ("Histogram", include_str!("../library/histogram.sr")),
    ("Ip", include_str!("../library/ip.sr")),
    ("Ipv4", include_str!("../library/ipv4.sr")),
    ("Ipv6", include_str!("../library/ipv6.sr")),
    ("List", include_str!("../library/list.sr")),
    ("Option", include_str!("../library/option.sr")),
    ("Probe", include_str!("../library/probe.sr")),
    ("Ptr", include_str!("../library/ptr.sr")),
    ("Regex", include_str!("../library/regex.sr")),
    ("Result", include_str!("../library/result.sr")),
    ("Str", include_str!("../library/str.sr")),
    ("Tcp", include_str!("../library/tcp.sr")),
    ("Udp", include_str!("../library/udp.sr")),
    ("Vec", include_str!("../library/vec.sr")),
    ("Vlan", include_str!("../library/vlan.sr")),
];

pub(crate) fn modules() -> impl Iterator<Item = &'static str> {
    MODULES.iter().map(|&(name, _)| name)
}

pub(crate) fn source(module: &str) -> Option<&'static str> {
    MODULES.iter().find(|(name, _)| *name == module).map(|&(_, text)| text)
}

pub(crate) fn origin(module: &str) -> Origin {
    match module {
        "Bytes" | "List" | "Regex" | "Str" => Origin::LibraryFold,
        "Vec" => Origin::LibraryCountdown,
        _ => Origin::LibraryLimit,
    }
}

/// The names that a module defines, found without parsing it.
pub(crate) fn members(module: &str) -> impl Iterator<Item = &'static str> {
    let lines = source(module).unwrap_or_default().lines();
    lines.filter_map(|line| line.strip_prefix("def ")?.split(' ').next())
}
