//! The places where the kernel runs a program.

use crate::table::table;
use serde::{Deserialize, Serialize};
use std::fmt;

#[derive(Debug)]
pub struct HookFacts {
    /// The attribute that declares it, without the `@`.
    pub attribute: &'static str,
    /// An example of the attribute's arguments, for messages.
    pub example: &'static str,
    /// Loaders tell a program's type by this start of its section's name.
    pub section: &'static str,
    pub context: Context,
    /// How its attribute names what to trace. A packet hook is given an interface instead.
    pub target: Option<TargetForm>,
    /// The verdicts that it offers, each with the number that the program returns for it.
    pub verdicts: &'static [(Verdict, u32)],
    pub sees: ProbeSees,
}

/// What the kernel hands to a program.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Context {
    /// `struct xdp_md`
    Xdp,
    /// `struct __sk_buff`, with pointers to the linear part of the packet.
    Classifier,
    /// `struct __sk_buff`, whose packet only a helper can read, and nothing can write.
    Socket,
    /// `struct pt_regs`: see [`Architecture::argument_offset`].
    Registers,
    /// An array of 64-bit arguments.
    RawArguments,
    /// The arguments and the result of a function, which helpers fetch.
    Trampoline,
    /// A tracepoint's record.
    Record,
}

/// Where a packet hook's context keeps what programs use. All of these fields are `u32`s.
#[derive(Debug)]
pub struct PacketContext {
    /// The verifier knows a context by this name alone.
    pub structure: &'static str,
    pub size: u32,
    pub data_at: u32,
    pub data_end_at: u32,
    /// Without this field, the length is the distance between the two pointers.
    pub length_at: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TargetForm {
    KernelFunction,
    /// `category/name`
    Tracepoint,
    /// A tracepoint's name alone.
    RawTracepoint,
    /// `binary:symbol`
    UserFunction,
}

/// What a hook can read of the call that it traces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ProbeSees {
    pub arguments: bool,
    pub result: bool,
}

/// What a packet program decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Verdict {
    Aborted,
    Drop,
    Pass,
    Tx,
    Redirect,
}

/// What becomes of a packet that a TC program passes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum AfterPass {
    /// No other program or filter of the interface sees it.
    #[default]
    Accept,
    /// The next one decides.
    Next,
}

/// The machine whose registers kprobes and uprobes read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Architecture {
    X86_64,
    Arm64,
}

const NOTHING: ProbeSees = ProbeSees { arguments: false, result: false };
const ARGUMENTS: ProbeSees = ProbeSees { arguments: true, ..NOTHING };
const RESULT: ProbeSees = ProbeSees { result: true, ..NOTHING };
const BOTH: ProbeSees = ProbeSees { arguments: true, result: true };

/// `enum xdp_action`
const XDP_VERDICTS: &[(Verdict, u32)] = &[
    (Verdict::Aborted, 0),
    (Verdict::Drop, 1),
    (Verdict::Pass, 2),
    (Verdict::Tx, 3),
    (Verdict::Redirect, 4),
];

const TC: HookFacts = HookFacts {
    attribute: "tc",
    example: "on_fault = Pass, direction = Egress",
    // Aya does not know `tc`.
    section: "classifier",
    context: Context::Classifier,
    target: None,
    // `TC_ACT_SHOT` and `TC_ACT_OK`
    verdicts: &[(Verdict::Drop, 2), (Verdict::Pass, 0)],
    sees: NOTHING,
};

const fn tracing(
    attribute: &'static str,
    target: TargetForm,
    context: Context,
    sees: ProbeSees,
) -> HookFacts {
    let example = match target {
        TargetForm::KernelFunction => r#""do_unlinkat""#,
        TargetForm::Tracepoint => r#""syscalls/sys_enter_openat""#,
        TargetForm::RawTracepoint => r#""sys_enter""#,
        TargetForm::UserFunction => r#""/bin/bash:readline""#,
    };
    let (section, target) = (attribute, Some(target));
    HookFacts { attribute, example, section, context, target, verdicts: &[], sees }
}

