//! Finds what a packet program does that an interface's offloads can spoil, for the loader to check.

use sysr_analysis::each_reachable;
use sysr_frontend::core::{ExprKind, Hook, NumberType, Pattern, PatternId, Primitive, Program};
use sysr_kernel::metadata::PacketUses;

/// The EtherTypes of 802.1Q and 802.1ad.
const TAG_TYPES: [u64; 2] = [0x8100, 0x88a8];

pub(crate) fn of(program: &Program, hook: &Hook) -> PacketUses {
    let mut uses = PacketUses::default();
    let body = program.defs[hook.def].body.filter(|_| hook.kind.takes_packet());
    each_reachable(program, body, |expr, _| {
        uses.mends_checksums |=
            matches!(expr.kind, ExprKind::Primitive(Primitive::PacketChecksum(_), _));
        // The library's own searches only look past tags, and do as well without them.
        if !program.sources.file(expr.span.file).is_embedded() {
            uses.reads_vlan_tags |= looks_at_tags(program, &expr.kind);
        } else if let ExprKind::Primitive(Primitive::PacketOffloaded, _) = expr.kind {
            // The library asks that only to mend a UDP checksum.
            uses.mends_udp_checksums = true;
        }
    });
    uses
}

fn looks_at_tags(program: &Program, kind: &ExprKind) -> bool {
    match kind {
        &ExprKind::Def(def) => {
            let def = &program.defs[def];
            program.sources.file(def.span.file).name == "<library>/vlan.sr"
        }
        ExprKind::Number(NumberType::U16, number) => TAG_TYPES.contains(number),
        ExprKind::Match { arms, .. } => {
            arms.iter().flat_map(|arm| &arm.patterns).any(|&it| has_tag_type(program, it))
        }
        _ => false,
    }
}

fn has_tag_type(program: &Program, pattern: PatternId) -> bool {
    match &program.patterns[pattern] {
        Pattern::Number(NumberType::U16, number) => TAG_TYPES.contains(number),
        Pattern::Tuple(parts) | Pattern::Construct(_, parts) => {
            parts.iter().any(|&part| has_tag_type(program, part))
        }
        _ => false,
    }
}
