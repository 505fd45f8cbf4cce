//! Compares the library's setters with checksums that are computed afresh.
//!
//! Every evaluator runs the same library, so their agreement says nothing of it. Here a frame is
//! built twice, with its old fields and with its new ones, and the setters must turn the first into
//! the second.

mod frame;

use crate::campaign::Counterexample;
use crate::compare::{Comparison, Fuels, Setup, parse, plan, run_capped};
use crate::failure::{Failure, FailureKind};
use crate::observe::{Call, Observation};
use crate::random::Random;
use crate::summary::Summary;
use frame::{Frame, Protocol, Version, any_address, noise};
use sysr_interp::Semantics;
use sysr_interp::expectation::{Answer, Claim};

const HOOKS: [&str; 3] = [
    "@xdp(on_fault = Drop)",
    "@tc(on_fault = Drop, pass = Next)",
    "@tc(on_fault = Drop, pass = Accept, direction = Egress)",
];

/// A field, with its new value.
#[derive(Clone, Copy)]
enum Setter {
    LinkDestination(u64),
    LinkSource(u64),
    VlanId(u16),
    Tos(u8),
    Hops(u8),
    Source(u128),
    Destination(u128),
    /// A word of the segment that has a setter of its own.
    Named {
        name: &'static str,
        at: usize,
        word: u16,
    },
    Word {
        at: usize,
        word: u16,
    },
}

impl Setter {
    /// One that the frame has a field for, if the choice falls on such a one.
    fn any(random: &mut Random, frame: &Frame) -> Option<Self> {
        let bytes = noise(random, 2);
        let word = u16::from_be_bytes([bytes[0], bytes[1]]);
        let (is_tcp, has_ports) =
            (frame.protocol == Protocol::Tcp, frame.protocol != Protocol::Icmpv6);
        Some(match random.index(14) {
            0 => Self::LinkDestination(random.within(0..=0xffff_ffff_ffff)),
            1 => Self::LinkSource(random.within(0..=0xffff_ffff_ffff)),
            2 if frame.tag.is_some() => Self::VlanId(word),
            3 if frame.version == Version::Four => Self::Tos(bytes[0]),
            4 => Self::Hops(bytes[0]),
            5 | 6 => Self::Source(any_address(random, frame.version)),
            7 | 8 => Self::Destination(any_address(random, frame.version)),
            9 | 10 if has_ports => {
                let named = [("source_port", 0), ("destination_port", 2), ("window", 14)];
                let (name, at) = random.pick(&named[..2 + usize::from(is_tcp)]);
                Self::Named { name, at, word }
            }
            11.. if has_ports => {
                let first = frame.protocol.checksum_at() + 2;
                let after = first + random.index(frame.segment.len() - first - 1);
                Self::Word { at: if random.percent(20) { random.index(3) } else { after }, word }
            }
            _ => return None,
        })
    }

    fn apply(self, frame: &mut Frame) {
        match self {
            Self::LinkDestination(new) => frame.link_destination = new,
            Self::LinkSource(new) => frame.link_source = new,
            Self::VlanId(new) => frame.tag = frame.tag.map(|tag| tag & 0xf000 | new & 0xfff),
            Self::Tos(new) => frame.tos = new,
            Self::Hops(new) => frame.hops = new,
            Self::Source(new) => frame.source = new,
            Self::Destination(new) => frame.destination = new,
            Self::Named { at, word, .. } | Self::Word { at, word } => {
                frame.segment[at..][..2].copy_from_slice(&word.to_be_bytes())
            }
        }
    }