table! {
    #[derive(Serialize, Deserialize)]
    #[serde(rename_all = "snake_case")]
    pub enum HookKind: HookFacts {
        Xdp => HookFacts {
            attribute: "xdp",
            example: "on_fault = Drop",
            section: "xdp",
            context: Context::Xdp,
            target: None,
            verdicts: XDP_VERDICTS,
            sees: NOTHING,
        },
        TcIngress => TC,
        TcEgress => TC,
        Socket => HookFacts {
            attribute: "socket",
            example: "on_fault = Drop",
            section: "socket",
            context: Context::Socket,
            target: None,
            // How many bytes of the packet to keep.
            verdicts: &[(Verdict::Drop, 0), (Verdict::Pass, u32::MAX)],
            sees: NOTHING,
        },
        Kprobe => tracing("kprobe", TargetForm::KernelFunction, Context::Registers, ARGUMENTS),
        Kretprobe => tracing("kretprobe", TargetForm::KernelFunction, Context::Registers, RESULT),
        Fentry => tracing("fentry", TargetForm::KernelFunction, Context::Trampoline, ARGUMENTS),
        Fexit => tracing("fexit", TargetForm::KernelFunction, Context::Trampoline, BOTH),
        Tracepoint => tracing("tracepoint", TargetForm::Tracepoint, Context::Record, NOTHING),
        RawTracepoint =>
            tracing("raw_tracepoint", TargetForm::RawTracepoint, Context::RawArguments, ARGUMENTS),
        Uprobe => tracing("uprobe", TargetForm::UserFunction, Context::Registers, ARGUMENTS),
        Uretprobe => tracing("uretprobe", TargetForm::UserFunction, Context::Registers, RESULT),
    }
}

impl HookKind {
    pub fn attribute(self) -> &'static str {
        self.facts().attribute
    }

    pub fn context(self) -> Context {
        self.facts().context
    }

    pub fn takes_packet(self) -> bool {
        self.context().packet().is_some()
    }

    /// The number that a program returns for the verdict of this name, if the hook offers it.
    pub fn verdict_code(self, name: &str) -> Option<u32> {
        let mut offered = self.facts().verdicts.iter();
        offered.find(|(verdict, _)| verdict.name() == name).map(|&(_, code)| code)
    }
}

impl Context {
    pub const fn packet(self) -> Option<&'static PacketContext> {
        match self {
            Self::Xdp => Some(&PacketContext::XDP),
            Self::Classifier | Self::Socket => Some(&PacketContext::SOCKET_BUFFER),
            Self::Registers | Self::RawArguments | Self::Trampoline | Self::Record => None,
        }
    }
}

impl PacketContext {
    /// A device that sums a packet (`CHECKSUM_COMPLETE`) starts here, after the Ethernet header.
    pub const SUMMED_FROM: u64 = 14;

    pub const XDP: Self =
        Self { structure: "xdp_md", size: 24, data_at: 0, data_end_at: 4, length_at: None };
    pub const SOCKET_BUFFER: Self = Self {
        structure: "__sk_buff",
        size: 192,
        data_at: 76,
        data_end_at: 80,
        length_at: Some(0),
    };
}

impl Verdict {
    pub const ALL: [Self; 5] = [Self::Aborted, Self::Drop, Self::Pass, Self::Tx, Self::Redirect];

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|verdict| verdict.name() == name)
    }

    /// As its constructor is written.
    pub fn name(self) -> &'static str {
        match self {
            Self::Aborted => "Aborted",
            Self::Drop => "Drop",
            Self::Pass => "Pass",
            Self::Tx => "Tx",
            Self::Redirect => "Redirect",
        }
    }
}

impl AfterPass {
    /// The number that a program returns for a verdict, if the hook offers it.
    pub fn code(self, hook: HookKind, verdict: Verdict) -> Option<u32> {
        match (self, verdict) {
            // `TC_ACT_UNSPEC`, which is also `TCX_NEXT`
            (Self::Next, Verdict::Pass) => Some(u32::MAX),
            _ => hook.verdict_code(verdict.name()),
        }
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

    /// Where `struct pt_regs` holds a function's argument, from 0 to 5.
    pub fn argument_offset(self, position: u8) -> i16 {
        match self {
            // rdi, rsi, rdx, rcx, r8 and r9
            Self::X86_64 => [112, 104, 96, 88, 72, 64][usize::from(position)],
            Self::Arm64 => 8 * i16::from(position),
        }
    }

    /// Where `struct pt_regs` holds a function's result.
    pub fn result_offset(self) -> i16 {
        match self {
            Self::X86_64 => 80,
            Self::Arm64 => 0,
        }
    }
}

impl Default for Architecture {
    fn default() -> Self {
        Self::host().unwrap_or(Self::X86_64)
    }
}

/// As the metadata names it.
impl fmt::Display for HookKind {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(out)
    }
}

impl fmt::Display for Architecture {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(out)
    }
}

/// As an attribute names it.
impl fmt::Display for AfterPass {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(out)
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())
    }
}
