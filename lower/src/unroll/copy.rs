//! Copies an expression into the unrolled program, with fresh variables.

use super::{Form, PATTERN_BYTES, Unroller, level_name};
use sysr_frontend::Diagnostic;
use sysr_frontend::core::{
    Arm, Expr, ExprId, ExprKind, FaultKind, Fuel, GroupId, Local, LocalId, Pattern, PatternId, Use,
};

impl Unroller<'_> {
    pub(super) fn copy(&mut self, id: ExprId) -> Result<ExprId, Diagnostic> {
        use ExprKind::*;
        let source = self.source;
        let expr = &source.exprs[id];
        let group_of = |def| source.defs[def].group.expect("a recursive definition has a group");
        let kind = match expr.kind {
            Number(..) | Bool(_) | Text(_) | Map(_) | Read(_) | Fault(_) => expr.kind.clone(),
            Local(local) => Local(self.locals[local].expect("a variable is in scope")),
            Def(def) => Def(self.definition((def, None))),
            // These stay for `inl` and `elim` to find.
            RecursiveDef(_, Use::Inner) | RecursiveLocal(_, _, Use::Inner)
                if self.form == Form::Literal =>
            {
                expr.kind.clone()
            }
            RecursiveDef(def, how) => self.name_level(group_of(def), how, |this, level| {
                Def(this.definition((def, Some(level))))
            }),
            RecursiveLocal(_, group, how) => {
                self.name_level(group, how, |this, level| Local(this.local_levels[&(group, level)]))
            }
            Lambda(parameter, body) => Lambda(self.rebind(parameter), self.copy(body)?),
            Apply(function, argument) => Apply(self.copy(function)?, self.copy(argument)?),
            Let { pattern, value, body } => Let {
                value: self.copy(value)?,
                pattern: self.copy_pattern(pattern, Binders::Fresh),
                body: self.copy(body)?,
            },
            LetRec { name, group, value, body } => {
                return self.let_levels(name, group, value, body);
            }
            If { condition, then, otherwise } => If {
                condition: self.copy(condition)?,
                then: self.copy(then)?,
                otherwise: self.copy(otherwise)?,
            },
            Match { subject, ref arms } => Match {
                subject: self.copy(subject)?,
                arms: arms.iter().map(|arm| self.copy_arm(arm)).collect::<Result<_, _>>()?,
            },
            Tuple(ref items) => Tuple(self.copy_all(items)?),
            Construct(constructor, ref fields) => Construct(constructor, self.copy_all(fields)?),
            Field { record, constructor, index } => {
                Field { record: self.copy(record)?, constructor, index }
            }
            Primitive(primitive, ref operands) => Primitive(primitive, self.copy_all(operands)?),
            Write(global, value) => Write(global, self.copy(value)?),
        };
        let ty = self.substitution.apply(&mut self.target.types, expr.ty);
        self.push(Expr { kind, ty, span: expr.span })
    }

    /// A recursive name means a level of its group. Below level 0 there is only the fault.
    fn name_level(
        &mut self,
        group: GroupId,
        how: Use,
        name: impl FnOnce(&mut Self, Fuel) -> ExprKind,
    ) -> ExprKind {
        let level = match how {
            Use::Outer(written) => Some(self.fuel(group, written)),
            Use::Inner => self.current_level[group].checked_sub(1).map(Fuel),
        };
        level.map_or(ExprKind::Fault(FaultKind::OutOfFuel), |level| name(self, level))
    }

    fn copy_all(&mut self, items: &[ExprId]) -> Result<Vec<ExprId>, Diagnostic> {
        items.iter().map(|&item| self.copy(item)).collect()
    }

    /// A `let rec` becomes one `let` for each level that is needed.
    fn let_levels(
        &mut self,
        name: LocalId,
        group: GroupId,
        value: ExprId,
        body: ExprId,
    ) -> Result<ExprId, Diagnostic> {
        let mut bindings = Vec::new();
        for level in self.needed_levels(group) {
            let value = self.level(group, value, level)?;
            let local = self.rebind(name);
            self.target.locals[local].name = level_name(&self.source.locals[name].name, level);
            self.local_levels.insert((group, level), local);
            bindings.push((self.target.patterns.push(Pattern::Bind(local)), value));
        }
        let body = self.copy(body)?;
        let Expr { ty, span, .. } = self.target.exprs[body];
        bindings.into_iter().try_rfold(body, |body, (pattern, value)| {
            self.push(Expr { kind: ExprKind::Let { pattern, value, body }, ty, span })
        })
    }

    fn needed_levels(&self, group: GroupId) -> Box<dyn Iterator<Item = Fuel>> {
        let used = &self.local_fuels[group];
        match (self.form, used.last()) {
            (Form::Shared, Some(top)) => Box::new((0..=top.0).map(Fuel)),
            _ => Box::new(used.clone().into_iter()),
        }
    }

    fn copy_arm(&mut self, arm: &Arm) -> Result<Arm, Diagnostic> {
        let binders = std::iter::once(Binders::Fresh).chain(std::iter::repeat(Binders::Same));
        let patterns = arm.patterns.iter().zip(binders);
        let patterns = patterns.map(|(&id, binders)| self.copy_pattern(id, binders)).collect();
        Ok(Arm { patterns, body: self.copy(arm.body)? })
    }

    fn copy_pattern(&mut self, id: PatternId, binders: Binders) -> PatternId {
        let source = self.source;
        let mut copy_all = |parts: &[PatternId]| {
            parts.iter().map(|&part| self.copy_pattern(part, binders)).collect()
        };
        let pattern = match &source.patterns[id] {
            Pattern::Tuple(parts) => Pattern::Tuple(copy_all(parts)),
            Pattern::Construct(constructor, parts) => {
                Pattern::Construct(*constructor, copy_all(parts))
            }
            Pattern::Suc(inner) => Pattern::Suc(self.copy_pattern(*inner, binders)),
            Pattern::Bind(local) => Pattern::Bind(match binders {
                Binders::Fresh => self.rebind(*local),
                Binders::Same => self.locals[*local].expect("alternatives bind the same names"),
            }),
            leaf => leaf.clone(),
        };
        self.bytes += match &pattern {
            Pattern::Text(text) => text.len(),
            _ => self.longest_name.max(PATTERN_BYTES),
        };
        self.target.patterns.push(pattern)
    }

    fn rebind(&mut self, local: LocalId) -> LocalId {
        let Local { name, ty } = &self.source.locals[local];
        let ty = self.substitution.apply(&mut self.target.types, *ty);
        *self.locals[local].insert(self.target.locals.push(Local { name: name.clone(), ty }))
    }
}

/// An arm's later alternatives bind the variables of its first.
#[derive(Clone, Copy)]
enum Binders {
    Fresh,
    Same,
}
