//! Works out a map's capacity, from numbers and the constants that it names.

use super::map::MAP_FORM;
use super::names::Meaning;
use super::recovery::follow_on;
use super::{Checker, Owner};
use crate::builtin::Builtin;
use crate::core::Arithmetic::{Add, Multiply, ShiftLeft};
use crate::core::{DefId, MapId, NumberType, Type};
use crate::limits::NESTING;
use crate::load::ModuleId;
use crate::syntax::ast::{Expr, ExprKind, Infix, Literal, Path};
use crate::{Diagnostic, Result};
use rustc_hash::FxHashMap;

const FORM: &str =
    "it is made of numbers, `+`, `*`, `<<` and `def`s of those, as in `Map.create (256 * 1024)`";

/// The definitions without parameters.
#[derive(Default)]
pub(super) struct Constants<'a>(FxHashMap<DefId, Constant<'a>>);

#[derive(Clone, Copy)]
enum Constant<'a> {
    Written(ModuleId, &'a Expr),
    BeingComputed,
    Known(u128),
    Failed,
}

impl<'a> Constants<'a> {
    pub(super) fn add(&mut self, def: DefId, module: ModuleId, body: &'a Expr) {
        self.0.insert(def, Constant::Written(module, body));
    }
}

/// Where a part of a capacity stands.
#[derive(Clone, Copy)]
struct Place {
    owner: Owner,
    /// That of the constant around it, if there is one.
    ty: Option<NumberType>,
    depth: usize,
}

impl Checker<'_> {
    /// The argument of `Map.create` in a map's first value.
    pub(super) fn written_capacity<'e>(&self, initial: &'e Expr) -> Result<&'e Expr> {
        let creates = |function: &Expr| {
            matches!(&function.kind, ExprKind::Name(path)
                if matches!(self.find_value(path), Some(Meaning::Builtin(Builtin::CreateMap))))
        };
        match &initial.without_parentheses().kind {
            ExprKind::Apply(function, arguments) if creates(function) && arguments.len() == 1 => {
                Ok(&arguments[0])
            }
            _ => Err(Diagnostic::new("a map starts as `Map.create` and a capacity")
                .label(initial.span, "expected `Map.create N`, or `Map.create (N * M)`")
                .hint(MAP_FORM)),
        }
    }

    /// It must come after all the file's names are declared, since a constant may follow its map.
    pub(super) fn set_capacity(&mut self, map: MapId, initial: &Expr) -> Result<()> {
        let written = self.written_capacity(initial)?;
        let value = self.compute(written, Place { owner: Owner::Map(map), ty: None, depth: 0 })?;
        let map = &mut self.program.maps[map];
        let most = map.kind.facts().kernel_type.largest_capacity();
        let capacity = u32::try_from(value).ok().filter(|it| (1..=most).contains(it));
        map.capacity = capacity.ok_or_else(|| {
            let range = format!("a capacity is from 1 to {most}");
            Diagnostic::new("a map cannot have this capacity")
                .label(written.span, "out of range")
                .hint(range + ", the most that the kernel allows this kind of map")
        })?;
        Ok(())
    }

    /// The largest `u128` stands for any number above it.
    fn compute(&mut self, expr: &Expr, place: Place) -> Result<u128> {
        let inner = Place { depth: place.depth + 1, ..place };
        let value = match &expr.without_parentheses().kind {
            _ if place.depth > NESTING => {
                return Err(Diagnostic::new("this capacity is nested too deeply")
                    .label(
                        expr.span,
                        format!("more than {NESTING} levels, with the constants that it names"),
                    )
                    .hint("write the number itself"));
            }
            ExprKind::Literal(Literal::Number(value)) => u128::from(*value),
            ExprKind::Name(path) => self.constant(path, inner)?,
            ExprKind::Infix(
                Infix::Arithmetic(operator @ (Add | Multiply | ShiftLeft)),
                left,
                right,
            ) => {
                let (left, right) = (self.compute(left, inner)?, self.compute(right, inner)?);
                match operator {
                    Add => left.saturating_add(right),
                    Multiply => left.saturating_mul(right),
                    _ => left.saturating_mul(1 << right.min(127)),
                }
            }
            _ => {
                return Err(Diagnostic::new("a map's capacity must be written out")
                    .label(expr.span, "not a number")
                    .hint(FORM));
            }
        };
        // Otherwise the program would see another value of the constant than its map does.
        match place.ty.filter(|&ty| value >> (ty.bits() - u32::from(ty == NumberType::Int)) > 0) {
            None => Ok(value),
            Some(ty) => Err(Diagnostic::new("a map's capacity is computed from this")
                .label(expr.span, format!("it does not fit in `{}`", ty.name()))
                .hint("give the constant a wider type")),
        }
    }

    fn constant(&mut self, path: &Path, place: Place) -> Result<u128> {
        let refusal = |label: &str| {
            Diagnostic::new(format!("`{path}` cannot be a map's capacity"))
                .label(path.span(), label)
                .hint(FORM)
        };
        let def = match self.find_value(path).ok_or_else(|| self.unknown_value(path, &[]))? {
            Meaning::Def(def) => def,
            Meaning::Broken => return Err(follow_on()),
            Meaning::Global(_) => {
                return Err(refusal("this may be set after the program is compiled"));
            }
            _ => return Err(refusal("not a number")),
        };
        self.usage.mentions.entry(place.owner).or_default().push(Owner::Def(def));
        let declared = &self.program.types[self.program.defs[def].ty];
        let (&Type::Number(ty), Some(constant)) = (declared, self.constants.0.get_mut(&def)) else {
            return Err(refusal("not a constant number"));
        };
        let (module, body) = match *constant {
            Constant::Written(module, body) => (module, body),
            Constant::BeingComputed => return Err(refusal("this is defined by itself")),
            Constant::Known(value) => return Ok(value),
            Constant::Failed => return Err(follow_on()),
        };
        *constant = Constant::BeingComputed;
        let outer = std::mem::replace(&mut self.module, module);
        let value = self.compute(body, Place { owner: Owner::Def(def), ty: Some(ty), ..place });
        self.module = outer;
        self.constants
            .0
            .insert(def, value.as_ref().map_or(Constant::Failed, |&it| Constant::Known(it)));
        value
    }
}
