//! A program as it was written. Spans cover whole nodes, so comments lie in the gaps between them.

use super::Syntax;
use crate::core::{AfterPass, Arithmetic, Fuel, GlobalKind, HookKind, Order};
use crate::{FileId, Span};
use rustc_hash::FxHashSet;
use std::iter::once;

pub(crate) struct Spanned<T> {
    pub kind: T,
    pub span: Span,
}

pub(crate) type Attribute = Spanned<AttributeKind>;
pub(crate) type Type = Spanned<TypeKind>;
pub(crate) type Expr = Spanned<ExprKind>;
pub(crate) type Pattern = Spanned<PatternKind>;

pub(crate) struct File {
    pub id: FileId,
    pub syntax: Syntax,
    pub items: Vec<Item>,
    /// Each `Module.name` that the file has, in order.
    pub qualified: Vec<Path>,
    /// How many it has.
    pub tokens: usize,
    pub losses: Losses,
}

/// What the text with syntax errors may have been meant to declare.
#[derive(Default)]
pub(crate) struct Losses {
    pub names: FxHashSet<String>,
    pub has_types: bool,
    pub has_imports: bool,
}

pub(crate) struct Item {
    pub kind: ItemKind,
    pub span: Span,
    pub damage: Damage,
}

/// Which part of a declaration is a guess, made after a syntax error.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Damage {
    None,
    /// Its name and its type are as they were written.
    InBody,
    Throughout,
}

/// Its text and its span are empty if a repair has put it in.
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
    /// With the path, and the span of its string.
    Import(Name),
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
    /// From `type alias`.
    Alias(Type),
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
    /// Ringell writes the name a second time, before the `=`.
    pub name_again: Option<Span>,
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
    pub pass: Option<AfterPass>,
}

pub(crate) enum TypeKind {
    Named(Path, Vec<Type>),
    /// Without its quote.
    Variable(Name),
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
    If(Box<Expr>, Box<Expr>, Option<Box<Expr>>),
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
    /// After `else`: what the whole `let` gives if the pattern does not match.
    pub otherwise: Option<Expr>,
}

pub(crate) struct Arm {
    pub patterns: Vec<Pattern>,
    pub guard: Option<Expr>,
    pub body: Expr,
}

pub(crate) enum PatternKind {
    Wildcard,
    Bind(Name),
    Literal(Literal),
    /// `-N`.
    Negative(u64),
    /// With both of its ends, each a number or a character.
    Range(Box<Pattern>, Box<Pattern>),
    /// Two or more, between brackets.
    Alternatives(Vec<Pattern>),
    Suc(Box<Pattern>),
    Tuple(Vec<Pattern>),
    List(Vec<Pattern>),
    Cons(Box<Pattern>, Box<Pattern>),
    Construct(Path, Vec<Pattern>),
    /// Fields that are left out match anything.
    Record(Option<Path>, Vec<(Name, Pattern)>),
    Annotated(Box<Pattern>, Box<Type>),
}

impl File {
    /// The guesses come last, so that none takes a name from a sound declaration.
    pub(crate) fn items_by_trust(&self) -> impl Iterator<Item = &Item> {
        let is_guess = |item: &&Item| item.damage == Damage::Throughout;
        let sound = self.items.iter().filter(move |item| !is_guess(item));
        sound.chain(self.items.iter().filter(is_guess))
    }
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

    /// The expressions directly within this one, in the order written.
    pub(crate) fn parts(&self) -> Vec<&Self> {
        use ExprKind::*;
        match &self.kind {
            Literal(_) | Name(_) | Fueled(..) | Suc | Error => Vec::new(),
            Parenthesised(only)
            | Annotated(only, _)
            | Field(only, _)
            | Prefix(_, only)
            | Convert(only, _)
            | Assign(_, only)
            | Lambda(_, only) => vec![only],
            Tuple(items) | List(items) => items.iter().collect(),
            Record(_, fields) => fields.iter().map(|(_, value)| value).collect(),
            Update(old, fields) => {
                once(&**old).chain(fields.iter().map(|(_, value)| value)).collect()
            }
            Apply(function, arguments) => once(&**function).chain(arguments).collect(),
            Infix(_, left, right) => vec![left, right],
            If(condition, then, otherwise) => {
                [condition, then].into_iter().chain(otherwise).map(Box::as_ref).collect()
            }
            Match(subject, arms) => {
                let arms = arms.iter().flat_map(|arm| arm.guard.iter().chain([&arm.body]));
                once(&**subject).chain(arms).collect()
            }
            Block(statements, last) => {
                let values = statements.iter().flat_map(|statement| match statement {
                    Statement::Let(binding) => once(&binding.value).chain(&binding.otherwise),
                    Statement::Discard(expr) => once(expr).chain(&None),
                });
                values.chain([&**last]).collect()
            }
        }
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
            Self::Alias(ty) => vec![ty],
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
    /// The patterns directly within this one, in the order written.
    pub(crate) fn parts(&self) -> Vec<&Self> {
        use PatternKind::*;
        match &self.kind {
            Wildcard | Bind(_) | Literal(_) | Negative(_) => Vec::new(),
            Suc(only) | Annotated(only, _) => vec![only],
            Tuple(items) | List(items) | Construct(_, items) | Alternatives(items) => {
                items.iter().collect()
            }
            Cons(first, second) | Range(first, second) => vec![first, second],
            Record(_, fields) => fields.iter().map(|(_, pattern)| pattern).collect(),
        }
    }

    /// Its value, if it is one number or character.
    pub(crate) fn number(&self) -> Option<i128> {
        match self.kind {
            PatternKind::Literal(Literal::Number(value)) => Some(value.into()),
            PatternKind::Literal(Literal::Character(byte)) => Some(byte.into()),
            PatternKind::Literal(Literal::Zero) => Some(0),
            PatternKind::Negative(magnitude) => Some(-i128::from(magnitude)),
            _ => None,
        }
    }

    /// Whether there is a range or a `|` anywhere in it.
    pub(crate) fn has_choice(&self) -> bool {
        matches!(self.kind, PatternKind::Range(..) | PatternKind::Alternatives(_))
            || self.parts().into_iter().any(Self::has_choice)
    }

    /// The name that it binds to the whole value.
    pub(crate) fn whole_name(&self) -> Option<&Name> {
        match &self.kind {
            PatternKind::Bind(name) => Some(name),
            PatternKind::Annotated(inner, _) => inner.whole_name(),
            _ => None,
        }
    }

    /// Whether it is `(pattern : type)` or `()`, as a definition's parameter must be.
    pub(crate) fn states_type(&self) -> bool {
        self.annotation().is_some()
            || matches!(&self.kind, PatternKind::Tuple(items) if items.is_empty())
    }

    pub(crate) fn annotation(&self) -> Option<&Type> {
        match &self.kind {
            PatternKind::Annotated(_, ty) => Some(ty),
            _ => None,
        }
    }
}
