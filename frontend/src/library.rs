//! The modules that every program may name without an import.

use crate::core::{ExprKind, Fuel, Origin, Primitive, Program, Type, VecOp};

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

/// Lowers the fuel of the walks over a vector to the longest that the program can have, so that
/// `sysr unroll` can write them out.
pub(crate) fn fit_countdowns(program: &mut Program) {
    let mut walks = program.groups.values().filter(|it| it.origin == Origin::LibraryCountdown);
    if walks.next().is_none() {
        return;
    }
    let size = |&ty: &_| if let Type::Size(size) = program.types[ty] { Some(size) } else { None };
    let stated = program.types.values().filter_map(|ty| match ty {
        Type::Vec(length, _) => size(length),
        Type::Data(_, arguments) => arguments.iter().filter_map(size).max(),
        _ => None,
    });
    let made = program.exprs.values().filter_map(|expr| match expr.kind {
        ExprKind::Primitive(Primitive::Vec(VecOp::Fill(length)), _) => Some(length),
        _ => None,
    });
    let longest = Fuel(stated.chain(made).max().unwrap_or(1).into());
    for group in program.groups.values_mut().filter(|it| it.origin == Origin::LibraryCountdown) {
        group.fuel = group.fuel.min(Some(longest));
    }
}

/// The names that a module defines, found without parsing it.
pub(crate) fn members(module: &str) -> impl Iterator<Item = &'static str> {
    let lines = source(module).unwrap_or_default().lines();
    lines.filter_map(|line| line.strip_prefix("def ")?.split(' ').next())
}
