//! Values in the language's own syntax.

use crate::Value;
use std::fmt;
use sysr_frontend::core::Program;
use sysr_frontend::print::quote;

enum Piece<'a> {
    Word(&'a str),
    Value(&'a Value),
    /// A constructor's field, which may need parentheses.
    Argument(&'a Value),
    /// What is left of a list, after a separator if it has another element.
    Elements(&'a str, &'a Value),
}

impl Value {
    /// Functions and packets have no syntax, and show as `<function>` and `<packet>`.
    pub fn show<'a>(&'a self, program: &'a Program) -> impl fmt::Display + 'a {
        fmt::from_fn(move |out| {
            let mut pending = vec![Piece::Value(self)];
            while let Some(piece) = pending.pop() {
                let parts = write_or_split(program, piece, out)?;
                pending.extend(parts.into_iter().rev());
            }
            Ok(())
        })
    }

    /// The same, in parentheses if it needs them after a function.
    pub fn show_as_argument(&self, program: &Program) -> String {
        match needs_parentheses(program, self) {
            true => format!("({})", self.show(program)),
            false => self.show(program).to_string(),
        }
    }
}

fn write_or_split<'a>(
    program: &'a Program,
    piece: Piece<'a>,
    out: &mut fmt::Formatter,
) -> Result<Vec<Piece<'a>>, fmt::Error> {
    use Piece::{Argument, Elements, Word};
    let mut parts = Vec::new();
    match piece {
        Word(word) => out.write_str(word)?,
        Elements(separator, list) => match list.fields() {
            [head, tail] => parts = vec![Word(separator), Piece::Value(head), Elements(", ", tail)],
            _ => out.write_str("]")?,
        },
        Argument(value) if needs_parentheses(program, value) => {
            parts = vec![Word("("), Piece::Value(value), Word(")")];
        }
        Argument(value) | Piece::Value(value) => match value {
            Value::Number(..) => write!(out, "{}", value.exact())?,
            Value::Bool(truth) => write!(out, "{truth}")?,
            Value::Text(text) | Value::Buf(_, text) => out.write_str(&quote(text))?,
            Value::Packet | Value::PacketOf(_) => out.write_str("<packet>")?,
            Value::Map(map) => out.write_str(&program.maps[*map].name)?,
            Value::Closure(_) => out.write_str("<function>")?,
            Value::Foreign(name) => out.write_str(name)?,
            Value::Vector(_) => {
                out.write_str("[")?;
                parts.extend(
                    value.items().flat_map(|item| [Word(", "), Piece::Value(item)]).skip(1),
                );
                parts.push(Word("]"));
            }
            Value::Tuple(items) => {
                out.write_str("(")?;
                parts
                    .extend(items.iter().flat_map(|item| [Word(", "), Piece::Value(item)]).skip(1));
                parts.push(Word(")"));
            }
            Value::Construct(id, fields) => {
                let constructor = &program.constructors[*id];
                if is_list(&constructor.name) {
                    parts = vec![Word("["), Elements("", value)];
                } else if let Some(names) = &program.data[constructor.data].field_names {
                    write!(out, "{} {{ ", constructor.name)?;
                    let field = |(name, value): (&'a String, _)| {
                        [Word(", "), Word(name), Word(" = "), Piece::Value(value)]
                    };
                    parts.extend(names.iter().zip(fields.iter()).flat_map(field).skip(1));
                    parts.push(Word(" }"));
                } else {
                    out.write_str(&constructor.name)?;
                    parts.extend(fields.iter().flat_map(|field| [Word(" "), Argument(field)]));
                }
            }
        },
    }
    Ok(parts)
}

fn is_list(constructor: &str) -> bool {
    matches!(constructor, "[]" | "::")
}

fn needs_parentheses(program: &Program, value: &Value) -> bool {
    match value {
        Value::Number(..) => value.exact() < 0,
        Value::Construct(id, fields) => {
            !fields.is_empty() && !is_list(&program.constructors[*id].name)
        }
        _ => false,
    }
}
