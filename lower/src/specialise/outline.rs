//! Calls that become real calls: of a function that is built once and verified once.

use super::continuation::{Continuation, Frame};
use super::merge::Arrival;
use super::profile::Unit;
use super::shape::Shape;
use super::value::{Case, Code, Fields, Floor, Head, Level, Partial};
use super::{Halt, Specialiser};
use crate::graph::{Area, End, FunctionId, Op, REGISTER_ARGUMENTS, Term};
use crate::sharing::Sharing;
use std::rc::Rc;
use sysr_analysis::Range;
use sysr_frontend::core::GroupId;

/// The kernel allows 8 frames, and the entry point takes one.
pub(crate) const MAX_CALL_DEPTH: u32 = 7;
/// The kernel allows 256; those being built are not counted yet.
const MAX_FUNCTIONS: usize = 240;
/// Each link of a longer chain of closures would be a function of its own, called once.
const MAX_CLOSURE_DEPTH: u8 = 40;
const MAX_SHAPES_BEFORE_REUSE: u32 = 4;
/// How many bands of one size make a band of the next.
const BANDS_PER_BAND: u64 = 64;

/// By how much the shape of a band's arguments may outgrow the first.
const MAX_BAND_GROWTH: usize = 400;

pub(super) struct Outlined {
    function: FunctionId,
    /// The frames that a call of it takes.
    height: u32,
    makes_strings: bool,
    /// With the range of each of its leaves. `None` if it always faults.
    result: Option<(Shape, Vec<Range>)>,
}

/// How a call is made.
enum Route {
    Inline,
    Whole,
    /// This many levels run in a function, which hands back any call that goes deeper.
    Band(u64),
}

impl Specialiser<'_, '_> {
    fn route(&self, call: Partial, code: Code) -> Route {
        let frames = MAX_CALL_DEPTH - self.depth;
        let Some(sharing) = self.shared.plan.get(Unit::of(code)).filter(|_| frames > 0) else {
            return Route::Inline;
        };
        // A callee that can call back into a level would be a new function at every level.
        let own = code.level.map(|level| self.shared.functions.group(level.group).rank);
        let calls_back = self.shared.store.reach(call).is_some_and(|(rank, _)| Some(rank) != own);
        let Sharing { whole, band, .. } = sharing;
        let Some(level) = code.level else {
            let is_long_chain = self.shared.store.closure_depth(call) > MAX_CLOSURE_DEPTH;
            return if whole && !calls_back && !is_long_chain {
                Route::Whole
            } else {
                Route::Inline
            };
        };
        let own_span = self.inside.filter(|inside| inside.0 == level.group).map(|inside| inside.1);
        if whole && !calls_back && self.shared.profile.is_outer(level) && own_span.is_none()
            || sharing.starts_layer(level.bodies)
        {
            return Route::Whole;
        }
        // The last body faults at a name, which a band cannot do, so it is never part of one.
        let spare = level.bodies - u64::from(level.floor == Floor::OutOfFuel);
        let own_span = own_span.filter(|_| level.floor == Floor::Yield).unwrap_or(u64::MAX);
        let spans = std::iter::successors(band, |span| span.checked_mul(BANDS_PER_BAND));
        let fitting =
            spans.take(frames as usize).take_while(|&span| span <= spare && span < own_span);
        // The first levels stay inline: they keep their constants, and a short run makes no call.
        let starts_band =
            |levels| spare % levels == 0 && !self.shared.profile.is_near_outer(level, levels / 2);
        match fitting.last() {
            Some(span) if band.is_some_and(starts_band) => Route::Band(span),
            _ => Route::Inline,
        }
    }

    pub(super) fn starts_layer(&mut self, call: Partial) -> bool {
        let (_, code) = self.open_call(call);
        self.shared
            .plan
            .get(Unit::of(code))
            .zip(code.level)
            .is_some_and(|(sharing, level)| sharing.starts_layer(level.bodies))
    }

    pub(super) fn stays_inline(&mut self, call: Partial) -> bool {
        let (_, code) = self.open_call(call);
        matches!(self.route(call, code), Route::Inline)
    }

