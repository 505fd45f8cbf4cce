//! Matching symbolic values. Taking one apart relates its size to those of its parts.

use super::execute::{Executor, Outcome, Outcomes, between, equal};
use super::linear::{Facts, Linear};
use super::recursion::MAX_NESTING;
use super::value::{Measured, Norm, Scope, Unknown, is_on_spine};
use crate::range::literal;
use cranelift_entity::EntityRef;
use sysr_frontend::core::{
    ConstructorId, ExprId, LocalId, NumberType, Pattern, PatternId, Type, TypeId,
};

/// Past this many ways to have failed the arms so far, what they say is dropped.
const MAX_FAILURES: usize = 8;

impl Executor<'_> {
    pub(super) fn choose_arm(
        &mut self,
        subject: Outcome,
        arms: &[(&[PatternId], ExprId)],
        scope: &Scope,
    ) -> Outcomes {
        let (mut unmatched, mut outcomes) = (vec![subject.facts.clone()], Vec::new());
        for &(patterns, body) in arms {
            let mut matched = Vec::new();
            for &pattern in patterns {
                for facts in std::mem::take(&mut unmatched) {
                    self.spend()?;
                    matched.extend(self.try_pattern(
                        pattern,
                        &subject.value,
                        (facts, scope.clone()),
                        &mut unmatched,
                    ));
                }
                if unmatched.len() > MAX_FAILURES {
                    unmatched = vec![subject.facts.clone()];
                }
            }
            let width = self.width;
            self.width = width.saturating_mul(matched.len().max(1));
            for (facts, scope) in matched {
                outcomes.extend(self.evaluate(body, &scope, &facts)?);
            }
            self.width = width;
        }
        Ok(outcomes)
    }

    fn try_pattern(
        &mut self,
        pattern: PatternId,
        value: &Measured,
        (facts, scope): (Facts, Scope),
        failures: &mut Vec<Facts>,
    ) -> Option<(Facts, Scope)> {
        let number = value.norm(Norm::Number);
        let mut equals = |this: &mut Self, facts: &Facts, wanted: i128| {
            let (same, different) = this.compare_equal(facts, &number, &wanted.into());
            failures.extend(different);
            same
        };
        let (patterns, (facts, parts)) = match &self.program.patterns[pattern] {
            Pattern::Wildcard => return Some((facts, scope)),
            Pattern::Bind(local) => return Some((facts, self.bind(&scope, *local, value.clone()))),
            Pattern::Number(ty, bits) => {
                let facts = self.typed(&facts, value, *ty);
                return Some((equals(self, &facts, literal(*ty, *bits))?, scope));
            }
            Pattern::Bool(holds) => {
                return Some((
                    equals(self, &between(&facts, &number, 0, 1), (*holds).into())?,
                    scope,
                ));
            }
            Pattern::Text(_) => {
                failures.push(facts.clone());
                return Some((facts, scope));
            }
            Pattern::Suc(inner) => {
                let facts = self.typed(&facts, value, NumberType::Nat);
                failures.extend(facts.assuming(number.negated(), &mut self.work));
                let facts = facts.assuming(number.offset(-1), &mut self.work)?;
                (std::slice::from_ref(inner), (facts, vec![Measured::Number(number.offset(-1))]))
            }
            Pattern::Tuple(items) => (&items[..], self.items_of(value, items.len(), &facts)),
            Pattern::Construct(constructor, fields) => {
                let siblings =
                    &self.program.data[self.program.constructors[*constructor].data].constructors;
                let [first, last] = [0, siblings.len() - 1].map(|at| siblings[at].index() as i128);
                let facts = between(&facts, &number, first, last);
                let same = equals(self, &facts, constructor.index() as i128);
                (&fields[..], self.fields_as(value, *constructor, &same?)?)
            }
        };
        patterns.iter().zip(&parts).try_fold((facts, scope), |so_far, (&pattern, part)| {
            self.try_pattern(pattern, part, so_far, failures)
        })
    }

    pub(super) fn bind(&mut self, scope: &Scope, local: LocalId, value: Measured) -> Scope {
        self.name_parts(&value, self.program.locals[local].ty, MAX_NESTING);
        scope.with(local, value)
    }

    /// Makes the atoms of an unknown record's fields now. Made inside a recursion, they would be
    /// taken to change from call to call.
    pub(super) fn name_parts(&mut self, value: &Measured, ty: TypeId, nesting: usize) {
        let program = self.program;
        let (Measured::Unknown(unknown), 1..) = (value, nesting) else { return };
        let (constructor, types, labels) = match &program.types[ty] {
            Type::Tuple(items) => (None, items, None),
            Type::Data(data, _) if let Some(labels) = &program.data[*data].field_names => {
                let constructor = program.data[*data].constructors[0];
                (Some(constructor), &program.constructors[constructor].fields, Some(labels))
            }
            _ => return,
        };
        for (at, (part, &ty)) in
            self.parts_of(*unknown, constructor, types.len()).iter().zip(types).enumerate()
        {
            if let (Measured::Unknown(part), Some(whole), Some(labels)) =
                (part, self.names.get(&unknown.0), labels)
            {
                self.names.insert(part.0, format!("{whole}.{}", labels[at]));
            }
            self.name_parts(part, ty, nesting - 1);
        }
    }

    fn parts_of(
        &mut self,
        unknown: Unknown,
        constructor: Option<ConstructorId>,
        count: usize,
    ) -> Vec<Measured> {
        if let Some(parts) = self.parts.get(&(unknown, constructor)) {
            return parts.clone();
        }
        let parts: Vec<_> = (0..count).map(|_| Measured::Unknown(self.unknown())).collect();
        self.parts.insert((unknown, constructor), parts.clone());
        parts
    }

    pub(super) fn items_of(
        &mut self,
        tuple: &Measured,
        count: usize,
        facts: &Facts,
    ) -> (Facts, Vec<Measured>) {
        let Measured::Unknown(unknown) = *tuple else {
            return (facts.clone(), tuple.parts().to_vec());
        };
        let items = self.parts_of(unknown, None, count);
        let facts = facts.with_all(items.iter().map(|item| item.norm(Norm::Size)));
        (
            equal(
                &facts,
                &tuple.norm(Norm::Size),
                &Measured::Tuple(items[..].into()).norm(Norm::Size),
            ),
            items,
        )
    }

    /// The fields of a value that is this constructor, if it can be.
    pub(super) fn fields_as(
        &mut self,
        value: &Measured,
        constructor: ConstructorId,
        before: &Facts,
    ) -> Option<(Facts, Vec<Measured>)> {
        let Measured::Unknown(unknown) = *value else {
            return Some((before.clone(), value.parts().to_vec()));
        };
        let fields = self.parts_of(
            unknown,
            Some(constructor),
            self.program.constructors[constructor].fields.len(),
        );
        let mut facts = before.with_all(fields.iter().map(|field| field.norm(Norm::Size)));
        let on_spine = fields
            .iter()
            .enumerate()
            .filter(|field| is_on_spine(self.program, constructor, field.0));
        facts = facts.with_all(on_spine.map(|(_, field)| field.norm(Norm::Spine).offset(-1)));
        let built = self.build(constructor, fields.clone());
        for norm in [Norm::Size, Norm::Spine] {
            facts = equal(&facts, &value.norm(norm), &built.norm(norm));
        }
        let spine = value.norm(Norm::Spine);
        facts.assuming(spine, &mut self.work).map(|_| (facts, fields))
    }

    /// The facts where two terms are equal, and those where they differ. "Less or greater" takes two
    /// paths, which is worth it only for a parameter: a measure may depend on the side.
    pub(super) fn compare_equal(
        &mut self,
        facts: &Facts,
        a: &Linear,
        b: &Linear,
    ) -> (Option<Facts>, Vec<Facts>) {
        let difference = a.minus(b);
        let sides = [difference.offset(-1), difference.negated().offset(-1)];
        let mut different: Vec<_> =
            sides.into_iter().filter_map(|side| facts.assuming(side, &mut self.work)).collect();
        if different.len() == 2 && !difference.atoms().any(|atom| self.names.contains_key(&atom)) {
            different = vec![facts.clone()];
        }
        let at_least = facts.assuming(difference.clone(), &mut self.work);
        (at_least.and_then(|facts| facts.assuming(difference.negated(), &mut self.work)), different)
    }
}
