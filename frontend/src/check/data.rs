//! Declares a file's variant and record types.

use super::Checker;
use super::annotation::Variables;
use super::names::{Meaning, distinct};
use super::size::Sorts;
use crate::Result;
use crate::core::{Constructor, ConstructorId, Data, DataId, TypeId};
use crate::load::PRELUDE;
use crate::syntax::ast::{Damage, ItemKind, Name, Shape, TypeDeclaration};
use cranelift_entity::EntitySet;

impl<'a> Checker<'a> {
    /// Names come first, since the types may mention each other in any order.
    pub(super) fn declare_types(&mut self) {
        let (mut declared, mut guessed) = (Vec::new(), EntitySet::new());
        for item in self.modules[self.module].file.items_by_trust() {
            let ItemKind::Type(declaration) = &item.kind else { continue };
            let data = self.program.data.push(Data {
                name: self.qualified(&declaration.name),
                parameters: declaration.parameters.iter().map(|name| name.text.clone()).collect(),
                constructors: Vec::new(),
                field_names: None,
                kernel_name: declaration.kernel_name.as_ref().map(|name| name.text.clone()),
            });
            if item.damage != Damage::None {
                guessed.insert(data);
                self.broken_types.insert(data);
            }
            self.muted_if(guessed.contains(data), |this| this.name_type(data, declaration));
            declared.push((data, declaration));
        }
        self.define_aliases(declared.iter().map(|&(data, _)| data));
        for &(data, declaration) in &declared {
            self.muted_if(guessed.contains(data), |this| this.define(data, declaration));
        }
        self.find_size_parameters(&declared);
        for &(data, declaration) in declared.iter().filter(|(data, _)| !guessed.contains(*data)) {
            let sorted = self.check_sorts(declaration.shape.types(), &mut Sorts::default());
            self.break_unless(sorted, data);
        }
        declared.retain(|&(data, _)| !self.broken_types.contains(data));
        self.attempt(|this| this.check_kernel_records(&declared));
    }

    fn break_unless(&mut self, outcome: Result<()>, data: DataId) {
        if let Err(error) = outcome {
            self.report(error);
            self.broken_types.insert(data);
        }
    }

    fn name_type(&mut self, data: DataId, declaration: &'a TypeDeclaration) {
        self.declarations.insert(data, declaration);
        let names = declaration.parameters.iter().map(|name| name.text.as_str());
        self.parameter_positions.insert(data, names.zip(0..).collect());
        self.break_unless(distinct(&declaration.parameters), data);
        let types = &mut self.namespaces[self.module].types;
        let defined = types.define(&declaration.name, data);
        // A use of a name that is given twice may mean either.
        self.broken_types.extend(types.get(&declaration.name.text).filter(|_| defined.is_err()));
        self.break_unless(defined, data);
    }

    fn define(&mut self, data: DataId, declaration: &'a TypeDeclaration) {
        let parameters = declaration.parameters.iter().map(|name| name.text.as_str()).collect();
        let allowed = Variables::Parameters(&parameters);
        match &declaration.shape {
            Shape::Variants(variants) => {
                for (name, fields) in variants {
                    let fields = self.written_types(fields, allowed);
                    let id = self.add_constructor(data, name, fields);
                    match (self.module, name.text.as_str()) {
                        (PRELUDE, "Nil") => self.program.constructors[id].name = "[]".to_owned(),
                        (PRELUDE, "Cons") => self.program.constructors[id].name = "::".to_owned(),
                        _ => {
                            let values = &mut self.namespaces[self.module].values;
                            let defined = values.define(name, Meaning::Constructor(id));
                            if defined.is_err() {
                                values.shadow(name, Meaning::Broken);
                            }
                            self.break_unless(defined, data);
                        }
                    }
                }
            }
            Shape::Alias(_) => {}
            Shape::Record(fields) => {
                self.break_unless(distinct(fields.iter().map(|(name, _)| name)), data);
                let types = self.written_types(fields.iter().map(|(_, ty)| ty), allowed);
                self.add_constructor(data, &declaration.name, types);
                for (position, (name, _)) in fields.iter().enumerate() {
                    if self.field_positions.insert((data, &name.text), position).is_none() {
                        self.namespaces[self.module]
                            .records
                            .entry(&name.text)
                            .or_default()
                            .push(data);
                    }
                }
                let names = fields.iter().map(|(name, _)| name.text.clone());
                self.program.data[data].field_names = Some(names.collect());
            }
        }
    }

    fn add_constructor(&mut self, data: DataId, name: &Name, fields: Vec<TypeId>) -> ConstructorId {
        let constructor = Constructor { name: self.qualified(name), data, fields };
        let id = self.program.constructors.push(constructor);
        self.program.data[data].constructors.push(id);
        self.constructor_spans.insert(id, name.span);
        id
    }
}