    /// Makes the call a real one, if the plan says so and it can be.
    pub(super) fn try_outlined(&mut self, call: Partial, to: Continuation) -> Result<bool, Halt> {
        let (case, code) = self.open_call(call);
        let (callee, resumed) = match (self.route(call, code), code.level) {
            (Route::Band(span), Some(level)) => {
                let band = Level { bodies: span, floor: Floor::Yield, ..level };
                let rest = Level { bodies: level.bodies - span, ..level };
                (self.with_level(case, code, band), Some(rest))
            }
            (Route::Whole, _) => (call, None),
            _ => return Ok(false),
        };
        let shaped = Shape::of_call(&mut self.shared.store, callee);
        if resumed.is_some() {
            // A band whose arguments keep growing would never be called twice.
            let size = shaped.as_ref().map_or(usize::MAX, |(shape, _)| shape.len());
            let first = *self.shared.first_band_sizes.entry(code.function).or_insert(size);
            if size == usize::MAX || size > first + MAX_BAND_GROWTH {
                return Err(Halt::Unshareable(Unit::of(code)));
            }
        }
        let Some((shape, mut arguments)) = shaped else { return Ok(false) };
        self.spend(shape.len() as u64)?;
        self.check_reuse(Unit::of(code), &shape)?;
        let Some(outlined) = self.outlined(shape)? else { return Ok(false) };
        self.height = self.height.max(outlined.height);
        self.store_for_transfer(arguments.split_off(arguments.len().min(REGISTER_ARGUMENTS)));
        self.makes_strings |= outlined.makes_strings;
        self.builder.effect(Op::Call(outlined.function, arguments));
        let Some((shape, ranges)) = &outlined.result else {
            self.release(to);
            return Ok(true);
        };
        self.spend(shape.len() as u64)?;
        let leaves = (0..)
            .zip(ranges)
            .map(|(word, &range)| self.builder.emit(Op::Load(Area::Transfer.word(word)), range));
        let result = shape.fill(&mut self.shared.store, &mut { leaves });
        let result = if outlined.makes_strings { self.with_own_strings(result) } else { result };
        match resumed {
            Some(level) => self.resume_band(result, level, to)?,
            None => self.deliver(vec![(self.builder.current, result)], to)?,
        }
        Ok(true)
    }

    /// A function whose calls all differ in shape saves nothing, and takes a frame from its callees.
    fn check_reuse(&mut self, unit: Unit, shape: &Shape) -> Result<(), Halt> {
        let whole = self.shared.plan.get(unit).is_some_and(|sharing| {
            sharing.whole && self.inside.is_none_or(|inside| Unit::Group(inside.0) != unit)
        });
        let reused = self.shared.outlined.contains_key(shape);
        let unused = self.shared.shapes_before_reuse.entry(unit).or_insert(Some(0));
        *unused = unused.filter(|_| !reused).map(|count| count + 1);
        if whole && *unused > Some(MAX_SHAPES_BEFORE_REUSE) {
            Err(Halt::NeverReused(unit))
        } else {
            Ok(())
        }
    }

    /// A callee's result, with each string in it copied to a buffer of this function.
    fn with_own_strings(&mut self, value: Partial) -> Partial {
        let Partial::Tree(_) = value else { return value };
        let (tag, mut cases) = self.shared.store.open(value);
        for case in &mut cases {
            let mut fields: Fields = self.shared.store.fields(*case).into();
            if let (&Head::Buffer(size), &[Partial::Number(at), Partial::Number(length)]) =
                (self.shared.store.head(case.key), &fields[..])
            {
                let copy = self.copied_from_callee(size, at, length);
                *case = self.shared.store.open(copy).1[0];
            } else {
                fields.iter_mut().for_each(|field| *field = self.with_own_strings(*field));
                *case = self.shared.store.case(case.key, &fields);
            }
        }
        self.shared.store.tree(tag, cases)
    }

    fn store_for_transfer(&mut self, terms: Vec<Term>) {
        for (word, term) in (0..).zip(terms) {
            self.builder.effect(Op::Store(Area::Transfer.word(word), term));
        }
    }

