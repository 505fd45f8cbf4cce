//! System R: the typed core that both syntaxes become.
//!
//! System L is a [`Program`] read together with a [`FuelPlan`](crate::FuelPlan): level k of a
//! group is its body with each [`Use::Inner`] naming level k-1, and level 0 faults there.

mod automaton;
mod bulk;
mod effects;
mod expr;
mod kernel;
mod show;
mod types;

pub use automaton::Automaton;
pub use bulk::*;
pub use effects::*;
pub use expr::*;
pub use kernel::*;
pub use sysr_kernel::metadata::{GlobalKind, Words};
pub use types::*;

use crate::{Diagnostic, Sources, Span};
use cranelift_entity::{PrimaryMap, entity_impl};
use rustc_hash::FxHashSet;
use std::collections::BTreeMap;

macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident $prefix:literal;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name(u32);
        entity_impl!($name, $prefix);
    )*};
}

ids! {
    ExprId "expr";
    PatternId "pattern";
    /// A variable. Each has one binder in the whole program, so nothing shadows.
    LocalId "local";
    DefId "def";
    /// Functions that share one fuel.
    GroupId "group";
    GlobalId "global";
    MapId "map";
    AutomatonId "automaton";
    TypeId "type";
    DataId "data";
    /// The constructors of one type have consecutive ids, in the order written.
    ConstructorId "constructor";
}

impl DataId {
    /// Stands in a primitive until its operand's type is known.
    pub(crate) const UNSETTLED: Self = Self(0);
}

impl AutomatonId {
    /// Stands in a declaration, for the pattern that each use gives.
    pub(crate) const UNSETTLED: Self = Self(0);
}

/// A program sees this many bytes of a packet at most: the verifier can address no more.
pub const PACKET_WINDOW: u64 = 0xffff;

/// How many times a recursive group's body is inlined.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Fuel(pub u64);

/// A well-typed program with its imports and the prelude. Its expressions form trees.
#[derive(Clone, Debug, Default)]
pub struct Program {
    pub sources: Sources,
    pub exprs: PrimaryMap<ExprId, Expr>,
    pub patterns: PrimaryMap<PatternId, Pattern>,
    pub locals: PrimaryMap<LocalId, Local>,
    pub defs: PrimaryMap<DefId, Def>,
    pub groups: PrimaryMap<GroupId, Group>,
    pub globals: PrimaryMap<GlobalId, Global>,
    pub maps: PrimaryMap<MapId, Map>,
    pub automata: PrimaryMap<AutomatonId, Automaton>,
    pub types: PrimaryMap<TypeId, Type>,
    pub data: PrimaryMap<DataId, Data>,
    pub constructors: PrimaryMap<ConstructorId, Constructor>,
    /// Every definition, each after those that it uses from outside its own group.
    pub order: Vec<DefId>,
    pub main: Option<DefId>,
    pub hooks: Vec<Hook>,
    /// By the body of a definition, or the value of a `let rec`.
    pub contracts: BTreeMap<ExprId, Contract>,
    /// Unset in a `.rl` program, which has no prelude.
    pub prelude: Option<Prelude>,
    /// What is likely a mistake in the user's own files, in order.
    pub warnings: Vec<Diagnostic>,
}

#[derive(Clone, Debug)]
pub struct Local {
    pub name: String,
    pub ty: TypeId,
}

/// A top-level definition. Its body is evaluated anew wherever its name is.
#[derive(Clone, Debug)]
pub struct Def {
    /// As the root file would write it: `sum`, or `Net.parse`.
    pub name: String,
    /// Of the name.
    pub span: Span,
    pub ty: TypeId,
    /// Parameters are lambdas. An `extern` definition has no body.
    pub body: Option<ExprId>,
    pub public: bool,
    /// Set only if the definition is recursive.
    pub group: Option<GroupId>,
}

/// A cycle of definitions, or one `let rec` that mentions itself.
#[derive(Clone, Debug)]
pub struct Group {
    /// In source order; never empty.
    pub members: Vec<Member>,
    /// From `@fuel(N)` before a member.
    pub fuel: Option<Fuel>,
    pub origin: Origin,
}

/// Who wrote a group. Those of the library all terminate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Origin {
    #[default]
    Program,
    /// Its fuel is a deliberate limit.
    LibraryLimit,
    /// Its fuel is only a default, which a proved bound may raise.
    LibraryFold,
    /// It recurses once for each unit of its first argument, and its fuel covers any that it gets.
    LibraryCountdown,
}

/// `@terminating`. Only the interpreter's monitor reads it.
#[derive(Clone, Debug)]
pub struct Contract {
    pub name: String,
    /// Of the attribute.
    pub span: Span,
    /// In the scope of the function's parameters. It is no part of any body.
    pub measure: Option<ExprId>,
}

