//! Structural equality.

use super::Operations;
use crate::graph::{BlockId, Relation};
use crate::specialise::Halt;
use crate::specialise::value::{Fields, Head, Partial};

impl Operations<'_, '_> {
    /// The block in which two strings are equal.
    pub(crate) fn equal_strings(
        &mut self,
        a: Partial,
        b: Partial,
        failures: &mut Vec<BlockId>,
    ) -> Option<BlockId> {
        let equal = self.for_chars(a, |this, a| {
            this.for_chars(b, |this, b| Vec::from_iter(this.chars_equal(&a, &b, failures)))
        });
        self.builder.join_any(&equal).map(|()| self.builder.current)
    }

    /// Equal strings, `Buf`s and vectors may have different tags, so take the cases pair by pair.
    fn equal_by_cases(
        &mut self,
        a: Partial,
        b: Partial,
        failures: &mut Vec<BlockId>,
    ) -> Result<Option<BlockId>, Halt> {
        let mut equal = Vec::new();
        for (block, left) in self.split(a) {
            self.builder.current = block;
            for (block, right) in self.split(b) {
                self.builder.current = block;
                if let (Head::Vector(a), Head::Vector(b)) =
                    (self.values.head(left.key), self.values.head(right.key))
                {
                    equal.extend(
                        self.vectors_equal([(a.clone(), left), (b.clone(), right)], failures)?,
                    );
                    continue;
                }
                match (self.as_chars(left), self.as_chars(right)) {
                    (Some(a), Some(b)) => equal.extend(self.chars_equal(&a, &b, failures)),
                    (None, None) if left.key == right.key => {
                        let [a, b] = [left, right]
                            .map(|case| self.values.tree(case.key.tag(), [case].into()));
                        equal.extend(self.equal(a, b, failures)?);
                    }
                    _ => failures.push(block),
                }
            }
        }
        Ok(self.builder.join_any(&equal).map(|()| self.builder.current))
    }

    /// The block in which the values are equal.
    pub(super) fn equal(
        &mut self,
        a: Partial,
        b: Partial,
        failures: &mut Vec<BlockId>,
    ) -> Result<Option<BlockId>, Halt> {
        self.meter.spend(1, self.builder)?;
        if a == b {
            return Ok(Some(self.builder.current));
        }
        if self.values.may_be_bulk(a) || self.values.may_be_bulk(b) {
            return self.equal_by_cases(a, b, failures);
        }
        let (left, right) = match (a, b) {
            (Partial::Number(a), Partial::Number(b)) => (a, b),
            _ => (self.values.open(a).0, self.values.open(b).0),
        };
        if self.follow_if(left, Relation::EQUAL, right, failures).is_none() {
            return Ok(None);
        }
        if let (Partial::Number(_), Partial::Number(_)) = (a, b) {
            return Ok(Some(self.builder.current));
        }
        let others = self.values.open(b).1;
        if others.iter().all(|&case| self.values.fields(case).is_empty()) {
            return Ok(Some(self.builder.current));
        }
        let mut equal = Vec::new();
        for (block, case) in self.split(a) {
            let Ok(other) = others.binary_search_by_key(&case.key, |other| other.key) else {
                continue;
            };
            let fields = [case, others[other]].map(|case| Fields::from(self.values.fields(case)));
            let mut so_far = Some(block);
            for (&a, &b) in fields[0].iter().zip(&fields[1]) {
                let Some(block) = so_far else { break };
                self.builder.current = block;
                so_far = self.equal(a, b, failures)?;
            }
            equal.extend(so_far);
        }
        Ok(self.builder.join_any(&equal).map(|()| self.builder.current))
    }
}
