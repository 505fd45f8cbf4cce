//! A call into a recursive group. Its bodies are executed for arguments that cover every call in
//! it: those that never change stay as they are, and the others become variables.

use super::depth::Depth;
use super::execute::{Executor, GaveUp, Outcome, Outcomes, Tracking, equal, only};
use super::lengths::number_label;
use super::linear::{Atom, Facts, Linear};
use super::system::{System, Transition, Variable};
use super::value::{Inside, Measured, Norm, Scope, Unknown, Visit};
use cranelift_entity::EntityRef;
use sysr_frontend::Span;
use sysr_frontend::core::{ConstructorId, Data, Fuel, GroupId, Type, TypeId};

/// Tuples and records are taken apart into variables down to this depth.
pub(super) const MAX_NESTING: usize = 3;

#[derive(Clone)]
pub(super) struct Call {
    pub(super) from: Inside,
    to: usize,
    pub(super) arguments: Vec<Measured>,
    facts: Facts,
    pub(super) result: Unknown,
    span: Option<Span>,
}

impl Call {
    /// Whether it was made on the way to a path with these facts.
    pub(super) fn precedes(&self, facts: &Facts) -> bool {
        facts.iter().any(|fact| *fact == self.marker())
    }

    /// Says only that the result has a size, but is on exactly the paths after the call.
    fn marker(&self) -> Linear {
        self.result.atom(Norm::Size).into()
    }
}

/// What execution has come across. Events of a pass that is run again are taken back.
pub(super) enum Event {
    Mention {
        from: Inside,
        facts: Facts,
    },
    Call(Call),
    /// A use from outside, with the fuel written there.
    Entered {
        group: GroupId,
        written: Option<Fuel>,
        system: System,
        depth: Option<Depth>,
    },
}

/// A parameter, or a part of one.
#[derive(Clone)]
enum Shape {
    Fixed(Measured),
    Variable(Unknown, Vec<Norm>),
    /// A tuple, or else a record.
    Parts(Option<ConstructorId>, Vec<Shape>),
}

/// One call into a group, while it is being analysed.
pub(super) struct Analysis<'a> {
    pub(super) group: GroupId,
    visit: Visit,
    scope: &'a Scope,
    pub(super) facts: &'a Facts,
    epoch: Atom,
    /// For each member that is reached.
    shapes: Vec<Option<Vec<Shape>>>,
    /// What each member's parameter types say.
    typing: Vec<Vec<Linear>>,
}

/// One execution of all the members that are reached.
#[derive(Default)]
pub(super) struct Pass {
    pub(super) calls: Vec<Call>,
    mentions: Vec<(usize, Facts)>,
    pub(super) returns: Vec<(usize, Outcome)>,
}

