//! Chooses a valid name for everything, so that no name hides another.

use crate::core::{ConstructorId, DataId, DefId, GlobalId, LocalId, MapId, Program, Type, TypeId};
use cranelift_entity::{EntitySet, SecondaryMap};
use rustc_hash::{FxHashMap, FxHashSet};

const RESERVED: &str = "def var param type import extern pub let rec in fun if then else match \
    with end as assert error zero suc true false _ main";

/// These come first in every program. Syntax or hooks refer to them, so they are not declared anew.
const PRELUDE_TYPES: [&str; 4] = ["Option", "List", "Verdict", "Ptr"];

/// Inlining can double a type at each level. One with more parts than this is left to inference.
const ANNOTATION_PARTS: u32 = 200;

#[derive(Default)]
struct Namespace {
    taken: FxHashSet<String>,
    last_suffix: FxHashMap<String, usize>,
}

impl Namespace {
    fn claim(&mut self, wanted: String, outer: Option<&Namespace>) -> String {
        let mut name = wanted.clone();
        while self.taken.contains(&name) || outer.is_some_and(|outer| outer.taken.contains(&name)) {
            let suffix = self.last_suffix.entry(wanted.clone()).or_insert(1);
            *suffix += 1;
            name = format!("{wanted}_v{suffix}");
        }
        self.taken.insert(name.clone());
        name
    }
}

/// The names of a program's declarations.
#[derive(Default)]
pub(super) struct Names {
    values: Namespace,
    pub defs: SecondaryMap<DefId, String>,
    pub globals: SecondaryMap<GlobalId, String>,
    pub maps: SecondaryMap<MapId, String>,
    pub constructors: SecondaryMap<ConstructorId, String>,
    /// Only the types, under their new names.
    pub types: Program,
    pub declared_data: Vec<DataId>,
    /// Those that more than one record has.
    pub ambiguous_fields: FxHashSet<String>,
    /// The types that are short, and mean the same wherever they are written: no variables.
    pub writable: EntitySet<TypeId>,
}

impl Names {
    pub(super) fn choose(program: &Program) -> Self {
        let mut names = Self::default();
        names.choose_values(program);
        names.choose_types(program);
        let mut known = SecondaryMap::new();
        let is_short = |&ty: &TypeId| written_size(program, ty, &mut known) <= ANNOTATION_PARTS;
        for ty in program.types.keys().filter(is_short) {
            names.writable.insert(ty);
        }
        names
    }

    fn choose_values(&mut self, program: &Program) {
        self.values.taken.extend(RESERVED.split_whitespace().map(String::from));
        if let Some(main) = program.main {
            self.defs[main] = "main".into();
        }
        // The outside world knows hooks and the root file's globals and maps by name, so they choose first.
        let hooks = program.hooks.iter().map(|hook| hook.def);
        self.name_defs(program, hooks);
        for imported in [false, true] {
            let is_due = |name: &str| name.contains('.') == imported;
            for (id, global) in program.globals.iter().filter(|(_, global)| is_due(&global.name)) {
                self.globals[id] = self.values.claim(value_name(&global.name), None);
            }
            for (id, map) in program.maps.iter().filter(|(_, map)| is_due(&map.name)) {
                self.maps[id] = self.values.claim(value_name(&map.name), None);
            }
        }
        self.name_defs(program, program.order.iter().copied());
    }

    fn name_defs(&mut self, program: &Program, defs: impl Iterator<Item = DefId>) {
        for def in defs {
            if self.defs[def].is_empty() {
                self.defs[def] = self.values.claim(value_name(&program.defs[def].name), None);
            }
        }
    }

