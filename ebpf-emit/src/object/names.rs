//! Symbols: the kernel wants C names, and the loaders want each to be unique.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Guard, Image, Role, Target};

/// Kernels before 6.1 take 127 characters; this leaves room for a number.
const LONGEST_NAME: usize = 116;

/// `bpftool gen skeleton` writes names into a C header.
const C_KEYWORDS: &[&str] = &[
    "asm", "auto", "bool", "break", "case", "char", "const", "continue", "default", "do", "double",
    "else", "enum", "extern", "float", "for", "goto", "if", "inline", "int", "long", "register",
    "restrict", "return", "short", "signed", "sizeof", "static", "struct", "switch", "typedef",
    "typeof", "union", "unsigned", "void", "volatile", "while",
];

/// Aya makes a function with one of these names static, and it would then be verified at each call.
const AYA_INTRINSICS: [&str; 4] = ["memcmp", "memcpy", "memmove", "memset"];

pub(super) struct Names {
    pub(super) functions: Vec<String>,
    pub(super) globals: Vec<String>,
    pub(super) maps: Vec<String>,
    /// Equal tables have one name.
    pub(super) tables: Vec<String>,
    pub(super) trace_fields: Vec<String>,
    pub(super) traced_process: String,
    pub(super) pid_namespace: String,
    pub(super) opaque_zero: String,
    pub(super) fault_counters: String,
    pub(super) scratch_map: String,
    /// Those that some code refers to.
    pub(super) guards: Vec<(Guard, String)>,
}

impl Names {
    /// Users look entry points, globals and maps up by name, so those choose first.
    pub(super) fn choose(image: &Image) -> Self {
        let is_entry = |role: &Role| !matches!(role, Role::Subprogram { .. });
        let entries = image.functions.iter().filter(|function| is_entry(&function.role));
        let globals = image.globals.iter().map(|global| global.name.as_str());
        let globals = globals.chain(image.maps.iter().map(|map| map.name.as_str()));
        let mut scope = Scope::default();
        let mut public = scope.claim_all(globals.chain(entries.map(|entry| entry.name.as_str())));
        let mut entries = public.split_off(image.globals.len() + image.maps.len()).into_iter();
        let maps = public.split_off(image.globals.len());

        scope.taken.extend(AYA_INTRINSICS.map(String::from));
        let [opaque_zero, fault_counters, scratch_map, traced_process, pid_namespace] =
            ["sysr_zero", "sysr_faults", "sysr_scratch", "sysr_process", "sysr_pid_namespace"]
                .map(|name| scope.claim(name));
        let trace_fields = image.trace_fields.iter().map(|(hook, field)| {
            scope.claim(&format!("sysr_field_{}_{}", image.functions[*hook].name, field.name))
        });
        let trace_fields = trace_fields.collect();
        let guards = Guard::all(image).into_iter().map(|guard| match guard {
            Guard::Locks => (guard, scope.claim("sysr_locks")),
            Guard::Claims(map) => (guard, scope.claim(&format!("sysr_claims_{}", maps[map]))),
        });
        let guards = guards.collect();
        let mut named = FxHashMap::default();
        let tables = image
            .tables
            .iter()
            .map(|bytes| named.entry(bytes).or_insert_with(|| scope.claim("sysr_table")).clone());
        let tables = tables.collect();
        let functions = image.functions.iter().map(|function| {
            let chosen = is_entry(&function.role).then(|| entries.next()).flatten();
            chosen.unwrap_or_else(|| scope.claim(&function.name))
        });
        let functions = functions.collect();
        Self {
            functions,
            globals: public,
            maps,
            tables,
            trace_fields,
            traced_process,
            pid_namespace,
            opaque_zero,
            fault_counters,
            scratch_map,
            guards,
        }
    }

    pub(super) fn guard(&self, target: Target) -> Option<&String> {
        let wanted = Guard::of(target)?;
        self.guards.iter().find(|(guard, _)| *guard == wanted).map(|(_, name)| name)
    }
}

/// Hands out C names, each only once.
#[derive(Default)]
pub(super) struct Scope {
    taken: FxHashSet<String>,
    /// The last number tried after each stem.
    numbers: FxHashMap<String, u32>,
}

impl Scope {
    /// A name that is valid as it stands is never displaced by one that had to change.
    pub(super) fn claim_all<'a>(&mut self, wanted: impl Iterator<Item = &'a str>) -> Vec<String> {
        let kept = |name: &'a str| (name, c_name(name) == name && self.taken.insert(name.into()));
        let wanted: Vec<_> = wanted.map(kept).collect();
        let chosen = |(name, kept): (&str, bool)| if kept { name.into() } else { self.claim(name) };
        wanted.into_iter().map(chosen).collect()
    }

    fn claim(&mut self, wanted: &str) -> String {
        let stem = c_name(wanted);
        let mut name = stem.clone();
        while !self.taken.insert(name.clone()) {
            let number = self.numbers.entry(stem.clone()).or_insert(1);
            *number += 1;
            name = format!("{stem}_{number}");
        }
        name
    }
}

pub(super) fn c_name(wanted: &str) -> String {
    let plain = |letter: char| if letter.is_ascii_alphanumeric() { letter } else { '_' };
    let starts_badly = wanted.chars().next().is_none_or(|first| first.is_ascii_digit());
    let letters = starts_badly.then_some('_').into_iter().chain(wanted.chars().map(plain));
    letters.take(LONGEST_NAME).chain(C_KEYWORDS.contains(&wanted).then_some('_')).collect()
}
