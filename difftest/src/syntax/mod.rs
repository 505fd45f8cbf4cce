//! The typed syntax that the generators build and the shrinker cuts down.
//!
//! It is not the frontend's, so that the frontend is tested too. No two binders share a name.

mod helper;
mod print;
mod types;

pub(crate) use helper::Helper;
pub(crate) use types::{Constructor, Data, KernelNames, MapType, NAT, Ty, U8, U32, U64};

use std::collections::BTreeMap;
use std::rc::Rc;
use sysr_frontend::core::GlobalKind;

pub(crate) type Name = Rc<str>;

#[derive(Clone, Default)]
pub(crate) struct Module {
    pub globals: Vec<Global>,
    pub defs: Vec<Def>,
    /// For definitions, `let rec`s and helpers.
    pub fuels: BTreeMap<Name, u64>,
}

#[derive(Clone)]
pub(crate) struct Global {
    pub name: Name,
    pub kind: GlobalKind,
    pub initial: Expr,
}

#[derive(Clone)]
pub(crate) struct Def {
    pub name: Name,
    pub parameters: Vec<(Name, Ty)>,
    pub body: Expr,
    /// The attribute that makes it a hook.
    pub hook: Option<Name>,
}

#[derive(Clone, PartialEq)]
pub(crate) struct Expr {
    pub ty: Ty,
    pub form: Form,
    pub parts: Vec<Expr>,
}

/// The comments list the parts.
#[derive(Clone, PartialEq)]
pub(crate) enum Form {
    Number(i128),
    Bool(bool),
    Text(Rc<[u8]>),
    /// `Map.create`, with the capacity.
    Create(u32),
    /// A local, a definition or a global.
    Name(Name),
    /// `@fuel(N) name`
    Fuelled(Name, u64),
    Helper(Helper),
    /// `suc`, a primitive, or a function of the library.
    Builtin(&'static str),
    Error,
    Infix(&'static str),
    Prefix(&'static str),
    Convert,
    /// The function, then its arguments.
    Apply,
    Lambda(Name),
    /// The value and the body.
    Let(Pattern),
    /// The function and the body.
    LetRec(Name),
    If,
    /// The subject, then a body for each list of alternatives.
    Match(Vec<Vec<Pattern>>),
    /// A guard and its arm's body. Where no `_` arm follows, a false guard is an `error`.
    Guarded,
    Tuple,
    /// `Vec.of_list`, with each of the vector's items.
    Items,
    /// The fields of the type's constructor at this position.
    Construct(usize),
    Field(usize),
    /// The record and the field's new value.
    Update(usize),
    Assign(Name),
}

#[derive(Clone, PartialEq)]
pub(crate) enum Pattern {
    Wildcard,
    Bind(Name),
    Number(i128),
    Bool(bool),
    Text(Rc<[u8]>),
    /// With both ends.
    Range(i128, i128),
    /// Both bind the same names.
    Either(Box<[Pattern; 2]>),
    Suc(Box<Pattern>),
    Tuple(Vec<Pattern>),
    Construct(usize, Vec<Pattern>),
}

impl Form {
    /// From an address to an `Option` of a `@kernel` record. Generated programs have no pointers.
    pub(crate) const READ_RECORD: Self = Self::Builtin("(fun at -> Kernel.read (Ptr.at at))");
}

impl Module {
    /// The definitions' bodies, and then the globals' first values.
    pub(crate) fn bodies(&self) -> impl Iterator<Item = &Expr> {
        self.defs
            .iter()
            .map(|def| &def.body)
            .chain(self.globals.iter().map(|global| &global.initial))
    }

    pub(crate) fn bodies_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        let initials = self.globals.iter_mut().map(|global| &mut global.initial);
        self.defs.iter_mut().map(|def| &mut def.body).chain(initials)
    }
}

impl Def {
    pub(crate) fn is_entry(&self) -> bool {
        self.hook.is_some() || &*self.name == "main"
    }
}

impl Expr {
    pub(crate) fn new(ty: Ty, form: Form, parts: impl Into<Vec<Self>>) -> Self {
        Self { ty, form, parts: parts.into() }
    }

    pub(crate) fn number(ty: &Ty, number: i128) -> Self {
        Self::new(ty.clone(), Form::Number(number), [])
    }

    pub(crate) fn name(name: &Name, ty: &Ty) -> Self {
        Self::new(ty.clone(), Form::Name(name.clone()), [])
    }

    pub(crate) fn empty_buf(ty: &Ty) -> Self {
        Self::new(ty.clone(), Form::Builtin("Buf.empty"), [])
    }

    pub(crate) fn tuple(items: Vec<Self>) -> Self {
        Self::new(Ty::Tuple(items.iter().map(|item| item.ty.clone()).collect()), Form::Tuple, items)
    }

    pub(crate) fn lambda(parameter: Name, ty: Ty, body: Self) -> Self {
        Self::new(Ty::function([ty], body.ty.clone()), Form::Lambda(parameter), [body])
    }

    pub(crate) fn bind(pattern: Pattern, value: Self, body: Self) -> Self {
        Self::new(body.ty.clone(), Form::Let(pattern), [value, body])
    }

    pub(crate) fn choose(condition: Self, then: Self, otherwise: Self) -> Self {
        Self::new(then.ty.clone(), Form::If, [condition, then, otherwise])
    }

    pub(crate) fn matching(subject: Self, arms: Vec<(Vec<Pattern>, Self)>) -> Self {
        let ty = arms[0].1.ty.clone();
        let (patterns, mut parts): (_, Vec<_>) = arms.into_iter().unzip();
        parts.insert(0, subject);
        Self::new(ty, Form::Match(patterns), parts)
    }

    /// Applies a function whose type follows from this use of it.
    pub(crate) fn call(function: Form, arguments: impl Into<Vec<Self>>, result: Ty) -> Self {
        let arguments = arguments.into();
        let ty = Ty::function(arguments.iter().map(|argument| argument.ty.clone()), result);
        Self::new(ty, function, []).apply(arguments)
    }

    pub(crate) fn apply(self, arguments: impl Into<Vec<Self>>) -> Self {
        let mut parts = arguments.into();
        if parts.is_empty() {
            return self;
        }
        let ty = parts.iter().fold(&self.ty, |ty, _| ty.arrow().expect("a function").1).clone();
        parts.insert(0, self);
        Self::new(ty, Form::Apply, parts)
    }

    pub(crate) fn infix(self, operator: &'static str, right: Self) -> Self {
        let compares = matches!(operator, "==" | "!=" | "<" | "<=" | ">" | ">=");
        let ty = if compares { Ty::Bool } else { self.ty.clone() };
        Self::new(ty, Form::Infix(operator), [self, right])
    }

    /// An operator with a literal on its right.
    pub(crate) fn by(self, operator: &'static str, number: i128) -> Self {
        let right = Self::number(&self.ty, number);
        self.infix(operator, right)
    }

    pub(crate) fn cast(self, to: &Ty) -> Self {
        if self.ty == *to { self } else { Self::new(to.clone(), Form::Convert, [self]) }
    }

    /// Visits this expression and then all that it holds.
    pub(crate) fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        visit(self);
        self.parts.iter().for_each(|part| part.walk(visit));
    }

    /// Visits all that this expression holds, and then the expression.
    pub(crate) fn rewrite(&mut self, visit: &mut impl FnMut(&mut Self)) {
        self.parts.iter_mut().for_each(|part| part.rewrite(visit));
        visit(self);
    }
}
