//! The values that globals, maps and events hold, and how they are written.

use std::fmt;
use std::sync::Arc;

use serde::{Serialize, Serializer};

use crate::ScalarValue;

/// Prints in the language's own syntax. In JSON a tuple or a vector is an array, a record an object, and a
/// constructor its name, or with fields `{"Name": [fields]}`. Values of one type are ordered part
/// by part.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Datum {
    Number(i128),
    Bool(bool),
    /// A `Str` without its zeros, or the bytes that a `Buf` has in use.
    Text(Vec<u8>),
    Vector(Vec<Datum>),
    /// `()` is the empty one.
    Tuple(Vec<Datum>),
    Record {
        name: Arc<str>,
        fields: Vec<(Arc<str>, Datum)>,
    },
    /// `position` is the constructor's, in its type.
    Variant {
        position: usize,
        name: Arc<str>,
        fields: Vec<Datum>,
    },
}

impl From<ScalarValue> for Datum {
    fn from(value: ScalarValue) -> Self {
        match value {
            ScalarValue::Number(number) => Self::Number(number),
            ScalarValue::Bool(truth) => Self::Bool(truth),
            ScalarValue::Unit => Self::Tuple(Vec::new()),
        }
    }
}

impl Datum {
    fn needs_parentheses(&self) -> bool {
        match self {
            Self::Number(number) => *number < 0,
            Self::Record { .. } => true,
            Self::Variant { fields, .. } => !fields.is_empty(),
            Self::Bool(_) | Self::Text(_) | Self::Tuple(_) | Self::Vector(_) => false,
        }
    }
}

impl fmt::Display for Datum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let comma = |index| if index == 0 { "" } else { ", " };
        match self {
            Self::Number(number) => write!(f, "{number}"),
            Self::Bool(truth) => write!(f, "{truth}"),
            Self::Text(bytes) => write!(f, "\"{}\"", bytes.escape_ascii()),
            Self::Tuple(items) | Self::Vector(items) => {
                let [open, close] = if let Self::Tuple(_) = self { ["(", ")"] } else { ["[", "]"] };
                f.write_str(open)?;
                for (index, item) in items.iter().enumerate() {
                    write!(f, "{}{item}", comma(index))?;
                }
                f.write_str(close)
            }
            Self::Record { name, fields } => {
                write!(f, "{name} {{ ")?;
                for (index, (name, value)) in fields.iter().enumerate() {
                    write!(f, "{}{name} = {value}", comma(index))?;
                }
                f.write_str(" }")
            }
            Self::Variant { name, fields, .. } => {
                f.write_str(name)?;
                fields.iter().try_for_each(|field| match field.needs_parentheses() {
                    true => write!(f, " ({field})"),
                    false => write!(f, " {field}"),
                })
            }
        }
    }
}

impl Serialize for Datum {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Number(number) => to.serialize_i128(*number),
            Self::Bool(truth) => to.serialize_bool(*truth),
            // JSON has no way to hold a byte that is not UTF-8, so it is spelled out as `\xff`.
            Self::Text(bytes) => to.collect_str(&fmt::from_fn(|f| {
                bytes.utf8_chunks().try_for_each(|chunk| {
                    write!(f, "{}{}", chunk.valid(), chunk.invalid().escape_ascii())
                })
            })),
            Self::Tuple(items) | Self::Vector(items) => to.collect_seq(items),
            Self::Record { fields, .. } => {
                to.collect_map(fields.iter().map(|(name, value)| (&**name, value)))
            }
            Self::Variant { name, fields, .. } if fields.is_empty() => to.serialize_str(name),
            Self::Variant { name, fields, .. } => to.collect_map([(&**name, fields)]),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Datum;

    #[test]
    fn any_bytes_are_escaped_in_both_forms() {
        let text = Datum::Text(b"a\"\\\n\x1b\xc3\xa9\xff".into());
        assert_eq!(text.to_string(), r#""a\"\\\n\x1b\xc3\xa9\xff""#);
        assert_eq!(serde_json::to_string(&text).unwrap(), r#""a\"\\\n\u001bé\\xff""#);
    }
}