    fn choose_types(&mut self, program: &Program) {
        self.types.types = program.types.clone();
        self.types.data = program.data.clone();
        let first_named = |name| program.data.keys().find(|&id| program.data[id].name == name);
        let prelude = PRELUDE_TYPES.map(first_named);
        let (mut types, mut constructors) = (Namespace::default(), Namespace::default());
        types.taken.extend(built_in_names(program).map(String::from));
        let mut fields = FxHashSet::default();
        let used = used_data(program);
        let mut order: Vec<_> = program.data.iter().filter(|&(id, _)| used.contains(id)).collect();
        // No syntax refers to `Result`, so the program's own types and constructors choose first.
        let result = first_named("Result");
        order.sort_by_key(|&(id, _)| Some(id) == result);
        for (id, data) in order {
            self.types.data[id].name = types.claim(data.name.replace('.', "_"), None);
            for &constructor in &data.constructors {
                let name = program.constructors[constructor].name.replace('.', "_");
                self.constructors[constructor] = match data.field_names {
                    // A record's constructor is its type's name, so that must be free as both.
                    Some(_) => {
                        let wanted = self.types.data[id].name.clone();
                        types.taken.remove(&wanted);
                        let name = constructors.claim(wanted, Some(&types));
                        self.types.data[id].name = types.claim(name.clone(), None);
                        name
                    }
                    None => constructors.claim(name, None),
                };
            }
            let repeated = data.field_names.iter().flatten().filter(|&name| !fields.insert(name));
            self.ambiguous_fields.extend(repeated.cloned());
            if !prelude.contains(&Some(id)) {
                self.declared_data.push(id);
            }
        }
    }
}

/// The names of one declaration's variables.
#[derive(Default)]
pub(super) struct Locals {
    namespace: Namespace,
    chosen: FxHashMap<LocalId, String>,
}

impl Locals {
    pub(super) fn name(&mut self, program: &Program, names: &Names, local: LocalId) -> String {
        let wanted = || value_name(&program.locals[local].name);
        let choose = || self.namespace.claim(wanted(), Some(&names.values));
        self.chosen.entry(local).or_insert_with(choose).clone()
    }
}

/// `.rl` allows names that `.sr` does not, and an imported name has a dot.
fn value_name(name: &str) -> String {
    let mut name = name.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
    match name.bytes().next() {
        Some(b'A'..=b'Z') => name[..1].make_ascii_lowercase(),
        Some(b'a'..=b'z' | b'_') => {}
        _ => name.insert(0, 'x'),
    }
    name
}

/// The built-in types of the program that a declared type could hide.
fn built_in_names(program: &Program) -> impl Iterator<Item = &'static str> {
    let types = program.types.values().filter_map(|ty| match ty {
        Type::Str(_) => Some("Str"),
        Type::Buf(_) => Some("Buf"),
        Type::Vec(..) => Some("Vec"),
        Type::Probe => Some("Probe"),
        Type::Map(kind, ..) => Some(kind.name()),
        _ => None,
    });
    types.chain(program.maps.values().map(|map| map.kind.name()))
}

/// How many parts a type has when it is written out. A variable counts as too many.
fn written_size(
    program: &Program,
    ty: TypeId,
    known: &mut SecondaryMap<TypeId, Option<u32>>,
) -> u32 {
    known[ty].unwrap_or_else(|| {
        let mut size = match program.types[ty] {
            Type::Variable(_) => u32::MAX,
            // A name of any length could otherwise be written out once for each expression.
            Type::Data(data, _) => 1 + program.data[data].name.len() as u32 / ANNOTATION_PARTS,
            _ => 1,
        };
        for part in program.types[ty].parts() {
            size = size.saturating_add(written_size(program, part, known))
        }
        *known[ty].insert(size)
    })
}

fn used_data(program: &Program) -> EntitySet<DataId> {
    let (mut seen, mut used) = (EntitySet::new(), EntitySet::new());
    let defs = program.defs.values().map(|def| def.ty);
    let maps = program.maps.values().flat_map(|map| [map.key, map.value]);
    let mut pending: Vec<_> =
        program.exprs.values().map(|expr| expr.ty).chain(defs).chain(maps).collect();
    while let Some(ty) = pending.pop() {
        if !seen.insert(ty) {
            continue;
        }
        pending.extend(program.types[ty].parts());
        if let Type::Data(data, _) = program.types[ty]
            && used.insert(data)
        {
            let constructors = program.data[data].constructors.iter();
            pending.extend(constructors.flat_map(|&id| &program.constructors[id].fields));
        }
    }
    used
}