    fn statement(self, frame: &Frame) -> String {
        let (ip, hops) = match frame.version {
            Version::Four => ("Ipv4", "ttl"),
            Version::Six => ("Ipv6", "hop_limit"),
        };
        let transport = if frame.protocol == Protocol::Tcp { "Tcp" } else { "Udp" };
        let address = |new: u128| match frame.version {
            Version::Four => format!("{new:#x}"),
            Version::Six => format!("({:#x}, {:#x})", new >> 64, new as u64),
        };
        let (module, field, arguments) = match self {
            Self::LinkDestination(new) => return format!("Ethernet.set_destination p {new:#x}"),
            Self::LinkSource(new) => return format!("Ethernet.set_source p {new:#x}"),
            Self::VlanId(new) => ("Vlan", "id", new.to_string()),
            Self::Tos(new) => (ip, "tos", new.to_string()),
            Self::Hops(new) => (ip, hops, new.to_string()),
            Self::Source(new) => (ip, "source", address(new)),
            Self::Destination(new) => (ip, "destination", address(new)),
            Self::Named { name, word, .. } => (transport, name, word.to_string()),
            Self::Word { at, word } => (transport, "word_at", format!("(at + {at}) {word}")),
        };
        format!("{module}.find p |> Option.each (fun at -> {module}.set_{field} p at {arguments})")
    }
}

/// A program of a few setters, and the frame to run it on.
#[derive(Clone)]
pub(crate) struct Rewrite {
    hook: &'static str,
    frame: Frame,
    setters: Vec<Setter>,
}

impl Rewrite {
    pub(crate) fn any(random: &mut Random) -> Self {
        let frame = Frame::any(random);
        let (hook, count) = (random.pick(&HOOKS), 1 + random.index(4));
        let setters = std::iter::repeat_with(|| Setter::any(random, &frame)).flatten();
        Self { hook, setters: setters.take(count).collect(), frame }
    }

    fn source(&self) -> String {
        let line = |setter: &Setter| format!("  {};\n", setter.statement(&self.frame));
        let body: String = self.setters.iter().map(line).collect();
        format!("{}\ndef hook (p : packet) : Verdict =\n{body}  Pass\n", self.hook)
    }

    fn call(&self) -> Call {
        Call::Hook { hook: "hook".into(), packet: self.frame.bytes() }
    }

    fn expected(&self) -> Observation {
        let mut frame = self.frame.clone();
        self.setters.iter().for_each(|setter| setter.apply(&mut frame));
        let claims = vec![Claim::Packet(frame.bytes())];
        Observation { answer: Answer::Value("Pass".into()), claims }
    }

    fn check_interpreter(&self) -> Result<(), Failure> {
        let (program, expected) = (parse(&self.source())?, self.expected());
        let fuel = plan(&program, &Default::default())?;
        match run_capped(&program, Semantics::SystemL(&fuel), None, &self.call())? {
            Some((found, _)) if found == expected => Ok(()),
            ended => {
                let found = ended.map_or("no answer".into(), |(found, _)| found.to_string());
                let detail = format!("expected `{expected}`, but the setters gave `{found}`");
                Err(Failure::new(FailureKind::Setter, detail))
            }
        }
    }

    /// Compares the interpreter with the frame that was built, and then the rest with it.
    pub(crate) fn check(&self, setup: &Setup) -> Result<(), Failure> {
        self.check_interpreter()?;
        let (program, summary) = (&parse(&self.source())?, &mut Summary::default());
        Comparison { program, setup, summary }.check(&[self.call()], Fuels::Own)
    }

    /// With one setter alone, if that fails too.
    pub(crate) fn counterexample(
        self,
        failure: Failure,
        setup: &Setup,
        index: u64,
    ) -> Counterexample {
        let alone = self.setters.iter().find_map(|&setter| {
            let smaller = Self { setters: vec![setter], ..self.clone() };
            smaller.check(setup).err().map(|failure| (smaller, failure))
        });
        let (rewrite, failure) = alone.unwrap_or((self, failure));
        let line = rewrite.expected().expectation(&rewrite.call());
        let (source, cramped) = (format!("{}{line}\n", rewrite.source()), setup.options.cramped);
        Counterexample { index, kind: failure.kind, detail: failure.describe(), source, cramped }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_setters_give_what_a_fresh_checksum_does() {
        for index in 0..300 {
            let rewrite = Rewrite::any(&mut Random::new(1, index));
            if let Err(failure) = rewrite.check_interpreter() {
                panic!("{}\n{}", rewrite.source(), failure.detail);
            }
        }
    }
}
