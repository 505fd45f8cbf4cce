//! A program as it was written. Spans cover whole nodes, so comments lie in the gaps between them.

use super::Syntax;
use crate::Span;
use crate::core::{Arithmetic, Fuel, GlobalKind, HookKind, Order};

pub(crate) struct Spanned<T> {
    pub kind: T,
    pub span: Span,
}

pub(crate) type Item = Spanned<ItemKind>;
pub(crate) type Attribute = Spanned<AttributeKind>;
pub(crate) type Type = Spanned<TypeKind>;
pub(crate) type Expr = Spanned<ExprKind>;
pub(crate) type Pattern = Spanned<PatternKind>;

pub(crate) struct File {
    pub syntax: Syntax,
    pub items: Vec<Item>,
    /// Each `Module.name` that the file has, in order.
    pub qualified: Vec<Path>,
    /// How many it has.
    pub tokens: usize,
}

#[derive(Clone)]
pub(crate) struct Name {
    pub text: String,
    pub span: Span,
}

/// `x`, or `Net.x`.
#[derive(Clone)]
pub(crate) struct Path {
    pub module: Option<Box<Name>>,
    pub name: Name,
}

/// `@fuel(N)`.
#[derive(Clone, Copy)]
pub(crate) struct WrittenFuel {
    pub fuel: Fuel,
    pub span: Span,
}

pub(crate) enum ItemKind {
    Import(String),
    Type(TypeDeclaration),
    Global(Global),
    Def(Def),
}

pub(crate) struct TypeDeclaration {
    /// From `@kernel("task_struct")`.
    pub kernel_name: Option<Name>,
    pub name: Name,
    /// Without their quotes.
    pub parameters: Vec<Name>,
    pub shape: Shape,
}

pub(crate) enum Shape {
    Variants(Vec<(Name, Vec<Type>)>),
    Record(Vec<(Name, Type)>),
}

pub(crate) struct Global {
    pub kind: GlobalKind,
    pub name: Name,
    pub ty: Type,
    pub initial: Expr,
}

pub(crate) struct Def {
    pub attributes: Vec<Attribute>,
    pub public: bool,
    pub name: Name,
    /// Each is `(pattern : type)` or `()`.
    pub parameters: Vec<Pattern>,
    pub result: Type,
    /// An `extern` definition has none.
    pub body: Option<Expr>,
}

pub(crate) enum AttributeKind {
    Fuel(Fuel),
    Hook(Hook),
    Kernel(Name),
    Terminates(DeclaredOrder),
    /// With its measure.
    Terminating(Option<Box<Expr>>),
}

pub(crate) enum DeclaredOrder {
    Parameter(Name),
    Lexicographic(Vec<DeclaredOrder>),
    Simultaneous(Vec<DeclaredOrder>),
}

pub(crate) struct Hook {
    pub kind: HookKind,
    /// As the core writes it.
    pub target: Option<String>,
    pub on_fault: Option<Name>,
}

pub(crate) enum TypeKind {
    Named(Path, Vec<Type>),
    /// Without its quote.
    Variable(String),
    /// The 16 of `Str 16`.
    Size(u64),
    Tuple(Vec<Type>),
    Function(Box<Type>, Box<Type>),
}

pub(crate) enum Literal {
    Number(u64),
    /// `zero`, which is always a `nat`.
    Zero,
    Character(u8),
    Text(Vec<u8>),
    Bool(bool),
}

pub(crate) enum ExprKind {
    Literal(Literal),
    /// A variable, definition, global, built-in or constructor.
    Name(Path),
    Fueled(WrittenFuel, Path),
    Suc,
    Error,
    Parenthesised(Box<Expr>),
    Annotated(Box<Expr>, Box<Type>),
    Tuple(Vec<Expr>),
    List(Vec<Expr>),
    Record(Option<Path>, Vec<(Name, Expr)>),
    Update(Box<Expr>, Vec<(Name, Expr)>),
    Field(Box<Expr>, Name),
    Apply(Box<Expr>, Vec<Expr>),
    Prefix(Prefix, Box<Expr>),
    Infix(Infix, Box<Expr>, Box<Expr>),
    Convert(Box<Expr>, Name),
    Assign(Path, Box<Expr>),
    Lambda(Vec<Pattern>, Box<Expr>),
    If(Box<Expr>, Box<Expr>, Box<Expr>),
    Match(Box<Expr>, Vec<Arm>),
    /// A chain of `let ... in` and `...;`, kept flat so that its length costs no stack.
    Block(Vec<Statement>, Box<Expr>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Prefix {
    Negate,
    Not,
    Complement,
    Assert,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Infix {
    Pipe,
    Or,
    And,
    Equal,
    NotEqual,
    Order(Order),
    Cons,
    Arithmetic(Arithmetic),
}

pub(crate) enum Statement {
    Let(Box<Let>),
    Discard(Expr),
}

pub(crate) struct Let {
    /// From `let`, or its first attribute, to `in`.
    pub span: Span,
    /// Only a `let rec` has any.
    pub attributes: Vec<Attribute>,
    pub recursive: bool,
    /// A plain name if there are parameters or `rec`.
    pub pattern: Pattern,
    pub parameters: Vec<Pattern>,
    pub result: Option<Type>,
    pub value: Expr,
}

pub(crate) struct Arm {
    pub patterns: Vec<Pattern>,
    pub body: Expr,
}

pub(crate) enum PatternKind {
    Wildcard,
    Bind(String),
    Literal(Literal),
    /// `-N`.
    Negative(u64),
    Suc(Box<Pattern>),
    Tuple(Vec<Pattern>),
    List(Vec<Pattern>),
    Cons(Box<Pattern>, Box<Pattern>),
    Construct(Path, Vec<Pattern>),
    /// Fields that are left out match anything.
    Record(Option<Path>, Vec<(Name, Pattern)>),
    Annotated(Box<Pattern>, Box<Type>),
}

impl Path {
    pub(crate) fn plain(name: Name) -> Self {
        Self { module: None, name }
    }

    pub(crate) fn span(&self) -> Span {
        self.module.as_ref().map_or(self.name.span, |module| module.span.to(self.name.span))
    }

    pub(crate) fn is_capitalised(&self) -> bool {
        self.name.text.starts_with(char::is_uppercase)
    }
}

impl std::fmt::Display for Path {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if let Some(module) = &self.module {
            write!(out, "{}.", module.text)?;
        }
        out.write_str(&self.name.text)
    }
}

impl Expr {
    pub(crate) fn without_parentheses(&self) -> &Self {
        let mut expr = self;
        while let ExprKind::Parenthesised(inner) = &expr.kind {
            expr = inner;
        }
        expr
    }

    pub(crate) fn is_lambda(&self) -> bool {
        matches!(self.without_parentheses().kind, ExprKind::Lambda(..))
    }
}

impl Shape {
    /// Of all the fields.
    pub(crate) fn types(&self) -> Vec<&Type> {
        match self {
            Self::Variants(variants) => variants.iter().flat_map(|(_, fields)| fields).collect(),
            Self::Record(fields) => fields.iter().map(|(_, ty)| ty).collect(),
        }
    }
}

impl Def {
    /// The types that its signature writes.
    pub(crate) fn types(&self) -> impl Iterator<Item = &Type> {
        self.parameters.iter().filter_map(Pattern::annotation).chain([&self.result])
    }
}

impl Pattern {
    pub(crate) fn annotation(&self) -> Option<&Type> {
        match &self.kind {
            PatternKind::Annotated(_, ty) => Some(ty),
            _ => None,
        }
    }
}
