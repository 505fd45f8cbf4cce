//! Whether a value that a run computed is one that the analysis allowed for.

use super::scalars::Sort;
use super::value::{Shape, Value};
use super::{Code, Facts, Solution};
use crate::range::literal;
use sysr_frontend::core::ExprId;
use sysr_interp::Value as Computed;

/// How many parts of one value are looked at. The rest were looked at when they were computed.
const PARTS: u32 = 40;

struct Check<'a> {
    code: &'a Code<'a>,
    solution: &'a Solution,
    packet_length: usize,
    parts: u32,
}

impl Facts<'_> {
    pub fn admits(&self, id: ExprId, computed: &Computed, packet_length: usize) -> bool {
        self.solutions.iter().all(|solution| {
            Check { code: &self.code, solution, packet_length, parts: PARTS }
                .holds(&solution.values[id], computed)
        })
    }
}

impl Check<'_> {
    fn holds(&mut self, value: &Value, computed: &Computed) -> bool {
        let (code, solution) = (self.code, self.solution);
        let has =
            |sort, wanted| value.scalars.iter().any(|it| it.sort == sort && it.contains(wanted));
        let (shape, parts) = match computed {
            Computed::Closure(closure) => {
                let is_it = |lambda| code.lambdas[lambda].parameter == closure.parameter();
                return value.shapes().any(|it| matches!(it, Shape::Function(it) if is_it(it)))
                    || value.unknown && solution.escaped.iter().any(is_it);
            }
            _ if value.unknown => return true,
            Computed::Number(ty, bits) => return has(Sort::Number(*ty), literal(*ty, *bits)),
            Computed::Bool(truth) => return has(Sort::Bool, (*truth).into()),
            Computed::Packet => return has(Sort::Packet, self.packet_length as i128),
            Computed::Text(bytes) => {
                let is_it =
                    |shape| matches!(shape, Shape::Text(it) if *code.terms.texts[it] == **bytes);
                return value.shapes().any(is_it);
            }
            Computed::Map(_) | Computed::Foreign(_) => return false,
            Computed::Tuple(parts) => (Shape::Tuple(parts.len() as u32), parts),
            Computed::Construct(constructor, parts) => (Shape::Data(*constructor), parts),
        };
        value.objects.iter().filter(|object| object.shape == shape).any(|object| {
            object.cells.is_none_or(|cells| {
                parts.iter().enumerate().all(|(at, part)| {
                    self.parts = self.parts.saturating_sub(1);
                    self.parts == 0 || self.holds(&solution.cache[cells.after(at)], part)
                })
            })
        })
    }
}
