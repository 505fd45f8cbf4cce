//! Two network namespaces, joined by a veth pair.
#![allow(unsafe_code)]

use crate::attach::{Attached, Built};
use crate::support::finish;
use nix::errno::Errno;
use nix::ifaddrs::getifaddrs;
use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::socket::bind;
use rustix::net::{AddressFamily, Protocol, SocketFlags, SocketType, socket_with};
use std::fs::File;
use std::io;
use std::net::{IpAddr, UdpSocket};
use std::num::NonZeroU32;
use std::os::fd::AsRawFd;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

/// The name of the interface at either end.
const INTERFACE: &str = "wire";
/// Only a failing test waits this long.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(30);

pub(crate) struct Host {
    namespace: File,
    /// IPv4, then IPv6.
    pub addresses: [IpAddr; 2],
}

/// A process that stays in a namespace until it is dropped.
pub(crate) struct Resident(Child);

impl Drop for Resident {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// A client and a server. Neither offloads checksums, so both compute and check them.
pub(crate) fn pair(mtu: u32) -> (Host, Host) {
    let (client, server) = (Host::new(1), Host::new(2));
    let far = format!("/proc/{}/fd/{}", std::process::id(), server.namespace.as_raw_fd());
    client.ip(&format!("link add {INTERFACE} type veth peer name {INTERFACE} netns {far}"));
    for host in [&client, &server] {
        let [ipv4, ipv6] = host.addresses;
        host.ip(&format!("address add {ipv4}/24 dev {INTERFACE}"));
        host.ip(&format!("address add {ipv6}/64 dev {INTERFACE} nodad"));
        host.ip(&format!("link set {INTERFACE} mtu {mtu} up"));
        host.enter(stop_offloading_checksums);
    }
    let started = Instant::now();
    while [&client, &server].iter().any(|host| !host.ip("link").contains("state UP")) {
        assert!(started.elapsed() < TIMEOUT, "the link did not come up");
    }
    (client, server)
}

/// A namespace belongs to a thread, and to the sockets and processes that the thread makes.
fn on_new_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let outcome = std::thread::scope(|scope| scope.spawn(work).join());
    outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

impl Host {
    fn new(number: u8) -> Self {
        let namespace = on_new_thread(|| {
            unshare(CloneFlags::CLONE_NEWNET).unwrap();
            File::open("/proc/thread-self/ns/net").unwrap()
        });
        let ipv6 = [0x2001, 0xdb8, 0, 0, 0, 0, 0, number.into()];
        Self { namespace, addresses: [[192, 0, 2, number].into(), IpAddr::from(ipv6)] }
    }

    pub(crate) fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        on_new_thread(|| {
            setns(&self.namespace, CloneFlags::CLONE_NEWNET).unwrap();
            work()
        })
    }

    pub(crate) fn ip(&self, words: &str) -> String {
        self.run(&std::iter::once("ip").chain(words.split(' ')).collect::<Vec<_>>())
    }

    pub(crate) fn run(&self, words: &[&str]) -> String {
        self.enter(|| finish(Command::new(words[0]).args(&words[1..])).exits(0).stdout)
    }

    /// A loader finds only the namespaces that have a name or a process.
    pub(crate) fn keep_in_sight(&self) -> Resident {
        Resident(self.enter(|| Command::new("cat").stdin(Stdio::piped()).spawn().unwrap()))
    }

    /// Returns once two ports of a bridge carry frames.
    pub(crate) fn await_forwarding(&self) {
        let started = Instant::now();
        while self.ip("-details link").matches("state forwarding").count() < 2 {
            assert!(started.elapsed() < TIMEOUT, "the bridge did not come up");
        }
    }

    pub(crate) fn attach(&self, built: &Built, options: &str) -> Attached {
        self.enter(|| built.attach(&format!("--iface {INTERFACE} {options}")))
    }

    pub(crate) fn udp(&self, address: IpAddr, port: u16) -> UdpSocket {
        let socket = self.enter(|| UdpSocket::bind((address, port)).unwrap());
        socket.set_read_timeout(Some(TIMEOUT)).unwrap();
        socket
    }

    /// A socket for whole frames of one EtherType, which it gets after XDP and TC have passed them.
    /// The standard library has no such type, but `send` and `recv` are the same for any socket.
    pub(crate) fn frames(&self, ether_type: u16) -> UdpSocket {
        self.frames_on(INTERFACE, ether_type)
    }

    pub(crate) fn frames_on(&self, interface: &str, ether_type: u16) -> UdpSocket {
        let socket = self.enter(|| {
            let protocol = NonZeroU32::new(ether_type.to_be().into()).map(Protocol::from_raw);
            let (family, flags) = (AddressFamily::PACKET, SocketFlags::CLOEXEC);
            let socket = socket_with(family, SocketType::RAW, flags, protocol).unwrap();
            let mut addresses = getifaddrs().unwrap().filter(|it| it.interface_name == interface);
            let link = addresses.find_map(|it| it.address?.as_link_addr().copied()).unwrap();
            bind(socket.as_raw_fd(), &link).unwrap();
            UdpSocket::from(socket)
        });
        socket.set_read_timeout(Some(TIMEOUT)).unwrap();
        socket
    }
}

fn interface_name() -> [libc::c_char; libc::IFNAMSIZ] {
    std::array::from_fn(|at| INTERFACE.as_bytes().get(at).map_or(0, |&byte| byte as _))
}

fn stop_offloading_checksums() {
    const ETHTOOL_SRXCSUM: u32 = 0x15;
    const ETHTOOL_STXCSUM: u32 = 0x17;
    let socket = UdpSocket::bind("0.0.0.0:0").unwrap();
    for command in [ETHTOOL_SRXCSUM, ETHTOOL_STXCSUM] {
        let mut off = [command, 0];
        let ifr_ifru = libc::__c_anonymous_ifr_ifru { ifru_data: off.as_mut_ptr().cast() };
        let mut request = libc::ifreq { ifr_name: interface_name(), ifr_ifru };
        // SAFETY: the request points to a `struct ethtool_value` that outlives the call.
        let result =
            unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &mut request) };
        Errno::result(result).unwrap();
    }
}

#[track_caller]
pub(crate) fn receive(socket: &UdpSocket) -> Vec<u8> {
    let mut buffer = vec![0; 1 << 16];
    let length = socket.recv(&mut buffer).expect("nothing arrived");
    buffer.truncate(length);
    buffer
}

/// For a socket whose packets were sent before one that has since arrived elsewhere.
#[track_caller]
pub(crate) fn assert_nothing_came(socket: &UdpSocket) {
    socket.set_nonblocking(true).unwrap();
    assert_eq!(socket.recv(&mut [0]).map_err(|error| error.kind()), Err(io::ErrorKind::WouldBlock));
}
