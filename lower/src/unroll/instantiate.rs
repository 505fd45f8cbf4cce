//! Gives a polymorphic body the types of the place that it is inlined at.

use cranelift_entity::PrimaryMap;
use rustc_hash::FxHashMap;
use sysr_frontend::core::{Type, TypeId};

type Types = PrimaryMap<TypeId, Type>;

#[derive(Default)]
pub(super) struct Substitution {
    variables: FxHashMap<String, TypeId>,
    applied: FxHashMap<TypeId, TypeId>,
}

impl Substitution {
    /// The one that makes `general` into its instance `specific`.
    pub(super) fn matching(types: &Types, general: TypeId, specific: TypeId) -> Self {
        let mut variables = FxHashMap::default();
        let mut pending = vec![(general, specific)];
        while let Some((general, specific)) = pending.pop() {
            match (&types[general], &types[specific]) {
                (Type::Variable(name), other) if types[general] != *other => {
                    variables.insert(name.clone(), specific);
                }
                (general, specific) => {
                    pending.extend(general.parts().into_iter().zip(specific.parts()))
                }
            }
        }
        Self { variables, applied: FxHashMap::default() }
    }

    pub(super) fn apply(&mut self, types: &mut Types, ty: TypeId) -> TypeId {
        if self.variables.is_empty() {
            return ty;
        }
        if let Some(&known) = self.applied.get(&ty) {
            return known;
        }
        let mut shape = types[ty].clone();
        if let Type::Variable(name) = &shape {
            return self.variables.get(name).copied().unwrap_or(ty);
        }
        shape.parts_mut().into_iter().for_each(|part| *part = self.apply(types, *part));
        let result = if shape == types[ty] { ty } else { types.push(shape) };
        self.applied.insert(ty, result);
        result
    }
}
