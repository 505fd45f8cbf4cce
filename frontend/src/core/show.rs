//! Writes types as a program would.

use super::{Program, Type, TypeId};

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

    fn write_type(&self, text: &mut String, ty: TypeId, place: Place) {
        if text.len() > LONGEST {
            return text.push('_');
        }
        let enclosed = match &self.types[ty] {
            Type::Tuple(items) => !items.is_empty(),
            Type::Function(..) => place >= Place::LeftOfArrow,
            Type::Data(_, arguments) => place == Place::Argument && !arguments.is_empty(),
            _ => false,
        };
        text.extend(enclosed.then_some('('));
        match &self.types[ty] {
            Type::Number(number) => text.push_str(number.name()),
            Type::Bool => text.push_str("bool"),
            Type::Packet => text.push_str("packet"),
            Type::Text => text.push_str("string"),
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
                text.push_str(&self.data[*data].name);
                for &argument in arguments {
                    text.push(' ');
                    self.write_type(text, argument, Place::Argument);
                }
            }
            Type::Variable(name) => text.extend(["'", name]),
        }
        text.extend(enclosed.then_some(')'));
    }
}