    fn with_level(&mut self, case: Case, code: Code, level: Level) -> Partial {
        let fields: Fields = self.shared.store.fields(case).into();
        self.closure(Code { level: Some(level), ..code }, &fields)
    }

    /// The call that a case is, if a band of this group handed it back.
    fn handed_back(&self, case: Case, group: GroupId) -> Option<Code> {
        let code = self.shared.store.code(case)?;
        code.level.filter(|level| level.group == group && level.bodies == 0).map(|_| code)
    }

    /// Goes on at `level` with a call that a band handed back, and passes any other result on.
    fn resume_band(&mut self, result: Partial, level: Level, to: Continuation) -> Result<(), Halt> {
        let (tag, mut cases) = self.shared.store.open(result);
        let mut calls = Vec::new();
        let mut rest = Some(self.builder.current);
        while let Some(at) =
            cases.iter().position(|&case| self.handed_back(case, level.group).is_some())
            && let Some(block) = rest
        {
            self.builder.current = block;
            let case = cases.remove(at);
            if cases.is_empty() {
                calls.push((block, case));
                rest = None;
            } else {
                let fork = self.branch_on_tag(tag, case.key.tag());
                calls.extend(fork.then.map(|block| (block, case)));
                rest = fork.otherwise;
            }
        }
        let to = self.frames.share(to, calls.len() + usize::from(rest.is_some()));
        if let Some(block) = rest {
            let value = self.shared.store.tree(tag, cases);
            let value = self.shared.store.unwrapped(value);
            self.deliver(vec![(block, value)], to)?;
        }
        for (block, case) in calls {
            self.builder.current = block;
            let code = self.handed_back(case, level.group).expect("it was picked as one");
            let fields: Fields = self.shared.store.fields(case).into();
            self.saturate(Code { level: Some(level), ..code }, &fields, to)?;
        }
        Ok(())
    }

    /// The function for calls of this shape, built now if none fits the frames that are left.
    fn outlined(&mut self, shape: Shape) -> Result<Option<Rc<Outlined>>, Halt> {
        let built = self.shared.outlined.get(&shape).into_iter().flatten();
        if let Some(found) =
            built.into_iter().find(|built| self.depth + built.height <= MAX_CALL_DEPTH)
        {
            return Ok(Some(Rc::clone(found)));
        }
        if self.shared.module.functions.len() >= MAX_FUNCTIONS {
            return Ok(None);
        }
        let code = shape.code(&self.shared.store);
        let facts = self.shared.functions.function(code.function);
        let mut callee = Specialiser::new(self.shared, &facts.name, facts.span, self.active);
        callee.depth = self.depth + 1;
        callee.inside = code.level.map(|level| (level.group, level.bodies));
        let built = Rc::new(callee.build_callee(&shape, Unit::of(code))?);
        self.shared.outlined.entry(shape).or_default().push(Rc::clone(&built));
        Ok(Some(built))
    }

    fn build_callee(mut self, shape: &Shape, unit: Unit) -> Result<Outlined, Halt> {
        let mut arguments = (0..).map(|at: u32| match at.checked_sub(REGISTER_ARGUMENTS as u32) {
            None => self.builder.next_argument(),
            Some(word) => self.builder.emit(Op::Load(Area::Transfer.word(word)), Range::ANY),
        });
        let call = shape.fill(&mut self.shared.store, &mut arguments);
        let collect = self.frames.root(Frame::Collect);
        self.enter(call, collect);
        self.run()?;
        let result =
            self.result.map(|result| self.return_to_caller(result).ok_or(Halt::Unshareable(unit)));
        let (result, height, makes_strings) =
            (result.transpose()?, self.height + 1, self.makes_strings);
        Ok(Outlined { function: self.finish(), height, makes_strings, result })
    }

    fn return_to_caller(&mut self, (block, value): Arrival) -> Option<(Shape, Vec<Range>)> {
        self.builder.current = block;
        let (shape, leaves) = Shape::of_result(&mut self.shared.store, value)?;
        let ranges = leaves.iter().map(|&leaf| self.builder.range(leaf)).collect();
        self.store_for_transfer(leaves);
        self.builder.end(End::Return(None));
        Some((shape, ranges))
    }
}
