//! Moves the literal strings of a call into buffers, so that one function serves every text of a
//! length.

use super::Scheduler;
use crate::specialise::value::{Fields, Head, Partial};

/// The search for literals stops after this many values.
const MAX_VALUES: u32 = 200;

impl Scheduler<'_, '_> {
    pub(super) fn with_literals_stored(&mut self, value: Partial) -> Partial {
        self.store_literals(value, &mut { MAX_VALUES })
    }

    fn store_literals(&mut self, value: Partial, allowance: &mut u32) -> Partial {
        if *allowance == 0 || matches!(value, Partial::Number(_)) {
            return value;
        }
        *allowance -= 1;
        let (tag, cases) = self.evaluator.residual.values.open(value);
        let [case] = cases[..] else { return value };
        match self.values().head(case.key) {
            Head::Text(bytes) if !bytes.is_empty() => {
                self.evaluator.operations().stored_literal(case).unwrap_or(value)
            }
            Head::Constructor(_) | Head::Tuple(_) | Head::Closure(_) => {
                let old = Fields::from(self.values().fields(case));
                let new: Fields =
                    old.iter().map(|&it| self.store_literals(it, allowance)).collect();
                if new == old {
                    return value;
                }
                let values = &mut *self.evaluator.residual.values;
                let case = values.case(case.key, &new);
                values.tree(tag, [case].into())
            }
            _ => value,
        }
    }
}
