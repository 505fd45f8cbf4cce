//! Calls that become real calls: of a function that is built once and verified once.

use super::Scheduler;
use super::route::{MAX_CALL_DEPTH, Route};
use super::shape::Shape;
use crate::graph::{Area, End, Function, FunctionId, Op, REGISTER_ARGUMENTS, Term};
use crate::specialise::evaluate::Continuation;
use crate::specialise::residual::{Arrival, Residual};
use crate::specialise::value::{Floor, Level, Partial};
use crate::specialise::{Halt, Unit};
use cranelift_entity::PrimaryMap;
use rustc_hash::FxHashMap;
use std::rc::Rc;
use sysr_analysis::Range;
use sysr_frontend::core::ExprId;

/// The kernel allows 256; those being built are not counted yet.
const MAX_FUNCTIONS: usize = 240;
const MAX_SHAPES_BEFORE_REUSE: u32 = 4;

/// The functions of an attempt so far.
#[derive(Default)]
pub(crate) struct Built {
    pub(super) functions: PrimaryMap<FunctionId, Function>,
    outlined: FxHashMap<Shape, Vec<Rc<Outlined>>>,
    /// For each function, the size of the shape that its first band was called with.
    pub(super) first_band_sizes: FxHashMap<ExprId, usize>,
    /// For each unit, how many functions were built for it, until one of them is called again.
    shapes_before_reuse: FxHashMap<Unit, Option<u32>>,
}

impl Built {
    pub(crate) fn into_functions(self) -> PrimaryMap<FunctionId, Function> {
        self.functions
    }
}

struct Outlined {
    function: FunctionId,
    /// The frames that a call of it takes.
    height: u32,
    makes_strings: bool,
    /// With the range of each of its leaves. `None` if it always faults.
    result: Option<(Shape, Vec<Range>)>,
}

impl Scheduler<'_, '_> {
    /// Makes the call a real one, if the plan says so and it can be.
    pub(super) fn try_outlined(&mut self, call: Partial, to: Continuation) -> Result<bool, Halt> {
        let (case, code) = self.values().open_call(call);
        let (callee, resumed) = match (self.route(call, code), code.level) {
            (Route::Band(span), Some(level)) => {
                let band = Level { bodies: span, floor: Floor::Yield, ..level };
                let rest = Level { bodies: level.bodies - span, ..level };
                (self.with_level(case, code, band), Some(rest))
            }
            (Route::Whole, _) => (call, None),
            _ => return Ok(false),
        };
        let shaped = Shape::of_call(self.evaluator.residual.values, callee);
        if resumed.is_some() {
            self.check_band_growth(code, shaped.as_ref().map(|(shape, _)| shape))?;
        }
        let Some((shape, mut arguments)) = shaped else { return Ok(false) };
        self.evaluator.residual.spend(shape.len() as u64)?;
        self.check_reuse(Unit::of(code), &shape)?;
        let Some(outlined) = self.outlined(shape)? else { return Ok(false) };
        self.height = self.height.max(outlined.height);
        self.store_for_transfer(arguments.split_off(arguments.len().min(REGISTER_ARGUMENTS)));
        self.callees_make_strings |= outlined.makes_strings;
        self.builder().effect(Op::Call(outlined.function, arguments));
        let Some((shape, ranges)) = &outlined.result else {
            self.evaluator.release(to);
            return Ok(true);
        };
        self.evaluator.residual.spend(shape.len() as u64)?;
        let Residual { builder, values, .. } = &mut self.evaluator.residual;
        let leaves = (0..)
            .zip(ranges)
            .map(|(word, &range)| builder.emit(Op::Load(Area::Transfer.word(word)), range));
        let result = shape.fill(values, &mut { leaves });
        let result = if outlined.makes_strings {
            self.evaluator.operations().with_own_strings(result)
        } else {
            result
        };
        match resumed {
            Some(level) => self.resume_band(result, level, to)?,
            None => {
                let block = self.builder().current;
                self.evaluator.deliver(vec![(block, result)], to)?
            }
        }
        Ok(true)
    }

    /// A function whose calls all differ in shape saves nothing, and takes a frame from its
    /// callees.
    fn check_reuse(&mut self, unit: Unit, shape: &Shape) -> Result<(), Halt> {
        let whole = self.plan.get(unit).is_some_and(|sharing| {
            sharing.whole && self.inside.is_none_or(|inside| Unit::Group(inside.0) != unit)
        });
        let reused = self.built.outlined.contains_key(shape);
        let unused = self.built.shapes_before_reuse.entry(unit).or_insert(Some(0));
        *unused = unused.filter(|_| !reused).map(|count| count + 1);
        if whole && *unused > Some(MAX_SHAPES_BEFORE_REUSE) {
            Err(Halt::NeverReused(unit))
        } else {
            Ok(())
        }
    }

    fn store_for_transfer(&mut self, terms: Vec<Term>) {
        for (word, term) in (0..).zip(terms) {
            self.builder().effect(Op::Store(Area::Transfer.word(word), term));
        }
    }

    /// The function for calls of this shape, built now if none fits the frames that are left.
    fn outlined(&mut self, shape: Shape) -> Result<Option<Rc<Outlined>>, Halt> {
        let built = self.built.outlined.get(&shape).into_iter().flatten();
        if let Some(found) =
            built.into_iter().find(|built| self.depth + built.height <= MAX_CALL_DEPTH)
        {
            return Ok(Some(Rc::clone(found)));
        }
        if self.built.functions.len() >= MAX_FUNCTIONS {
            return Ok(None);
        }
        let code = shape.code(self.values());
        let facts = self.functions.function(code.function);
        let payer = self.evaluator.residual.meter.payer;
        let evaluator = self.evaluator.for_callee(&facts.name, facts.span);
        let callee = Scheduler {
            depth: self.depth + 1,
            inside: code.level.map(|level| (level.group, level.bodies)),
            ..Scheduler::new(evaluator, self.program, self.functions, self.plan, self.built)
        };
        let built = Rc::new(callee.build_callee(&shape, Unit::of(code))?);
        self.evaluator.residual.meter.payer = payer;
        self.built.outlined.entry(shape).or_default().push(Rc::clone(&built));
        Ok(Some(built))
    }

    fn build_callee(mut self, shape: &Shape, unit: Unit) -> Result<Outlined, Halt> {
        let space_before = self.evaluator.operations().buffer_space();
        let Residual { builder, values, .. } = &mut self.evaluator.residual;
        let mut arguments = (0..).map(|at: u32| match at.checked_sub(REGISTER_ARGUMENTS as u32) {
            None => builder.next_argument(),
            Some(word) => builder.emit(Op::Load(Area::Transfer.word(word)), Range::ANY),
        });
        let call = shape.fill(values, &mut arguments);
        self.evaluator.start_callee(call);
        let result = self.run()?;
        let result =
            result.map(|result| self.return_to_caller(result).ok_or(Halt::Unshareable(unit)));
        let (result, height) = (result.transpose()?, self.height + 1);
        let makes_strings =
            self.callees_make_strings || self.evaluator.operations().buffer_space() > space_before;
        Ok(Outlined { function: self.finish(), height, makes_strings, result })
    }

    fn return_to_caller(&mut self, (block, value): Arrival) -> Option<(Shape, Vec<Range>)> {
        self.builder().current = block;
        let (shape, leaves) = Shape::of_result(self.evaluator.residual.values, value)?;
        let ranges =
            leaves.iter().map(|&leaf| self.evaluator.residual.builder.range(leaf)).collect();
        self.store_for_transfer(leaves);
        self.builder().end(End::Return(None));
        Some((shape, ranges))
    }
}
