//! Declares a file's variant and record types.

use super::Checker;
use super::annotation::Variables;
use super::names::{Meaning, distinct};
use super::size::Sorts;
use crate::Result;
use crate::core::{Constructor, ConstructorId, Data, DataId, TypeId};
use crate::load::PRELUDE;
use crate::syntax::ast::{ItemKind, Name, Shape, TypeDeclaration};

impl<'a> Checker<'a> {
    /// Names come first, since the types may mention each other in any order.
    /// `None` means that the types are too broken to check any value against.
    pub(super) fn declare_types(&mut self) -> Option<()> {
        let (mut declared, mut outcomes) = (Vec::new(), Vec::new());
        for item in &self.modules[self.module].file.items {
            let ItemKind::Type(declaration) = &item.kind else { continue };
            outcomes.push(distinct(&declaration.parameters));
            let data = self.program.data.push(Data {
                name: self.qualified(&declaration.name),
                parameters: declaration.parameters.iter().map(|name| name.text.clone()).collect(),
                constructors: Vec::new(),
                field_names: None,
                kernel_name: declaration.kernel_name.as_ref().map(|name| name.text.clone()),
            });
            outcomes.push(self.namespaces[self.module].types.define(&declaration.name, data));
            let names = declaration.parameters.iter().map(|name| name.text.as_str());
            self.parameter_positions.insert(data, names.zip(0..).collect());
            declared.push((data, declaration));
        }
        outcomes.extend(declared.iter().map(|&(data, declaration)| self.define(data, declaration)));
        self.find_size_parameters(&declared);
        for (_, declaration) in &declared {
            outcomes.push(self.check_sorts(declaration.shape.types(), &mut Sorts::default()));
        }
        let is_sound = outcomes.iter().all(Result::is_ok);
        outcomes.into_iter().filter_map(Result::err).for_each(|error| self.report(error));
        is_sound.then(|| _ = self.attempt(|this| this.check_kernel_records(&declared)))
    }

    fn define(&mut self, data: DataId, declaration: &'a TypeDeclaration) -> Result<()> {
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
                        _ => (self.namespaces[self.module].values)
                            .define(name, Meaning::Constructor(id))?,
                    }
                }
            }
            Shape::Record(fields) => {
                distinct(fields.iter().map(|(name, _)| name))?;
                let types = self.written_types(fields.iter().map(|(_, ty)| ty), allowed);
                self.add_constructor(data, &declaration.name, types);
                for (position, (name, _)) in fields.iter().enumerate() {
                    self.field_positions.insert((data, &name.text), position);
                    self.namespaces[self.module].records.entry(&name.text).or_default().push(data);
                }
                let names = fields.iter().map(|(name, _)| name.text.clone());
                self.program.data[data].field_names = Some(names.collect());
            }
        }
        Ok(())
    }

    fn add_constructor(&mut self, data: DataId, name: &Name, fields: Vec<TypeId>) -> ConstructorId {
        let constructor = Constructor { name: self.qualified(name), data, fields };
        let id = self.program.constructors.push(constructor);
        self.program.data[data].constructors.push(id);
        self.constructor_spans.insert(id, name.span);
        id
    }
}
