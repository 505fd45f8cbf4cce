//! Finds the interfaces on which a program would not see a packet as it is on the wire.
//!
//! The kernel and its devices keep a VLAN tag beside a packet's bytes, and leave its checksum for
//! the last device to finish. A program cannot put that right, so its user is told how to.

use super::Warning;
use super::device::Device;
use super::plan::Interface;
use crate::{Hook, HookKind};

/// Kinds of device that hand on what other devices or programs of this machine gave them.
const RELAYS: [&str; 6] = ["bridge", "ipvlan", "macvlan", "macvtap", "netkit", "tun"];
/// Kinds of device that wrap packets in UDP.
const UDP_TUNNELS: [&str; 4] = ["bareudp", "geneve", "gtp", "vxlan"];

const STOP_STRIPPING: &str = "rxvlan off rx-vlan-stag-hw-parse off";
const STOP_INSERTING: &str = "txvlan off tx-vlan-stag-hw-insert off";

/// What the program `name` would get wrong on that interface.
pub(super) fn warnings(name: &str, hook: &Hook, interface: &Interface) -> Vec<Warning> {
    let on = &interface.name;
    if hook.kind != HookKind::Xdp {
        let cause = format!(
            "`{name}` looks at VLAN tags, and on `{on}` the kernel keeps the outer one out of the \
             bytes that a {} program sees",
            hook.kind
        );
        let cure = "use `@xdp` to see the tag, or attach to the VLAN's own interface";
        let tags = hook.uses.reads_vlan_tags.then(|| Warning::new(cause, cure));
        return tags.into_iter().chain(tunnels(name, hook, interface)).collect();
    }
    if !hook.uses.reads_vlan_tags && !hook.uses.mends_checksums {
        return Vec::new();
    }
    let device = match Device::numbered(interface.index) {
        Ok(device) => device,
        Err(error) => {
            let cause =
                format!("cannot tell whether the offloads of `{on}` suit `{name}`: {error}");
            return vec![Warning::new(cause, format!("look at `ethtool -k {on}`"))];
        }
    };
    let [checksums, tags] = cures(&device);
    let checksums = checksums.filter(|_| hook.uses.mends_checksums).map(|cure| {
        let cause = format!(
            "`{name}` mends checksums, and would break the unfinished ones that `{on}` gets from \
             senders on this machine"
        );
        Warning::new(cause, format!("use `@tc`, or {cure}"))
    });
    let tags = tags.filter(|_| hook.uses.reads_vlan_tags).map(|cure| {
        let cause =
            format!("`{name}` looks at VLAN tags, and offload hides them from XDP on `{on}`");
        Warning::new(cause, cure)
    });
    checksums.into_iter().chain(tags).collect()
}

/// Where the inner checksum of a tunnel's packet is unfinished, the library can tell only by its
/// value whether the outer one is too.
fn tunnels(name: &str, hook: &Hook, interface: &Interface) -> Vec<Warning> {
    let all = || Device::of_kinds(&UDP_TUNNELS).ok();
    let (found, place) = match hook.kind {
        _ if !hook.uses.mends_udp_checksums => return Vec::new(),
        HookKind::TcEgress => (all(), ""),
        // Only a pair hands on a packet that is unfinished.
        _ => {
            let device = Device::numbered(interface.index).ok();
            let pair = device.filter(|it| matches!(it.kind.as_deref(), Some("veth" | "netkit")));
            (pair.and_then(|pair| pair.beside_peer(all)), " at the other end of the pair")
        }
    };
    let warning = |Device { name: tunnel, .. }| {
        let cause = format!(
            "`{name}` mends UDP checksums, and if the tunnel `{tunnel}` sends outer ones through \
             `{}`, one in 65,535 of those that it mends will be wrong",
            interface.name
        );
        Warning::new(cause, format!("run `ethtool -K {tunnel} tx off`{place}"))
    };
    found.into_iter().flatten().filter(|tunnel| tunnel.finishes_checksums).map(warning).collect()
}

/// How to get finished checksums, and tags in the bytes, where XDP on this device lacks them.
fn cures(device: &Device) -> [Option<String>; 2] {
    let name = &device.name;
    match device.kind.as_deref() {
        // A veth gets packets just as its other end took them. If that end is out of reach, the
        // two are taken to be set alike.
        Some("veth") => {
            let peer = device.peer();
            let cure = |setting| match &peer {
                Some(Device { name, .. }) => {
                    format!("run `ethtool -K {name} {setting}` at the other end of the pair")
                }
                None => format!("run `ethtool -K {name} {setting}`, and the same at the other end"),
            };
            let sender = peer.as_ref().unwrap_or(device);
            [
                sender.finishes_checksums.then(|| cure("tx off")),
                sender.inserts_tags.then(|| cure(STOP_INSERTING)),
            ]
        }
        Some(kind) if RELAYS.contains(&kind) => [
            Some("turn off the senders' checksum offload, as with `ethtool -K NAME tx off`".into()),
            // A tap is given the bytes themselves.
            (kind != "tun")
                .then(|| format!("attach to the interface that `{name}` gets them from")),
        ],
        _ => {
            [None, device.strips_tags.then(|| format!("run `ethtool -K {name} {STOP_STRIPPING}`"))]
        }
    }
}
