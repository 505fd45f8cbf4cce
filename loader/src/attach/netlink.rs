//! Questions to the kernel's routing socket, which knows this namespace's interfaces and filters.

use std::io;

use rustix::net::{AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType};

/// `struct nlmsghdr`
const HEADER_SIZE: usize = 16;
/// The kernel makes no larger batch of messages.
const LONGEST_BATCH: usize = 64 << 10;

/// How many things a question is about.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scope {
    One,
    All,
}

/// Gives each answer without its header. `kind` is one of the `RTM_GET` numbers.
pub(super) fn ask(kind: u16, scope: Scope, question: &[u8]) -> io::Result<Vec<Vec<u8>>> {
    let flags = libc::NLM_F_REQUEST | if scope == Scope::All { libc::NLM_F_DUMP } else { 0 };
    let length = (HEADER_SIZE + question.len()) as u32;
    let header = [&length.to_ne_bytes()[..], &kind.to_ne_bytes(), &(flags as u16).to_ne_bytes()];
    let socket = rustix::net::socket_with(
        AddressFamily::NETLINK,
        SocketType::RAW,
        SocketFlags::CLOEXEC,
        None,
    )?;
    rustix::net::send(
        &socket,
        &[&header.concat(), &[0; 8][..], question].concat(),
        SendFlags::empty(),
    )?;

    let (mut answers, mut batch) = (Vec::new(), vec![0; LONGEST_BATCH]);
    loop {
        let receive = || rustix::net::recv(&socket, &mut batch[..], RecvFlags::empty());
        let (received, _) = rustix::io::retry_on_intr(receive)?;
        let mut rest = &batch[..received];
        while let Some(length) = word(rest, 0).map(|length| length as usize) {
            let body = rest.get(HEADER_SIZE..length).ok_or(io::ErrorKind::InvalidData)?;
            if let libc::NLMSG_DONE | libc::NLMSG_ERROR =
                u16::from_ne_bytes([rest[4], rest[5]]).into()
            {
                return match word(body, 0).unwrap_or(0) as i32 {
                    0 => Ok(answers),
                    error => Err(io::Error::from_raw_os_error(-error)),
                };
            }
            answers.push(body.to_vec());
            rest = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
        }
        if scope == Scope::One {
            return Ok(answers);
        }
    }
}

/// The bytes of a structure of 32-bit fields.
pub(super) fn structure<const COUNT: usize>(fields: [u32; COUNT]) -> Vec<u8> {
    fields.into_iter().flat_map(u32::to_ne_bytes).collect()
}

pub(super) fn word(bytes: &[u8], at: usize) -> Option<u32> {
    bytes.get(at..)?.first_chunk().copied().map(u32::from_ne_bytes)
}

/// The attributes that follow an answer's fixed part, or lie within another.
#[derive(Clone, Copy)]
pub(super) struct Attributes<'a>(&'a [u8]);

impl<'a> Attributes<'a> {
    pub(super) fn after(fixed_size: usize, answer: &'a [u8]) -> Self {
        Self(answer.get(fixed_size..).unwrap_or_default())
    }

    pub(super) fn nested(self, wanted: u16) -> Option<Self> {
        let mut rest = self.0;
        loop {
            let &[a, b, c, d] = rest.first_chunk()?;
            let length = usize::from(u16::from_ne_bytes([a, b]));
            let value = rest.get(4..length)?;
            if u16::from_ne_bytes([c, d]) & libc::NLA_TYPE_MASK as u16 == wanted {
                return Some(Self(value));
            }
            rest = rest.get(length.next_multiple_of(4)..)?;
        }
    }

    pub(super) fn number(self, wanted: u16) -> Option<u32> {
        word(self.nested(wanted)?.0, 0)
    }

    pub(super) fn text(self, wanted: u16) -> Option<String> {
        Some(String::from_utf8_lossy(self.nested(wanted)?.0).trim_end_matches('\0').into())
    }
}
