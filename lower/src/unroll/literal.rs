//! The unrolling paper's `inl`, `exp`, `elim`, `tsl` and `transform`, for groups of functions.
//!
//! Where the paper has one name `v` and its body `e`, a group has several, and each name is
//! replaced by its own body. Terms are rewritten in place.

use super::Unroller;
use super::instantiate::Substitution;
use sysr_frontend::Diagnostic;
use sysr_frontend::core::{ExprId, ExprKind, FaultKind, Fuel, GroupId, Use};

/// How deep inlining may nest. Printed, a deeper term could pass what the parser reads back.
const NESTING_LIMIT: usize = 6_000;

impl Unroller<'_> {
    /// `transform(e, f) = tsl(exp(e, f))`
    pub(super) fn transform(
        &mut self,
        group: GroupId,
        body: ExprId,
        fuel: Fuel,
    ) -> Result<ExprId, Diagnostic> {
        let expanded = self.exp(group, body, fuel)?;
        self.check_nesting(group, expanded)?;
        Ok(self.tsl(group, expanded))
    }

    /// Inlines the original bodies `fuel` times, each time into the result of the last.
    fn exp(&mut self, group: GroupId, body: ExprId, fuel: Fuel) -> Result<ExprId, Diagnostic> {
        let term = self.copy(body)?;
        // Only what was last inlined can hold the group's names, so only that is searched.
        let mut newest = vec![term];
        for _ in 0..fuel.0 {
            newest = self.inl(group, newest)?;
            if newest.is_empty() {
                break;
            }
        }
        Ok(term)
    }

    /// Replaces each of the group's names by its original body, and returns those places.
    fn inl(&mut self, group: GroupId, terms: Vec<ExprId>) -> Result<Vec<ExprId>, Diagnostic> {
        let places = self.occurrences(group, terms);
        for &place in &places {
            let body = match self.target.exprs[place].kind {
                // The name may be used at other types than its signature's variables.
                ExprKind::RecursiveDef(def, _) => {
                    let (def, used_at) = (&self.source.defs[def], self.target.exprs[place].ty);
                    self.substitution = Substitution::matching(&self.target.types, def.ty, used_at);
                    let body = self.copy(def.body.expect("a recursive definition has a body"));
                    self.substitution = Substitution::default();
                    body?
                }
                _ => self.copy(self.source.groups[group].members[0].body)?,
            };
            // What is left behind is no part of any term.
            let moved = std::mem::replace(&mut self.target.exprs[body].kind, ExprKind::Bool(false));
            self.target.exprs[place].kind = moved;
            self.target.exprs[place].span = self.target.exprs[body].span;
        }
        Ok(places)
    }

    /// Erases the fixpoint, which here is only the group's claim on the term.
    fn tsl(&mut self, group: GroupId, term: ExprId) -> ExprId {
        self.elim(group, term);
        term
    }

    /// Replaces each of the group's names by the error.
    fn elim(&mut self, group: GroupId, term: ExprId) {
        for place in self.occurrences(group, vec![term]) {
            self.target.exprs[place].kind = ExprKind::Fault(FaultKind::OutOfFuel);
        }
    }

    fn check_nesting(&self, group: GroupId, term: ExprId) -> Result<(), Diagnostic> {
        let mut pending = vec![(term, 1)];
        while let Some((term, depth)) = pending.pop() {
            if depth > NESTING_LIMIT {
                let error = format!("the unrolled program nests more than {NESTING_LIMIT} deep");
                return Err(self.refusal(error, Some(group)));
            }
            self.target.exprs[term].kind.each_child(|child| pending.push((child, depth + 1)));
        }
        Ok(())
    }

    fn occurrences(&self, group: GroupId, mut terms: Vec<ExprId>) -> Vec<ExprId> {
        let mut found = Vec::new();
        while let Some(term) = terms.pop() {
            match self.target.exprs[term].kind {
                ExprKind::RecursiveDef(def, Use::Inner)
                    if self.source.defs[def].group == Some(group) =>
                {
                    found.push(term)
                }
                ExprKind::RecursiveLocal(_, own, Use::Inner) if own == group => found.push(term),
                ref kind => kind.each_child(|child| terms.push(child)),
            }
        }
        found
    }
}
