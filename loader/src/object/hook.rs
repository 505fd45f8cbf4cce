//! Where a program is meant to run.

use std::fmt;

use aya_obj::ProgramSection;
use serde::{Deserialize, Serialize};

use crate::Verdict;

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Hook {
    pub kind: HookKind,
    /// For a tracing hook: a kernel function or raw tracepoint, `category/name` for a tracepoint,
    /// or `binary:symbol` for a user probe.
    pub target: Option<String>,
    /// For a packet hook.
    pub on_fault: Option<Verdict>,
    /// For a tracepoint.
    #[serde(default)]
    pub fields: Vec<TraceField>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum HookKind {
    Xdp,
    TcIngress,
    TcEgress,
    Socket,
    Kprobe,
    Kretprobe,
    Tracepoint,
    RawTracepoint,
    Uprobe,
    Uretprobe,
    Fentry,
    Fexit,
}

/// A field that a program reads from its tracepoint.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct TraceField {
    pub name: String,
    /// Otherwise it is read as a number.
    pub is_text: bool,
    /// Of the four read-only `u16` that say where the field lies.
    pub symbol: String,
}

/// The machine whose registers an object's kprobes and uprobes read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Architecture {
    X86_64,
    Arm64,
}

impl HookKind {
    pub fn takes_packet(self) -> bool {
        matches!(self, Self::Xdp | Self::TcIngress | Self::TcEgress | Self::Socket)
    }

    /// What a packet program meant by the number that it returned.
    pub(crate) fn verdict(self, returned: u32) -> Option<Verdict> {
        match (self, returned) {
            (Self::Xdp, _) => Verdict::ALL.into_iter().find(|&each| each as u32 == returned),
            (Self::TcIngress | Self::TcEgress, 0) | (Self::Socket, u32::MAX) => Some(Verdict::Pass),
            (Self::TcIngress | Self::TcEgress, 2) | (Self::Socket, 0) => Some(Verdict::Drop),
            _ => None,
        }
    }

    pub(super) fn belongs_in(self, section: &ProgramSection) -> bool {
        matches!(
            (self, section),
            (Self::Xdp, ProgramSection::Xdp { .. })
                | (Self::TcIngress | Self::TcEgress, ProgramSection::SchedClassifier)
                | (Self::Socket, ProgramSection::SocketFilter)
                | (Self::Kprobe, ProgramSection::KProbe)
                | (Self::Kretprobe, ProgramSection::KRetProbe)
                | (Self::Tracepoint, ProgramSection::TracePoint)
                | (Self::RawTracepoint, ProgramSection::RawTracePoint)
                | (Self::Uprobe, ProgramSection::UProbe { .. })
                | (Self::Uretprobe, ProgramSection::URetProbe { .. })
                | (Self::Fentry, ProgramSection::FEntry { .. })
                | (Self::Fexit, ProgramSection::FExit { .. })
        )
    }
}

impl Architecture {
    /// `None` on a machine that sysr has no probes for.
    pub fn host() -> Option<Self> {
        match std::env::consts::ARCH {
            "x86_64" => Some(Self::X86_64),
            "aarch64" => Some(Self::Arm64),
            _ => None,
        }
    }
}

/// As the metadata names it.
impl fmt::Display for HookKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl fmt::Display for Architecture {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
