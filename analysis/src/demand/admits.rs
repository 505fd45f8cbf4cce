//! Whether a value that a run computed is one that the analysis allowed for.

use super::scalars::Sort;
use super::value::{Shape, ValueSet};
use super::{Code, Facts, Solution};
use crate::range::literal;
use sysr_frontend::core::{ConstructorId, ExprId, LocalId, NumberType};

/// How many parts of one value are looked at. The rest were looked at when they were computed.
const MAX_PARTS: u32 = 40;

/// The outermost layer of a value that a run computed, whose parts are of type `V`.
pub enum Computed<'v, V> {
    Number(NumberType, u64),
    Bool(bool),
    Text(&'v [u8]),
    /// With its length.
    Packet(usize),
    /// With its length.
    Buf(usize),
    Vector(Vec<&'v V>),
    Tuple(&'v [V]),
    Construct(ConstructorId, &'v [V]),
    /// With the parameter of its lambda.
    Closure(LocalId),
    /// Something that the analysis can only call unknown.
    Opaque,
}

struct Check<'a, V> {
    code: &'a Code<'a>,
    solution: &'a Solution,
    open: &'a dyn Fn(&V) -> Computed<V>,
    parts: u32,
}

impl Facts<'_> {
    /// `open` looks into a value, so that the analysis needs no interpreter of its own.
    pub fn admits<V>(&self, id: ExprId, computed: &V, open: &dyn Fn(&V) -> Computed<V>) -> bool {
        self.solutions.iter().all(|solution| {
            Check { code: &self.code, solution, open, parts: MAX_PARTS }
                .holds(&solution.values[id], computed)
        })
    }
}

impl<V> Check<'_, V> {
    fn holds(&mut self, value: &ValueSet, computed: &V) -> bool {
        let (code, solution) = (self.code, self.solution);
        let has =
            |sort, wanted| value.scalars.iter().any(|it| it.sort == sort && it.contains(wanted));
        let (shape, parts) = match (self.open)(computed) {
            Computed::Closure(parameter) => {
                let is_it = |lambda| code.lambdas[lambda].parameter == parameter;
                return value.shapes().any(|it| matches!(it, Shape::Function(it) if is_it(it)))
                    || value.unknown && solution.escaped.iter().any(is_it);
            }
            _ if value.unknown => return true,
            Computed::Number(ty, bits) => return has(Sort::Number(ty), literal(ty, bits)),
            Computed::Bool(truth) => return has(Sort::Bool, truth.into()),
            Computed::Packet(length) => return has(Sort::Packet, length as i128),
            Computed::Buf(length) => return has(Sort::Buf, length as i128),
            Computed::Vector(items) => {
                let shape = Shape::Vector(items.len() as u32);
                return self.has_object(value, shape, items.iter().map(|&item| (0, item)));
            }
            Computed::Text(bytes) => {
                let is_it =
                    |shape| matches!(shape, Shape::Text(it) if *code.terms.texts[it] == *bytes);
                return value.shapes().any(is_it);
            }
            Computed::Opaque => return false,
            Computed::Tuple(parts) => (Shape::Tuple(parts.len() as u32), parts),
            Computed::Construct(constructor, parts) => (Shape::Data(constructor), parts),
        };
        self.has_object(value, shape, parts.iter().enumerate())
    }

    /// Each part comes with the position of its cell.
    fn has_object<'v>(
        &mut self,
        value: &ValueSet,
        shape: Shape,
        parts: impl Iterator<Item = (usize, &'v V)> + Clone,
    ) -> bool
    where
        V: 'v,
    {
        let solution = self.solution;
        value.objects.iter().filter(|object| object.shape == shape).any(|object| {
            object.cells.is_none_or(|cells| {
                parts.clone().all(|(at, part)| {
                    self.parts = self.parts.saturating_sub(1);
                    self.parts == 0 || self.holds(&solution.cache[cells.after(at)], part)
                })
            })
        })
    }
}
