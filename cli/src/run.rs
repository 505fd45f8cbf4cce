//! Runs an object's `main`, as `sysr run` and `sysr-load run` both do.

use crate::{Failure, Status, arguments, output};
use sysr_loader::{Engine, Error, Object, Outcome, Setting, check_privileges};

/// Where an object runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum On {
    /// The kernel where that is allowed, and otherwise the built-in VM
    Auto,
    Kernel,
    Vm,
}

impl On {
    /// Says so on standard error when `auto` has to do without the kernel.
    pub fn engine(self) -> Result<Engine, Failure> {
        if self == Self::Vm {
            return Ok(Engine::Vm);
        }
        match check_privileges() {
            Ok(()) => Ok(Engine::Kernel),
            Err(refusal @ Error::MissingPrivileges { .. }) if self == Self::Auto => {
                output::note(format_args!("note: running in the built-in VM, since {refusal}"));
                Ok(Engine::Vm)
            }
            Err(error) => Err(error.into()),
        }
    }
}

pub fn engine_name(engine: Engine) -> &'static str {
    match engine {
        Engine::Kernel => "kernel",
        Engine::Vm => "vm",
    }
}

#[derive(Debug, clap::Args)]
pub struct SetArgs {
    /// Set a `param` or a `var`, or with `MAP[KEY]=VALUE` an entry; may be repeated
    #[arg(long = "set", value_name = "NAME=VALUE")]
    settings: Vec<String>,
}

impl SetArgs {
    pub fn parse(&self, object: &Object) -> Result<Vec<Setting>, Failure> {
        self.settings.iter().map(|text| Ok(object.setting(text)?)).collect()
    }
}

#[derive(Debug, clap::Args)]
pub struct RunArgs {
    /// The arguments of `main`: numbers (`12`, `-3`, `0xff`), `true`, `false` or `()`
    #[arg(value_name = "ARGS", allow_negative_numbers = true)]
    pub arguments: Vec<String>,
    /// Where to run the object
    #[arg(long, value_enum, default_value = "auto")]
    pub on: On,
    #[command(flatten)]
    pub set: SetArgs,
}

pub fn run_main(object: &Object, args: &RunArgs, json: bool) -> Result<Status, Failure> {
    let values = arguments::parse_values(&args.arguments)?;
    let engine = args.on.engine()?;
    let loaded = object.load_with(engine, &args.set.parse(object)?)?;
    let outcome = loaded.run_main(&values)?;
    if (args.on, engine) == (On::Auto, Engine::Kernel) {
        output::note("note: ran in the kernel");
    }
    match outcome {
        Outcome::Value(value) => output::value(value, engine_name(engine), json),
        Outcome::Fault(site) => output::fault(site, engine_name(engine), json),
    }
}
