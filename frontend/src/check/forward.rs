//! Lets `@fuel` at a use reach the recursion behind a function of the library.
//!
//! Whether `List.reverse` recurses or calls `List.fold` is no business of its user. So a use with
//! fuel names a copy of such a wrapper, in which every call is given that fuel.

use super::{Checker, Owner};
use crate::core::{Def, DefId, Fuel, Origin};
use crate::load::ModuleId;
use crate::syntax::ast::{self, WrittenFuel};
use rustc_hash::FxHashMap;

#[derive(Default)]
pub(super) struct Wrappers<'a> {
    written: FxHashMap<DefId, (ModuleId, &'a ast::Def)>,
    copies: FxHashMap<(DefId, Fuel), DefId>,
    /// Each wrapper with a copy that has no body yet.
    unchecked: Vec<(DefId, DefId, WrittenFuel)>,
}

impl<'a> Checker<'a> {
    /// In the library, exactly the recursive definitions have an attribute.
    pub(super) fn note_wrapper(&mut self, id: DefId, def: &'a ast::Def) {
        if self.modules[self.module].origin != Origin::Program && def.attributes.is_empty() {
            self.wrappers.written.insert(id, (self.module, def));
        }
    }

    /// The definition that `@fuel(N) def` names.
    pub(super) fn with_fuel(&mut self, def: DefId, fuel: WrittenFuel) -> DefId {
        let Wrappers { written, copies, unchecked } = &mut self.wrappers;
        if !written.contains_key(&def) {
            return def;
        }
        *copies.entry((def, fuel.fuel)).or_insert_with(|| {
            let wrapper = &self.program.defs[def];
            let name = format!("{}_fuel{}", wrapper.name, fuel.fuel.0);
            let copy = self.program.defs.push(Def { name, body: None, ..*wrapper });
            unchecked.push((def, copy, fuel));
            copy
        })
    }

    pub(super) fn check_fueled_wrappers(&mut self) {
        let current = self.module;
        while let Some((wrapper, copy, fuel)) = self.wrappers.unchecked.pop()
            && !self.has_given_up()
        {
            let (module, def) = self.wrappers.written[&wrapper];
            let Some(written) = &def.body else { continue };
            self.module = module;
            self.program.defs[copy].body = self.check_body(Owner::Def(copy), |body| {
                body.forwarded_fuel = Some(fuel);
                body.def(copy, def, written, &[])
            });
        }
        self.module = current;
    }
}