#[derive(Clone, Debug)]
pub struct Member {
    pub name: String,
    /// Of the name.
    pub span: Span,
    pub body: ExprId,
    /// From `@terminates`. All the members of a group have one, of the same shape, or none has.
    pub descent: Option<Descent>,
}

/// An order in which a function's arguments get smaller.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Descent {
    /// By position.
    Parameter(usize),
    /// The first that changes gets smaller.
    Lexicographic(Vec<Descent>),
    /// One gets smaller, and none larger.
    Simultaneous(Vec<Descent>),
}

impl Descent {
    /// Whether the two differ only in which parameters they name.
    pub(crate) fn has_shape_of(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Parameter(_), Self::Parameter(_)) => true,
            (Self::Lexicographic(own), Self::Lexicographic(others))
            | (Self::Simultaneous(own), Self::Simultaneous(others)) => {
                own.len() == others.len() && own.iter().zip(others).all(|(a, b)| a.has_shape_of(b))
            }
            _ => false,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Global {
    pub name: String,
    pub span: Span,
    pub kind: GlobalKind,
    /// Has no type variables.
    pub ty: TypeId,
    /// Evaluated once before any entry point runs. It reads and writes no global.
    pub initial: ExprId,
}

impl Program {
    /// The definitions that the outside world calls: `main`, then the hooks.
    pub fn entries(&self) -> impl Iterator<Item = DefId> {
        self.main.into_iter().chain(self.hooks.iter().map(|hook| hook.def))
    }

    /// Whether some primitive in the program has these effects.
    pub fn has_primitive(&self, test: impl Fn(Effects) -> bool) -> bool {
        let passes =
            |expr: &Expr| matches!(expr.kind, ExprKind::Primitive(it, _) if test(it.effects()));
        self.exprs.values().any(passes)
    }

    /// The length and the items' type of a `Vec` whose length is a number.
    pub fn as_array(&self, ty: TypeId) -> Option<(u32, TypeId)> {
        let Type::Vec(length, item) = self.types[ty] else { return None };
        if let Type::Size(length) = self.types[length] { Some((length, item)) } else { None }
    }

    /// How the kernel holds a `Vec` of numbers or pointers.
    pub fn as_words(&self, ty: TypeId) -> Option<Words> {
        let (length, item) = self.as_array(ty)?;
        let size = match self.types[item] {
            Type::Number(number) => number.bits() / 8,
            Type::Data(data, _) if self.data[data].kernel_name.is_none() => 8,
            _ => return None,
        };
        Some(Words { length, size })
    }

    /// Whether a value of this type can have a function in it.
    pub fn holds_function(&self, root: TypeId) -> bool {
        self.type_holds(root, |ty| matches!(ty, Type::Function(..)))
    }

    /// Whether a value of this type can have a part whose type passes the test.
    pub fn type_holds(&self, root: TypeId, test: impl Fn(&Type) -> bool) -> bool {
        let (mut pending, mut seen) = (vec![root], FxHashSet::default());
        while let Some(ty) = pending.pop() {
            match &self.types[ty] {
                _ if !seen.insert(ty) => {}
                part if test(part) => return true,
                Type::Vec(_, item) => pending.push(*item),
                Type::Tuple(items) => pending.extend(items),
                Type::Data(data, arguments) => {
                    let constructors = self.data[*data].constructors.iter();
                    pending.extend(
                        constructors.flat_map(|&id| &self.constructors[id].fields).chain(arguments),
                    );
                }
                _ => {}
            }
        }
        false
    }

    /// The parameters of a run of nested lambdas, and the body inside them.
    pub fn parameters_and_body(&self, mut body: ExprId) -> (Vec<LocalId>, ExprId) {
        let mut parameters = Vec::new();
        while let ExprKind::Lambda(parameter, inner) = self.exprs[body].kind {
            parameters.push(parameter);
            body = inner;
        }
        (parameters, body)
    }

    /// Visits each variable that a pattern binds.
    pub fn each_binding(&self, pattern: PatternId, visit: &mut impl FnMut(LocalId)) {
        match &self.patterns[pattern] {
            Pattern::Bind(local) => visit(*local),
            Pattern::Suc(inner) => self.each_binding(*inner, visit),
            Pattern::Tuple(items) | Pattern::Construct(_, items) => {
                items.iter().for_each(|&item| self.each_binding(item, visit))
            }
            Pattern::Wildcard | Pattern::Number(..) | Pattern::Bool(_) | Pattern::Text(_) => {}
        }
    }

    /// A type's parameter types, and the result type after all of them.
    pub fn signature(&self, mut ty: TypeId) -> (Vec<TypeId>, TypeId) {
        let mut parameters = Vec::new();
        while let Type::Function(parameter, result) = self.types[ty] {
            parameters.push(parameter);
            ty = result;
        }
        (parameters, ty)
    }
}
