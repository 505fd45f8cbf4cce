//! The maps that one program uses, and the kernel's limit on them. A section of data is a map too.

use crate::object::{Function, Target};
use cranelift_entity::EntityRef;
use std::collections::BTreeSet;
use sysr_frontend::Diagnostic;
use sysr_frontend::core::{DefId, GlobalId, GlobalKind, MapId, Program};
use sysr_kernel::ONLY_IF_ABSENT;
use sysr_lower::graph::{Helper, HelperArgument, Module, Op};

/// `MAX_USED_MAPS`
const MAX_MAPS: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Used {
    Variables,
    Constants,
    Counters,
    Scratch,
    Locks,
    Claims(MapId),
    Declared(MapId),
}

impl Used {
    fn by(program: &Program, target: Target) -> Option<Self> {
        Some(match target {
            Target::Function(_) | Target::KernelField(..) => return None,
            Target::Global(index) => match program.globals[GlobalId::new(index)].kind {
                GlobalKind::Var => Self::Variables,
                GlobalKind::Param => Self::Constants,
            },
            Target::TracedProcess
            | Target::PidNamespace
            | Target::TraceField(_)
            | Target::Table(_) => Self::Constants,
            Target::OpaqueZero | Target::FaultCounter(_) => Self::Counters,
            Target::ScratchMap => Self::Scratch,
            Target::Locks => Self::Locks,
            Target::Claims(index) => Self::Claims(MapId::new(index)),
            Target::Map(index) => Self::Declared(MapId::new(index)),
        })
    }

    /// What the compiler adds it for.
    fn purpose(self, program: &Program) -> Option<String> {
        Some(match self {
            Self::Variables => "the `var`s".into(),
            Self::Constants => "the `param`s, the constant tables and the loader's settings".into(),
            Self::Counters => "the counts of faults and losses".into(),
            Self::Scratch => "scratch space".into(),
            Self::Locks => "the locks of `Map.update`".into(),
            Self::Claims(map) => format!("`Map.take` on `{}`", program.maps[map].name),
            Self::Declared(_) => return None,
        })
    }
}

/// The indices of the maps to which it adds an entry only if its key is absent.
pub(crate) fn inserted(module: &Module) -> impl Iterator<Item = usize> {
    let operations = module.functions.values().flat_map(|function| function.operations());
    operations.filter_map(|op| match op {
        Op::Helper(Helper::MapUpdate, arguments) => match arguments[..] {
            [HelperArgument::Map(map), .., HelperArgument::Number(flags)] => {
                (flags.as_constant() == Some(ONLY_IF_ABSENT)).then(|| map.index())
            }
            _ => None,
        },
        _ => None,
    })
}

/// The functions are those of one entry point.
pub(crate) fn check(
    program: &Program,
    entry: DefId,
    functions: &[Function],
) -> Result<(), Diagnostic> {
    let references = functions.iter().flat_map(|function| &function.references);
    let used: BTreeSet<_> = references.filter_map(|it| Used::by(program, it.target)).collect();
    let Some(&(Used::Declared(beyond) | Used::Claims(beyond))) = used.iter().nth(MAX_MAPS) else {
        return Ok(());
    };
    let (entry, count) = (&program.defs[entry], used.len());
    let added: Vec<_> = used.iter().filter_map(|map| map.purpose(program)).collect();
    let own = match added.is_empty() {
        true => String::new(),
        false => format!("the compiler adds a map for {}; ", added.join(", and one for ")),
    };
    let title =
        format!("`{}` uses {count} maps, and the kernel allows a program {MAX_MAPS}", entry.name);
    Err(Diagnostic::new(title)
        .label(entry.span, format!("it uses {} of the declared maps", count - added.len()))
        .label(program.maps[beyond].span, "this is the first that does not fit")
        .hint(format!(
            "{own}join maps that have the same keys into one map of records, or split the program"
        )))
}
