//! Calls that become real calls: of a function that is built once and verified once.

use super::Scheduler;
use super::reuse::Reuse;
use super::route::{MAX_CALL_DEPTH, Route};
use super::shape::{Leaf, Leaves, Shape};
use crate::graph::{Area, BufferOp, End, Function, FunctionId, Op, REGISTER_ARGUMENTS};
use crate::sharing::Part;
use crate::specialise::evaluate::Continuation;
use crate::specialise::residual::{Arrival, Residual};
use crate::specialise::value::{Floor, Level, Partial};
use crate::specialise::{Halt, Unit};
use cranelift_entity::PrimaryMap;
use rustc_hash::FxHashMap;
use std::rc::Rc;
use sysr_analysis::Range;
use sysr_frontend::core::{ExprId, MapOp};

/// The kernel allows 256; those being built are not counted yet.
const MAX_FUNCTIONS: usize = 240;
const FUNCTIONS_FOR_RECURSION: usize = 60;

/// What a function of the graph does, with the shape of what it is given.
#[derive(PartialEq, Eq, Hash)]
pub(super) enum Callee {
    Closure(Shape),
    Map(MapOp, Shape),
}

impl Callee {
    pub(super) fn shape(&self) -> &Shape {
        let (Self::Closure(shape) | Self::Map(_, shape)) = self;
        shape
    }
}

/// The functions of an attempt so far.
#[derive(Default)]
pub(crate) struct Built {
    pub(super) functions: PrimaryMap<FunctionId, Function>,
    pub(super) outlined: FxHashMap<Callee, Vec<Rc<Outlined>>>,
    /// How many operations on maps have been made, inline or not.
    pub(super) map_operations: u32,
    /// By its body, the value of each definition without parameters, if it is a constant.
    pub(super) constants: FxHashMap<ExprId, Option<Partial>>,
    pub(super) tables: super::table::Tables,
    pub(super) reuse: FxHashMap<(Unit, Part), Reuse>,
}

impl Built {
    pub(crate) fn into_functions(self) -> PrimaryMap<FunctionId, Function> {
        self.functions
    }
}

pub(super) struct Outlined {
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
        let stores_literals = self.plan.get(Unit::of(code)).stores_literals && resumed.is_none();
        let callee = if stores_literals { self.with_literals_stored(callee) } else { callee };
        let shaped = Shape::of_call(self.evaluator.residual.values, callee);
        let (unit, part) =
            (Unit::of(code), if resumed.is_some() { Part::Band } else { Part::Whole });
        let Some((shape, leaves)) = shaped else {
            return if part == Part::Band { self.give_up(unit, part, false) } else { Ok(false) };
        };
        self.evaluator.residual.spend(shape.len() as u64)?;
        let callee = Callee::Closure(shape);
        if !self.may_be_reused(unit, part, &callee)? {
            return Ok(false);
        }
        let Some(outlined) = self.outlined(callee)? else { return Ok(false) };
        match (self.call_outlined(&outlined, leaves)?, resumed) {
            (None, _) => self.evaluator.release(to),
            (Some(result), Some(level)) => self.resume_band(result, level, to)?,
            (Some(result), None) => {
                let block = self.builder().current;
                self.evaluator.deliver(vec![(block, result)], to)?
            }
        }
        Ok(true)
    }

    /// Returns the result, unless the function always faults.
    pub(super) fn call_outlined(
        &mut self,
        outlined: &Outlined,
        Leaves { numbers: mut arguments, buffers }: Leaves,
    ) -> Result<Option<Partial>, Halt> {
        self.height = self.height.max(outlined.height);
        self.pass_on(Leaves {
            numbers: arguments.split_off(arguments.len().min(REGISTER_ARGUMENTS)),
            buffers,
        });
        self.builder().effect(Op::Call(outlined.function, arguments));
        let Some((shape, ranges)) = &outlined.result else { return Ok(None) };
        self.evaluator.residual.spend(shape.len() as u64)?;
        let Residual { builder, values, .. } = &mut self.evaluator.residual;
        let (mut words, mut slots) = (0.., 0..);
        Ok(Some(shape.fill(values, &mut |leaf| match leaf {
            Leaf::Number => {
                let word = next(&mut words);
                builder.emit(Op::Load(Area::Transfer.word(word)), ranges[word as usize])
            }
            Leaf::Buffer(_) => builder.buffer(BufferOp::Result(next(&mut slots))).into(),
        })))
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

    /// The function for these calls, built now if none fits the frames that are left.
    pub(super) fn outlined(&mut self, callee: Callee) -> Result<Option<Rc<Outlined>>, Halt> {
        let built = self.built.outlined.get(&callee).into_iter().flatten();
        if let Some(found) =
            built.into_iter().find(|built| self.depth + built.height <= MAX_CALL_DEPTH)
        {
            return Ok(Some(Rc::clone(found)));
        }
        let (code, name, span) = match &callee {
            Callee::Closure(shape) => {
                let code = shape.code(self.values());
                let facts = self.functions.function(code.function);
                (Some(code), facts.name.clone(), facts.span)
            }
            Callee::Map(op, _) => (None, format!("map_{op:?}").to_lowercase(), self.builder().span),
        };
        // A recursion without its bands or layers would not fit, so it may take the last functions.
        let is_recursion = code.is_some_and(|code| code.level.is_some());
        let spared = if is_recursion { 0 } else { FUNCTIONS_FOR_RECURSION };
        if self.built.functions.len() + spared >= MAX_FUNCTIONS {
            return Ok(None);
        }
        let meter = &mut *self.evaluator.residual.meter;
        let payer = meter.payer;
        meter.payer = meter.profile.enter_outlined(payer);
        let evaluator = self.evaluator.for_callee(&name, span);
        let scheduler = Scheduler {
            depth: self.depth + 1,
            inside: code.and_then(|code| Some((Unit::of(code), code.level?.bodies))),
            ..Scheduler::new(evaluator, self.program, self.functions, self.plan, self.built)
        };
        let built = scheduler.build_callee(&callee)?.map(Rc::new);
        self.evaluator.residual.meter.payer = payer;
        match (built, code) {
            (Some(built), _) => {
                self.built.outlined.entry(callee).or_default().push(Rc::clone(&built));
                Ok(Some(built))
            }
            (None, Some(code)) => Err(Halt::Unshareable(Unit::of(code))),
            (None, None) => Ok(None),
        }
    }

    /// `None` if the result is too big to cross a real call.
    fn build_callee(mut self, callee: &Callee) -> Result<Option<Outlined>, Halt> {
        let Residual { builder, values, .. } = &mut self.evaluator.residual;
        let (mut numbers, mut slots) = (0.., 0..);
        let call = callee.shape().fill(values, &mut |leaf| match leaf {
            Leaf::Number => match next(&mut numbers).checked_sub(REGISTER_ARGUMENTS as u32) {
                None => builder.next_argument(),
                Some(word) => builder.emit(Op::Load(Area::Transfer.word(word)), Range::ANY),
            },
            Leaf::Buffer(bytes) => {
                builder.buffer(BufferOp::Parameter(next(&mut slots), bytes)).into()
            }
        });
        let result = match *callee {
            Callee::Closure(_) => {
                self.evaluator.start_callee(call);
                self.run()?
            }
            Callee::Map(op, _) => self.perform(op, call)?,
        };
        let result = match result.map(|result| self.return_to_caller(result)) {
            Some(None) => return Ok(None),
            result => result.flatten(),
        };
        let height = self.height + 1;
        Ok(Some(Outlined { function: self.finish(), height, result }))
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
