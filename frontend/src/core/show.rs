//! Writes types as a program would.

use super::{Map, MapKind, Program, STRING_SIZE, Type, TypeId};

/// How much a type may hold without parentheses.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Place {
    Anywhere,
    LeftOfArrow,
    Argument,
}

/// Types share their parts, so a short program can have one too long to write.
const LONGEST: usize = 1 << 16;

impl Program {
    /// A type in the syntax of `.sr`.
    pub fn show_type(&self, ty: TypeId) -> String {
        let mut text = String::new();
        self.write_type(&mut text, ty, Place::Anywhere);
        text
    }

    /// A type as it is written after a constructor or another type's name.
    pub(crate) fn show_argument(&self, ty: TypeId) -> String {
        let mut text = String::new();
        self.write_type(&mut text, ty, Place::Argument);
        text
    }

    /// The type that a map is declared with.
    pub(crate) fn show_map_type(&self, map: &Map) -> String {
        let mut text = String::new();
        self.write_applied(
            &mut text,
            map.kind.name(),
            &self.map_arguments(map.kind, map.key, map.value),
        );
        text
    }

    /// What follows the name of a map's type, which leaves out what its kind decides.
    fn map_arguments(&self, kind: MapKind, key: TypeId, value: TypeId) -> Vec<TypeId> {
        let half =
            |pair: TypeId, index| self.types[pair].parts().get(index).copied().unwrap_or(pair);
        kind.keys().arguments(key, value, half)
    }

    fn write_applied(&self, text: &mut String, name: &str, arguments: &[TypeId]) {
        text.push_str(name);
        for &argument in arguments {
            text.push(' ');
            self.write_type(text, argument, Place::Argument);
        }
    }

    fn write_type(&self, text: &mut String, ty: TypeId, place: Place) {
        if text.len() > LONGEST {
            return text.push('_');
        }
        if matches!(self.types[ty], Type::Str(size) if self.types[size] == Type::Size(STRING_SIZE))
        {
            return text.push_str("string");
        }
        let enclosed = match &self.types[ty] {
            Type::Tuple(items) => !items.is_empty(),
            Type::Function(..) => place >= Place::LeftOfArrow,
            Type::Data(_, arguments) => place == Place::Argument && !arguments.is_empty(),
            Type::Str(_) | Type::Buf(_) | Type::Vec(..) | Type::Map(..) => place == Place::Argument,
            _ => false,
        };
        text.extend(enclosed.then_some('('));
        match &self.types[ty] {
            Type::Number(number) => text.push_str(number.name()),
            Type::Bool => text.push_str("bool"),
            Type::Packet => text.push_str("packet"),
            Type::Probe => text.push_str("Probe"),
            Type::Size(size) => text.push_str(&size.to_string()),
            &Type::Str(size) => self.write_applied(text, "Str", &[size]),
            &Type::Buf(size) => self.write_applied(text, "Buf", &[size]),
            &Type::Vec(length, item) => self.write_applied(text, "Vec", &[length, item]),
            &Type::Map(kind, key, value) => {
                self.write_applied(text, kind.name(), &self.map_arguments(kind, key, value))
            }
            Type::Tuple(items) if items.is_empty() => text.push_str("unit"),
            Type::Tuple(items) => {
                for (index, &item) in items.iter().enumerate() {
                    text.push_str(if index == 0 { "" } else { ", " });
                    self.write_type(text, item, Place::Anywhere);
                }
            }
            &Type::Function(parameter, result) => {
                self.write_type(text, parameter, Place::LeftOfArrow);
                text.push_str(" -> ");
                self.write_type(text, result, Place::Anywhere);
            }
            Type::Data(data, arguments) => {
                self.write_applied(text, &self.data[*data].name, arguments)
            }
            Type::Variable(name) => text.extend(["'", name]),
        }
        text.extend(enclosed.then_some(')'));
    }
}
