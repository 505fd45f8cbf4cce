//! The ways in which a program can show a bug.

use crate::observe::Call;
use std::cell::Cell;
use std::fmt;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;
use sysr_frontend::FuelOptions;

/// What is compared with the System L interpreter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Evaluator {
    SystemR,
    Demand,
    /// The core, printed and parsed again.
    Printed,
    Literal,
    Shared,
    Vm,
    Kernel,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FailureKind {
    Disagreement(Evaluator),
    /// The least sufficient fuel does not suffice, or one less does.
    LeastFuel,
    InferredFuel,
    /// A run computed a value, or took a branch, that the demand analysis ruled out.
    OutsideAnalysis,
    /// A program that was proved to terminate does not.
    Diverges,
    /// The search for faults says otherwise than running every input does.
    Verdict,
    /// A setter of the library left other bytes than building the packet afresh gives.
    Setter,
    /// A TC program changed the packet, and not the sum that a device had taken of it.
    CompleteChecksum,
    /// The frontend refused a generated or a printed program.
    Rejected,
    /// The back end refused a program, and not for its size.
    Refused,
    /// A program that fits was refused for its size when it had less fuel.
    LessFuelRefused,
    CompilerBug,
    Panic,
    BackwardJump,
    InvalidObject,
    VerifierRefusal,
    /// The verifier took more steps than the compiler said that it could.
    VerifierSteps,
    /// An engine could not load or run the object.
    Engine(Evaluator),
}

#[derive(Clone, Debug)]
pub(crate) struct Failure {
    pub kind: FailureKind,
    pub detail: String,
    /// The input that showed it, if it took one.
    pub call: Option<Call>,
    /// The fuel that showed it, if that was not the program's own.
    pub fuel: Option<Box<FuelOptions>>,
}

impl Failure {
    pub(crate) fn new(kind: FailureKind, detail: impl ToString) -> Self {
        Self { kind, detail: detail.to_string(), call: None, fuel: None }
    }

    pub(crate) fn of_load(evaluator: Evaluator, error: sysr_loader::Error) -> Self {
        match error {
            sysr_loader::Error::Refused { .. } => Self::new(FailureKind::VerifierRefusal, error),
            _ => Self::new(FailureKind::Engine(evaluator), error),
        }
    }

    pub(crate) fn describe(&self) -> String {
        let named = self.fuel.iter().flat_map(|fuel| &fuel.named);
        let flags: String =
            named.map(|(name, fuel)| format!(" --fuel {name}={}", fuel.0)).collect();
        if flags.is_empty() { self.detail.clone() } else { format!("with{flags}: {}", self.detail) }
    }

    pub(crate) fn on(self, call: &Call) -> Self {
        Self { call: Some(call.clone()), ..self }
    }
}

impl FailureKind {
    /// Whether only the compiled object can show it, so that the other interpreters need not run.
    pub(crate) fn is_of_object(self) -> bool {
        matches!(
            self,
            Self::Disagreement(Evaluator::Vm | Evaluator::Kernel)
                | Self::Engine(_)
                | Self::CompleteChecksum
                | Self::Refused
                | Self::LessFuelRefused
                | Self::CompilerBug
                | Self::BackwardJump
                | Self::InvalidObject
                | Self::VerifierRefusal
                | Self::VerifierSteps
        )
    }
}

impl Evaluator {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::SystemR => "System R",
            Self::Demand => "the demand interpreter",
            Self::Printed => "the printed core",
            Self::Literal => "literal System L",
            Self::Shared => "shared System L",
            Self::Vm => "the VM",
            Self::Kernel => "the kernel",
        }
    }
}

impl fmt::Display for FailureKind {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(match self {
            Self::Disagreement(evaluator) => {
                return write!(out, "wrong answer from {}", evaluator.name());
            }
            Self::Engine(evaluator) => return write!(out, "error in {}", evaluator.name()),
            Self::LeastFuel => "wrong least fuel",
            Self::InferredFuel => "inferred fuel ran out",
            Self::OutsideAnalysis => "value outside the analysis",
            Self::Diverges => "wrong proof of termination",
            Self::Verdict => "wrong verdict",
            Self::Setter => "wrong packet from a setter",
            Self::CompleteChecksum => "stale complete checksum",
            Self::Rejected => "rejected by the frontend",
            Self::Refused => "refused by the back end",
            Self::LessFuelRefused => "refused with less fuel",
            Self::CompilerBug => "internal error",
            Self::Panic => "panic",
            Self::BackwardJump => "backward jump",
            Self::InvalidObject => "invalid object",
            Self::VerifierRefusal => "refused by the verifier",
            Self::VerifierSteps => "verifier steps above the bound",
        })
    }
}

thread_local! {
    /// While panics are being caught on this thread, what the last one said.
    static CAUGHT: Cell<Option<String>> = const { Cell::new(None) };
}

/// Makes a failure of a panic, and keeps it off standard error.
pub(crate) fn catching<T>(work: impl FnOnce() -> Result<T, Failure>) -> Result<T, Failure> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |panic| match CAUGHT.take() {
            Some(_) => CAUGHT.set(Some(panic.to_string())),
            None => usual(panic),
        }));
    });
    let outer = CAUGHT.replace(Some(String::new()));
    let outcome = panic::catch_unwind(AssertUnwindSafe(work));
    let message = CAUGHT.replace(outer).unwrap_or_default();
    outcome.unwrap_or_else(|_| Err(Failure::new(FailureKind::Panic, message)))
}
