//! Names and calls.
//!
//! A closure is followed wherever it is applied. Where it gets out of sight it is *explored*: applied
//! to unknown arguments, which covers whatever could be done with it later.

use super::execute::{Executor, GaveUp, Outcomes, equal, only};
use super::linear::Facts;
use super::recursion::Event;
use super::value::{Closure, Code, Measured, Norm, Scope, is_on_spine};
use std::rc::Rc;
use sysr_frontend::core::{DefId, ExprId, ExprKind, GroupId, Use};

/// A definition larger than this that cannot lead to recursion is not looked into.
const MAX_PLAIN_SIZE: u64 = 1_500;

impl Executor<'_> {
    pub(super) fn membership(&self, def: DefId) -> Option<(GroupId, usize)> {
        let def = &self.program.defs[def];
        let members = &self.program.groups[def.group?].members;
        def.group.zip(members.iter().position(|member| Some(member.body) == def.body))
    }

    /// Evaluates a definition's name, as a use from outside any group would.
    pub(super) fn definition(&mut self, def: DefId, facts: &Facts) -> Outcomes {
        let empty = Scope::default();
        match (self.membership(def), self.program.defs[def].body) {
            (Some(member), _) => {
                self.recursive_name(member, Use::Outer(None), &empty, &empty, facts)
            }
            (None, Some(body))
                if self.recursive.contains(def)
                    || self.functions.function(body).size <= MAX_PLAIN_SIZE =>
            {
                self.evaluate(body, &empty, facts)
            }
            (None, Some(body)) if let Some(length) = self.written_spine(body) => {
                let value = Measured::Unknown(self.unknown());
                only(&equal(facts, &value.norm(Norm::Spine), &length.into()), value)
            }
            _ => self.anything(facts),
        }
    }

    /// The spine of a list or a tree that is written out.
    fn written_spine(&self, root: ExprId) -> Option<i128> {
        let (mut pending, mut count) = (vec![root], 0);
        while let Some(id) = pending.pop() {
            let ExprKind::Construct(constructor, fields) = &self.program.exprs[id].kind else {
                return None;
            };
            let on_spine =
                (0..fields.len()).filter(|&at| is_on_spine(self.program, *constructor, at));
            pending.extend(on_spine.map(|at| fields[at]));
            count += 1;
        }
        Some(count)
    }

    /// `home` is the scope that the group's bodies are in.
    pub(super) fn recursive_name(
        &mut self,
        (group, member): (GroupId, usize),
        how: Use,
        scope: &Scope,
        home: &Scope,
        facts: &Facts,
    ) -> Outcomes {
        let code = match how {
            Use::Outer(written) => Code::Outer(group, member, written),
            Use::Inner => {
                let from = scope.place_in(group);
                self.log.push(Event::Mention { from, facts: facts.clone() });
                Code::Inner(from, group, member)
            }
        };
        let born = self.atom();
        self.call_if_complete(
            Closure { code, scope: home.clone(), arguments: Vec::new(), born },
            facts,
        )
    }

    pub(super) fn apply(
        &mut self,
        function: &Measured,
        argument: Measured,
        facts: &Facts,
    ) -> Outcomes {
        self.spend()?;
        let Measured::Closure(closure) = function else {
            self.explore(&argument, facts)?;
            return self.anything(facts);
        };
        let mut closure = Closure { born: self.atom(), ..Closure::clone(closure) };
        closure.arguments.push(argument);
        self.call_if_complete(closure, facts)
    }

    fn call_if_complete(&mut self, closure: Closure, facts: &Facts) -> Outcomes {
        let function = self.functions.function(match closure.code {
            Code::Plain(function) => function,
            Code::Outer(group, member, _) | Code::Inner(_, group, member) => {
                self.program.groups[group].members[member].body
            }
        });
        if closure.arguments.len() < function.parameters.len() {
            return only(facts, Measured::Closure(Rc::new(closure)));
        }
        let Closure { code, scope, arguments, .. } = closure;
        let bindings = function.parameters.iter().zip(&arguments);
        let inside = bindings
            .fold(scope.clone(), |scope, (&local, value)| self.bind(&scope, local, value.clone()));
        match code {
            Code::Plain(_) => self.evaluate(function.body, &inside, facts),
            Code::Outer(group, member, written) => {
                self.enter_group(group, member, written, &scope, arguments, facts)
            }
            Code::Inner(from, _, to) => self.recur(from, to, arguments, facts),
        }
    }

    /// Applies every closure in a value to unknown arguments.
    pub(super) fn explore(&mut self, value: &Measured, facts: &Facts) -> Result<(), GaveUp> {
        self.spend()?;
        if let Measured::Closure(_) = value {
            let argument = Measured::Unknown(self.unknown());
            for result in self.apply(value, argument, facts)? {
                self.explore(&result.value, &result.facts)?;
            }
        }
        value.parts().iter().try_for_each(|part| self.explore(part, facts))
    }
}
