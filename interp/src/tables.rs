//! Remembers the constant tables of one run. A definition is evaluated wherever its name is, so a
//! table that is indexed in a loop would otherwise be made anew at each turn.

use crate::Value;
use cranelift_entity::SecondaryMap;
use sysr_frontend::core::{DefId, ExprKind, Program, Type};

#[derive(Clone, Default)]
enum Knowledge {
    #[default]
    None,
    NoTable,
    Table(Value),
}

#[derive(Default)]
pub(crate) struct Tables {
    known: SecondaryMap<DefId, Knowledge>,
    /// The definitions that have had no effect so far, each with the frames that wait for it.
    unfinished: Vec<(DefId, usize)>,
}

impl Tables {
    /// Without a value, the definition must be evaluated, with so many frames waiting.
    pub(crate) fn find(&mut self, program: &Program, def: DefId, depth: usize) -> Option<Value> {
        let (ty, has_body) = (program.defs[def].ty, program.defs[def].body.is_some());
        match &self.known[def] {
            Knowledge::Table(value) => return Some(value.clone()),
            Knowledge::NoTable => {}
            Knowledge::None => {
                self.known[def] = Knowledge::NoTable;
                let holds_vector = || program.type_holds(ty, |ty| matches!(ty, Type::Vec(..)));
                if has_body && !program.holds_function(ty) && holds_vector() {
                    self.unfinished.push((def, depth));
                }
            }
        }
        None
    }

    pub(crate) fn note_step(&mut self, program: &Program, kind: &ExprKind) {
        if self.unfinished.is_empty() {
            return;
        }
        let has_effect = match *kind {
            ExprKind::Read(_) | ExprKind::Write(..) => true,
            ExprKind::Def(def) => program.defs[def].body.is_none(),
            // A definition without parameters can only make a packet of a `Buf`.
            ExprKind::Primitive(op, _) => !op.effects().is_pure() && !op.effects().uses_packet(),
            _ => false,
        };
        if has_effect {
            self.unfinished.clear();
        }
    }

    pub(crate) fn note_result(&mut self, value: &Value, depth: usize) {
        while let Some((def, _)) = self.unfinished.pop_if(|&mut (_, waiting)| waiting == depth) {
            self.known[def] = Knowledge::Table(value.clone());
        }
    }
}
