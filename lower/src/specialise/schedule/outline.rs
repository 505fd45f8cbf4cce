//! Calls that become real calls: of a function that is built once and verified once.

use super::Scheduler;
use super::route::{MAX_CALL_DEPTH, Route};
use super::shape::{Leaf, Leaves, Shape};
use crate::graph::{Area, BufferOp, End, Function, FunctionId, Op, REGISTER_ARGUMENTS};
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
    pub(super) first_band_sizes: FxHashMap<(Unit, ExprId), usize>,
    /// By its body, the value of each definition without parameters, if it is a constant.
    pub(super) constants: FxHashMap<ExprId, Option<Partial>>,
    pub(super) tables: super::table::Tables,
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
        let Some((shape, Leaves { numbers: mut arguments, buffers })) = shaped else {
            return Ok(false);
        };
        self.evaluator.residual.spend(shape.len() as u64)?;
        if resumed.is_none() {
            self.check_reuse(Unit::of(code), &shape)?;
        }
        let Some(outlined) = self.outlined(shape)? else { return Ok(false) };
        self.height = self.height.max(outlined.height);
        self.pass_on(Leaves {
            numbers: arguments.split_off(arguments.len().min(REGISTER_ARGUMENTS)),
            buffers,
        });
        self.builder().effect(Op::Call(outlined.function, arguments));
        let Some((shape, ranges)) = &outlined.result else {
            self.evaluator.release(to);
            return Ok(true);
        };
        self.evaluator.residual.spend(shape.len() as u64)?;
        let Residual { builder, values, .. } = &mut self.evaluator.residual;
        let (mut words, mut slots) = (0.., 0..);
        let result = shape.fill(values, &mut |leaf| match leaf {
            Leaf::Number => {
                let word = next(&mut words);
                builder.emit(Op::Load(Area::Transfer.word(word)), ranges[word as usize])
            }
            Leaf::Buffer(_) => builder.buffer(BufferOp::Result(next(&mut slots))).into(),
        });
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
        let whole = self.plan.get(unit).whole && self.inside.is_none_or(|inside| inside.0 != unit);
        let reused = self.built.outlined.contains_key(shape);
        let unused = self.built.shapes_before_reuse.entry(unit).or_insert(Some(0));
        *unused = unused.filter(|_| !reused).map(|count| count + 1);
        if whole && *unused > Some(MAX_SHAPES_BEFORE_REUSE) {
            Err(Halt::NeverReused(unit))
        } else {
            Ok(())
        }
    }

    /// Hands the arguments that have no register to a callee, or the results to the caller.
    fn pass_on(&mut self, Leaves { numbers, buffers }: Leaves) {
        for (word, term) in (0..).zip(numbers) {
            self.builder().effect(Op::Store(Area::Transfer.word(word), term));
        }
        for (slot, buffer) in (0..).zip(buffers).filter_map(|(slot, it)| Some((slot, it?))) {
            self.builder().effect(Op::Buffer(BufferOp::Pass(slot, buffer)));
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
        let meter = &mut *self.evaluator.residual.meter;
        let payer = meter.payer;
        meter.payer = meter.profile.enter_outlined(payer);
        let evaluator = self.evaluator.for_callee(&facts.name, facts.span);
        let callee = Scheduler {
            depth: self.depth + 1,
            inside: code.level.map(|level| (Unit::of(code), level.bodies)),
            ..Scheduler::new(evaluator, self.program, self.functions, self.plan, self.built)
        };
        let built = Rc::new(callee.build_callee(&shape, Unit::of(code))?);
        self.evaluator.residual.meter.payer = payer;
        self.built.outlined.entry(shape).or_default().push(Rc::clone(&built));
        Ok(Some(built))
    }

    fn build_callee(mut self, shape: &Shape, unit: Unit) -> Result<Outlined, Halt> {
        let Residual { builder, values, .. } = &mut self.evaluator.residual;
        let (mut numbers, mut slots) = (0.., 0..);
        let call = shape.fill(values, &mut |leaf| match leaf {
            Leaf::Number => match next(&mut numbers).checked_sub(REGISTER_ARGUMENTS as u32) {
                None => builder.next_argument(),
                Some(word) => builder.emit(Op::Load(Area::Transfer.word(word)), Range::ANY),
            },
            Leaf::Buffer(bytes) => {
                builder.buffer(BufferOp::Parameter(next(&mut slots), bytes)).into()
            }
        });
        self.evaluator.start_callee(call);
        let result = self.run()?;
        let result =
            result.map(|result| self.return_to_caller(result).ok_or(Halt::Unshareable(unit)));
        let (result, height) = (result.transpose()?, self.height + 1);
        Ok(Outlined { function: self.finish(), height, result })
    }

    fn return_to_caller(&mut self, (block, value): Arrival) -> Option<(Shape, Vec<Range>)> {
        self.builder().current = block;
        let (shape, leaves) = Shape::of_result(self.evaluator.residual.values, value)?;
        let ranges = leaves
            .numbers
            .iter()
            .map(|&leaf| self.evaluator.residual.builder.range(leaf))
            .collect();
        self.pass_on(leaves);
        self.builder().end(End::Return(None));
        Some((shape, ranges))
    }
}

fn next(counter: &mut std::ops::RangeFrom<u32>) -> u32 {
    counter.next().expect("the range has no end")
}
