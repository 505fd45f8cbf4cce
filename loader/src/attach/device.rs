//! What kind of device an interface is, and what work it takes over from the kernel.

#![allow(unsafe_code)]

use std::collections::HashSet;
use std::fs::{self, File};
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::MetadataExt;

use rustix::net::{AddressFamily, SocketFlags, SocketType};
use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};

use super::netlink::{self, Attributes, Scope};

/// `struct ifinfomsg`
const LINK_SIZE: usize = 16;
const NETNSA_NSID: u16 = 1;
const NETNSA_FD: u16 = 3;

const ETHTOOL_GTXCSUM: u32 = 0x16;
const ETHTOOL_GFLAGS: u32 = 0x25;
const ETH_FLAG_TXVLAN: u32 = 1 << 7;
const ETH_FLAG_RXVLAN: u32 = 1 << 8;

pub(super) struct Device {
    pub(super) name: String,
    /// As `ip link add` names it. Hardware has none.
    pub(super) kind: Option<String>,
    /// It takes packets whose checksums are unfinished.
    pub(super) finishes_checksums: bool,
    /// It takes packets whose VLAN tags are not in their bytes.
    pub(super) inserts_tags: bool,
    pub(super) strips_tags: bool,
    /// The index of the other end of a pair.
    peer: Option<u32>,
    /// This namespace's number for that of the other end, if they differ.
    peer_namespace: Option<u32>,
}

impl Device {
    pub(super) fn numbered(index: u32) -> io::Result<Self> {
        let answers =
            netlink::ask(libc::RTM_GETLINK, Scope::One, &netlink::structure([0, index, 0, 0]))?;
        Self::described(Attributes::after(
            LINK_SIZE,
            answers.first().ok_or(io::ErrorKind::NotFound)?,
        ))
    }

    /// Those of this namespace. One that is deleted meanwhile is left out.
    pub(super) fn of_kinds(kinds: &[&str]) -> io::Result<Vec<Self>> {
        let answers = netlink::ask(libc::RTM_GETLINK, Scope::All, &[0; LINK_SIZE])?;
        let links = answers.iter().map(|answer| Attributes::after(LINK_SIZE, answer));
        let wanted = links.filter(|&link| kind_of(link).is_some_and(|it| kinds.contains(&&*it)));
        Ok(wanted.filter_map(|link| Self::described(link).ok()).collect())
    }

    fn described(link: Attributes<'_>) -> io::Result<Self> {
        let name = link.text(libc::IFLA_IFNAME).ok_or(io::ErrorKind::InvalidData)?;
        let flags = setting(&name, ETHTOOL_GFLAGS)?;
        Ok(Self {
            kind: kind_of(link),
            finishes_checksums: setting(&name, ETHTOOL_GTXCSUM)? != 0,
            inserts_tags: flags & ETH_FLAG_TXVLAN != 0,
            strips_tags: flags & ETH_FLAG_RXVLAN != 0,
            peer: link.number(libc::IFLA_LINK),
            peer_namespace: link.number(libc::IFLA_LINK_NETNSID),
            name,
        })
    }

    /// The other end of a pair, unless its namespace cannot be found or entered.
    pub(super) fn peer(&self) -> Option<Self> {
        let index = self.peer?;
        self.beside_peer(|| Self::numbered(index).ok())
    }

    /// Looks from within the namespace of the other end.
    pub(super) fn beside_peer<T: Send>(
        &self,
        look: impl FnOnce() -> Option<T> + Send,
    ) -> Option<T> {
        let Some(number) = self.peer_namespace else { return look() };
        let namespace = namespaces().find(|namespace| number_of(namespace) == Some(number))?;
        let inside = || {
            move_into_link_name_space(namespace.as_fd(), Some(LinkNameSpaceType::Network)).ok()?;
            look()
        };
        std::thread::scope(|scope| scope.spawn(inside).join()).ok()?
    }
}

fn kind_of(link: Attributes<'_>) -> Option<String> {
    link.nested(libc::IFLA_LINKINFO)?.text(libc::IFLA_INFO_KIND)
}

/// The network namespaces that have a name or a process.
fn namespaces() -> impl Iterator<Item = File> {
    let entries = |folder| fs::read_dir(folder).into_iter().flatten().flatten().map(|it| it.path());
    let paths = entries("/run/netns").chain(entries("/proc").map(|process| process.join("ns/net")));
    let mut seen = HashSet::new();
    let is_new = move |path: &_| {
        fs::metadata::<&std::path::PathBuf>(path).is_ok_and(|it| seen.insert(it.ino()))
    };
    paths.filter(is_new).filter_map(|path| File::open(path).ok())
}

fn number_of(namespace: &File) -> Option<u32> {
    let descriptor = namespace.as_raw_fd().to_ne_bytes();
    // A `struct rtgenmsg`, then one attribute.
    let question = [&[0; 4][..], &8u16.to_ne_bytes(), &NETNSA_FD.to_ne_bytes(), &descriptor];
    let answers = netlink::ask(libc::RTM_GETNSID, Scope::One, &question.concat()).ok()?;
    Attributes::after(4, answers.first()?).number(NETNSA_NSID)
}

/// Asks one of `ethtool`'s questions whose answer is a `struct ethtool_value`.
fn setting(interface: &str, question: u32) -> io::Result<u32> {
    let socket = rustix::net::socket_with(
        AddressFamily::INET,
        SocketType::DGRAM,
        SocketFlags::CLOEXEC,
        None,
    )?;
    let mut value = [question, 0];
    let mut request = libc::ifreq {
        ifr_name: std::array::from_fn(|at| interface.as_bytes().get(at).map_or(0, |&it| it as _)),
        ifr_ifru: libc::__c_anonymous_ifr_ifru { ifru_data: value.as_mut_ptr().cast() },
    };
    // SAFETY: the request points to the value, which outlives the call.
    let result = unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &mut request) };
    nix::errno::Errno::result(result)?;
    Ok(value[1])
}