impl Executor<'_> {
    /// A recursive call: its result is unknown here, and gets a meaning once the group is summed up.
    pub(super) fn recur(
        &mut self,
        from: Inside,
        to: usize,
        arguments: Vec<Measured>,
        facts: &Facts,
    ) -> Outcomes {
        let result = self.unknown();
        let call = Call { from, to, arguments, facts: facts.clone(), result, span: self.call_site };
        let after = facts.with(call.marker());
        self.log.push(Event::Call(call));
        only(&after, Measured::Unknown(result))
    }

    /// Variables for any value of a type. Where that is a type variable, `sample` shows what it is.
    fn variable(
        &mut self,
        name: &str,
        ty: Option<TypeId>,
        sample: &Measured,
        nesting: usize,
        typing: &mut Vec<Linear>,
    ) -> Shape {
        let program = self.program;
        let label = ty.map_or(name.to_owned(), |ty| number_label(program, name, ty));
        let ty = ty.map(|ty| &program.types[ty]).filter(|ty| !matches!(ty, Type::Variable(_)));
        let record =
            |data: &Data| data.field_names.clone().map(|names| (data.constructors[0], names));
        let parts = match (ty, sample) {
            _ if nesting == MAX_NESTING => None,
            (Some(Type::Tuple(items)), _) => {
                Some((None, items.iter().copied().map(Some).collect()))
            }
            (None, Measured::Tuple(items)) => Some((None, vec![None; items.len()])),
            (Some(Type::Data(data, _)), _) => record(&program.data[*data]).map(|record| {
                (
                    Some(record.clone()),
                    program.constructors[record.0].fields.iter().copied().map(Some).collect(),
                )
            }),
            _ => None,
        };
        if let Some((record, types)) = parts {
            let types: Vec<_> = types;
            let parts = types.into_iter().enumerate().map(|(at, ty)| {
                let label = record.as_ref().map_or(at.to_string(), |record| record.1[at].clone());
                let sample = sample
                    .parts()
                    .get(at)
                    .cloned()
                    .unwrap_or_else(|| Measured::Unknown(self.unknown()));
                self.variable(&format!("{name}.{label}"), ty, &sample, nesting + 1, typing)
            });
            let parts = parts.collect();
            return Shape::Parts(record.map(|record| record.0), parts);
        }
        let unknown = self.unknown();
        let norms = match (ty, sample) {
            (Some(Type::Number(_) | Type::Bool), _) | (None, Measured::Number(_)) => {
                vec![Norm::Number]
            }
            (Some(ty), _) if self.has_own_length(ty) => vec![Norm::Number],
            (Some(Type::Data(..)), _) | (None, Measured::Built(_) | Measured::Unknown(_)) => {
                Norm::ALL.to_vec()
            }
            _ => Vec::new(),
        };
        let number = Linear::from(unknown.atom(Norm::Number));
        match ty {
            Some(Type::Number(ty)) => typing.extend(
                self.typed(&Facts::default(), &Measured::Unknown(unknown), *ty).iter().cloned(),
            ),
            Some(Type::Bool) => typing.extend([number.negated().offset(1), number]),
            Some(ty) if self.has_own_length(ty) => typing.extend(
                self.sized(&Facts::default(), &Measured::Unknown(unknown), ty).iter().cloned(),
            ),
            _ => typing.extend([Norm::Size, Norm::Spine].map(|norm| unknown.atom(norm).into())),
        }
        for (norm, label) in
            Norm::ALL.into_iter().zip([label, format!("size({name})"), format!("length({name})")])
        {
            self.names.insert(unknown.atom(norm), label);
        }
        Shape::Variable(unknown, norms)
    }

    fn value_of(&mut self, shape: &Shape) -> Measured {
        match shape {
            Shape::Fixed(value) => value.clone(),
            Shape::Variable(unknown, _) => Measured::Unknown(*unknown),
            Shape::Parts(record, parts) => {
                let parts: Vec<_> = parts.iter().map(|part| self.value_of(part)).collect();
                match record {
                    Some(constructor) => self.build(*constructor, parts),
                    None => Measured::Tuple(parts.into()),
                }
            }
        }
    }

    /// Makes a member's shapes cover these arguments too. Returns whether they changed.
    fn widen(
        &mut self,
        analysis: &mut Analysis,
        member: usize,
        arguments: &[Measured],
        all: bool,
    ) -> bool {
        let parameters = &self
            .functions
            .function(self.program.groups[analysis.group].members[member].body)
            .parameters;
        let first = analysis.shapes[member].is_none();
        let mut changed = first;
        let shapes = analysis.shapes[member]
            .get_or_insert_with(|| arguments.iter().cloned().map(Shape::Fixed).collect());
        for ((shape, argument), &local) in shapes.iter_mut().zip(arguments).zip(parameters) {
            let stays = |fixed: &Measured| {
                !all && fixed.is(argument) && (!first || fixed.predates(analysis.epoch))
            };
            if matches!(shape, Shape::Fixed(fixed) if !stays(fixed)) {
                let local = &self.program.locals[local];
                *shape = self.variable(
                    &local.name,
                    Some(local.ty),
                    argument,
                    0,
                    &mut analysis.typing[member],
                );
                changed = true;
            }
        }
        changed
    }

    /// Adds a shape's variables, with what an argument gives each.
    fn assign(
        &mut self,
        shape: &Shape,
        argument: &Measured,
        facts: &mut Facts,
        assigned: &mut Vec<(Atom, Norm, Linear)>,
    ) {
        match shape {
            Shape::Fixed(_) => {}
            Shape::Variable(unknown, norms) => assigned
                .extend(norms.iter().map(|&norm| (unknown.atom(norm), norm, argument.norm(norm)))),
            Shape::Parts(record, shapes) => {
                let parts = match record {
                    Some(constructor) => self.fields_as(argument, *constructor, facts),
                    None => Some(self.items_of(argument, shapes.len(), facts)),
                };
                let mut parts = parts.map_or(Vec::new(), |(known, parts)| {
                    *facts = known;
                    parts
                });
                parts.resize_with(shapes.len(), || Measured::Unknown(self.unknown()));
                shapes
                    .iter()
                    .zip(&parts)
                    .for_each(|(shape, part)| self.assign(shape, part, facts, assigned));
            }
        }
    }

    /// The callee's variables, and the transition that gives them their values.
    fn transition(&mut self, analysis: &Analysis, call: &Call) -> (Vec<Variable>, Transition) {
        let (mut facts, mut variables, mut values) = (call.facts.clone(), Vec::new(), Vec::new());
        for (parameter, (shape, argument)) in
            analysis.shapes[call.to].iter().flatten().zip(&call.arguments).enumerate()
        {
            let mut assigned = Vec::new();
            self.assign(shape, argument, &mut facts, &mut assigned);
            for (atom, norm, value) in assigned {
                variables.push(Variable { atom, norm, parameter });
                values.push(value);
            }
        }
        let span = call.span.unwrap_or(self.program.groups[analysis.group].members[call.to].span);
        let mut transition = Transition {
            from: call.from.member,
            to: call.to,
            facts,
            values,
            calls: vec![(span, call.to)],
        };
        // What the types say of the parameters holds of the arguments.
        let value_of = |atom| {
            variables
                .iter()
                .position(|variable| variable.atom == atom)
                .map(|at| transition.values[at].clone())
        };
        let typed = analysis.typing[call.to]
            .iter()
            .filter(|fact| fact.atoms().all(|atom| value_of(atom).is_some()));
        let typed: Vec<_> = typed
            .filter_map(|fact| fact.substitute(|atom| value_of(atom).unwrap_or_default()))
            .collect();
        // An exact sum is not checked against its type's end, so saying it here would be a new guard.
        transition.facts = transition.facts.with_all(typed.into_iter().filter(|fact| {
            fact.constant.unsigned_abs() < 1 << 62 || call.from.visit != analysis.visit
        }));
        (variables, transition)
    }

    /// Explores the closures among the arguments that the callee will know only as variables.
    fn explore_lost(&mut self, analysis: &Analysis, call: &Call) -> Result<(), GaveUp> {
        let pairs = analysis.shapes[call.to].iter().flatten().zip(&call.arguments);
        pairs
            .filter(|(shape, _)| !matches!(shape, Shape::Fixed(_)))
            .try_for_each(|(_, argument)| self.explore(argument, &call.facts))
    }

    fn pass(&mut self, analysis: &Analysis, invariants: &[Vec<Linear>]) -> Result<Pass, GaveUp> {
        let (start, width, mut pass) =
            (self.log.len(), std::mem::replace(&mut self.width, 1), Pass::default());
        for (member, shapes) in analysis.shapes.iter().enumerate() {
            let Some(shapes) = shapes else { continue };
            let function =
                self.functions.function(self.program.groups[analysis.group].members[member].body);
            let mut scope =
                analysis.scope.inside(analysis.group, Inside { visit: analysis.visit, member });
            for (&local, shape) in function.parameters.iter().zip(shapes) {
                scope = scope.with(local, self.value_of(shape));
            }
            let known =
                analysis.typing[member].iter().chain(invariants.get(member).into_iter().flatten());
            for outcome in
                self.evaluate(function.body, &scope, &analysis.facts.with_all(known.cloned()))?
            {
                self.explore(&outcome.value, &outcome.facts)?;
                pass.returns.push((member, outcome));
            }
        }
        // Exploring an argument can find more calls, which this comes to in turn.
        let mut others = Vec::new();
        while self.log.len() > start {
            match self.log.pop().expect("it is longer than it was") {
                Event::Mention { from, facts } if from.visit == analysis.visit => {
                    pass.mentions.push((from.member, facts))
                }
                Event::Call(call) if call.from.visit == analysis.visit => {
                    self.explore_lost(analysis, &call)?;
                    pass.calls.push(call);
                }
                other => others.push(other),
            }
        }
        self.log.extend(others.into_iter().rev());
        pass.calls.reverse();
        self.width = width;
        Ok(pass)
    }

    pub(super) fn system_of(&mut self, analysis: &Analysis, entry: &Call, pass: &Pass) -> System {
        let mut variables = vec![Vec::new(); analysis.shapes.len()];
        let mut transitions = Vec::new();
        for call in [entry].into_iter().chain(&pass.calls) {
            let (own, transition) = self.transition(analysis, call);
            variables[call.to] = own;
            transitions.push(transition);
        }
        let entry = transitions.remove(0);
        let mut system = System {
            variables,
            entry,
            base: analysis.facts.clone(),
            transitions,
            mentions: pass.mentions.clone(),
            epoch: analysis.epoch,
        };
        if self.tracking == Tracking::Counters {
            system.keep_counters();
        }
        system
    }

    /// A variable that rises by a bounded step, a bounded number of times, is bounded.
    fn growth(&mut self, system: &System, depth: &Depth) -> Vec<Linear> {
        let ([variables], Ok(calls)) = (&system.variables[..], i128::try_from(depth.fuel)) else {
            return Vec::new();
        };
        let bounds = variables.iter().enumerate().filter_map(|(at, variable)| {
            let mut rises = system
                .transitions
                .iter()
                .map(|call| self.most(&call.facts, &call.values[at].minus(&variable.atom.into())));
            let rise = rises
                .try_fold(0, |most, rise| rise.map(|rise| rise.max(most)))
                .filter(|&rise| rise > 0)?;
            system.entry.values[at]
                .offset(rise.checked_mul(calls).filter(|&total| total < 1 << 62)?)
                .minus(&variable.atom.into())
                .tame()
        });
        bounds.collect()
    }

    pub(super) fn enter_group(
        &mut self,
        group: GroupId,
        member: usize,
        written: Option<Fuel>,
        scope: &Scope,
        arguments: Vec<Measured>,
        facts: &Facts,
    ) -> Outcomes {
        let (outside, visit, members) = (
            Visit::new(self.visits),
            Visit::new(self.visits + 1),
            self.program.groups[group].members.len(),
        );
        self.visits += 2;
        let span = self.call_site;
        // A reason can then say `stop - at`, whatever `stop` was computed from.
        let (mut facts, mut arguments) = (facts.clone(), arguments);
        let parameters =
            &self.functions.function(self.program.groups[group].members[member].body).parameters;
        for (argument, &parameter) in arguments.iter_mut().zip(parameters) {
            let is_number =
                matches!(self.program.types[self.program.locals[parameter].ty], Type::Number(_));
            if is_number && argument.norm(Norm::Number).as_constant().is_none() {
                let named = self.unknown();
                self.names.insert(named.0, self.program.locals[parameter].name.clone());
                facts = equal(&facts, &named.0.into(), &argument.norm(Norm::Number));
                *argument = Measured::Unknown(named);
                let bounds = self.ranges.and_then(|ranges| ranges.bounds_of_local(parameter));
                facts = self.confined(facts.clone(), argument, bounds).unwrap_or(facts);
            }
        }
        let facts = &facts;
        let entry = Call {
            from: Inside { visit: outside, member },
            to: member,
            arguments,
            facts: facts.clone(),
            result: self.unknown(),
            span,
        };
        let mut analysis = Analysis {
            group,
            visit,
            scope,
            facts,
            epoch: self.atom(),
            shapes: vec![None; members],
            typing: vec![Vec::new(); members],
        };
        let all = self.generalised == Some(group);
        analysis.shapes[member] = Some(entry.arguments.iter().cloned().map(Shape::Fixed).collect());
        self.widen(&mut analysis, member, &entry.arguments, all);

        let start = self.log.len();
        let mut pass = loop {
            let pass = self.pass(&analysis, &[])?;
            if !pass.calls.iter().fold(false, |changed, call| {
                self.widen(&mut analysis, call.to, &call.arguments, all) | changed
            }) {
                break pass;
            }
            self.log.truncate(start);
        };
        let mut system = self.system_of(&analysis, &entry, &pass);
        let mut invariants =
            if all { vec![Vec::new(); members] } else { self.invariants(&system)? };
        system.strengthen(&invariants, &mut self.work);
        let depth = if self.wants_depth { self.depth(&system)? } else { None };
        if let Some(depth) = &depth {
            let growth = self.growth(&system, depth);
            invariants[0].extend(growth);
        }
        if self.log.len() > start && !pass.calls.is_empty() {
            // What the bodies call, or call back, should know the invariants.
            self.log.truncate(start);
            let informed = self.pass(&analysis, &invariants)?;
            if informed
                .calls
                .iter()
                .any(|call| self.widen(&mut analysis, call.to, &call.arguments, all))
            {
                return Err(GaveUp);
            }
            pass = informed;
        } else {
            for (member, outcome) in &mut pass.returns {
                outcome.facts = outcome.facts.with_all(invariants[*member].iter().cloned());
            }
        }
        self.explore_lost(&analysis, &entry)?;
        let results = self.results(&analysis, &entry, &pass, depth.as_ref())?;
        self.log.push(Event::Entered { group, written, system, depth });
        Ok(results)
    }
}
