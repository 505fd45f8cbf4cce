//! Reads values, led by their types, from the text that [`Value::show`] and people write.

use crate::expectation::parse_number;
use crate::types::{Closed, Layer};
use crate::{Fields, Text, Value};
use sysr_frontend::core::{ConstructorId, Program, TypeId};

/// Reading recurses, so it goes no deeper than this.
const MAX_NESTING: u32 = 200;

/// An `Err` says what is wrong with the text.
type Result<T> = std::result::Result<T, String>;

pub(crate) fn read_value(program: &Program, ty: TypeId, text: &str) -> Result<Value> {
    Reader::whole(text, |reader| reader.value(&Closed::new(program, ty)))
}

/// `{KEY: VALUE, ...}`
pub(crate) fn read_entries(
    program: &Program,
    key: TypeId,
    value: TypeId,
    text: &str,
) -> Result<Vec<(Value, Value)>> {
    let entry = |reader: &mut Reader| {
        let key = reader.value(&Closed::new(program, key))?;
        reader.expect(":")?;
        Ok((key, reader.value(&Closed::new(program, value))?))
    };
    Reader::whole(text, |reader| reader.listed(["{", "}"], entry))
}

/// `[VALUE, ...]`
pub(crate) fn read_events(program: &Program, ty: TypeId, text: &str) -> Result<Vec<Value>> {
    let event = |reader: &mut Reader| reader.value(&Closed::new(program, ty));
    Reader::whole(text, |reader| reader.listed(["[", "]"], event))
}

#[derive(Clone, Copy)]
pub(crate) struct Reader<'t> {
    pub(crate) rest: &'t str,
    depth: u32,
}

impl<'t> Reader<'t> {
    pub(crate) fn whole<T>(text: &'t str, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let mut reader = Self { rest: text.trim(), depth: 0 };
        let found = read(&mut reader)?;
        if reader.rest.is_empty() { Ok(found) } else { Err(reader.wanted("nothing more")) }
    }

    pub(crate) fn wanted(&self, what: &str) -> String {
        match self.rest.chars().take(24).collect::<String>() {
            next if next.is_empty() => format!("expected {what} at the end"),
            next => format!("expected {what} at `{next}`"),
        }
    }

    pub(crate) fn eat(&mut self, symbol: &str) -> bool {
        self.rest.strip_prefix(symbol).map(|rest| self.rest = rest.trim_start()).is_some()
    }

    pub(crate) fn expect(&mut self, symbol: &str) -> Result<()> {
        if self.eat(symbol) { Ok(()) } else { Err(self.wanted(&format!("`{symbol}`"))) }
    }

    /// Takes a name or a number, if `meaning` finds one in it.
    pub(crate) fn word<T>(
        &mut self,
        what: &str,
        meaning: impl FnOnce(&str) -> Option<T>,
    ) -> Result<T> {
        let ends = |letter: char| !letter.is_alphanumeric() && !"_.-'".contains(letter);
        let (word, rest) = self.rest.split_at(self.rest.find(ends).unwrap_or(self.rest.len()));
        let found = meaning(word).ok_or_else(|| self.wanted(what))?;
        self.rest = rest.trim_start();
        Ok(found)
    }

    pub(crate) fn listed<T>(
        &mut self,
        [open, close]: [&str; 2],
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.expect(open)?;
        let mut items = Vec::new();
        while !self.eat(close) {
            items.push(item(self)?);
            if !self.rest.starts_with(close) && !self.eat(",") {
                return Err(self.wanted(&format!("`,` or `{close}`")));
            }
        }
        Ok(items)
    }

    fn value(&mut self, ty: &Closed) -> Result<Value> {
        if self.depth == MAX_NESTING {
            return Err(format!("a value may nest only {MAX_NESTING} deep"));
        }
        self.depth += 1;
        let value = match ty.layer() {
            Layer::Tuple(types) => self.tuple(&types),
            _ if self.eat("(") => self.value(ty).and_then(|value| self.expect(")").map(|()| value)),
            Layer::Number(number) if self.rest.starts_with('\'') => match self.quoted('\'')?[..] {
                [byte] => Ok(Value::Number(number, byte.into())),
                _ => Err("a character must be one byte".into()),
            },
            Layer::Number(number) => {
                let what = format!("a number that fits `{}`", number.name());
                self.word(&what, |word| Value::number(number, parse_number(word)?))
            }
            Layer::Bool => {
                self.word("`true` or `false`", |word| word.parse().ok().map(Value::Bool))
            }
            Layer::Str(size) => match self.quoted('"')? {
                bytes if bytes.len() < size as usize && !bytes.contains(&0) => {
                    Ok(Value::Text(Text::new(&bytes)))
                }
                _ => {
                    Err(format!("a `Str {size}` holds up to {} bytes, none of them zero", size - 1))
                }
            },
            Layer::Buf(size) => match self.quoted('"')? {
                bytes if bytes.len() <= size as usize => Ok(Value::buf(size, &bytes)),
                _ => Err(format!("a `Buf {size}` holds up to {size} bytes")),
            },
            Layer::Vec(length, item) => match self.listed(["[", "]"], |this| this.value(&item))? {
                items if items.len() == length as usize => Ok(Value::vector(&items)),
                items => Err(format!("expected {length} items, found {}", items.len())),
            },
            Layer::Data(data, constructors) => {
                self.data(ty.program, data.field_names.as_deref(), &constructors)
            }
            Layer::Opaque => Err("a value of this type cannot be written down".into()),
        };
        self.depth -= 1;
        value
    }

    fn tuple(&mut self, types: &[Closed]) -> Result<Value> {
        let (mut left, count) = (types.iter(), types.len());
        let miscounted = || format!("expected a tuple of {count} values");
        let items =
            self.listed(["(", ")"], |this| this.value(left.next().ok_or_else(miscounted)?))?;
        if items.len() == count { Ok(Value::Tuple(Fields::new(items))) } else { Err(miscounted()) }
    }

    fn data(
        &mut self,
        program: &Program,
        field_names: Option<&[String]>,
        constructors: &[(ConstructorId, Vec<Closed>)],
    ) -> Result<Value> {
        let name = |id: &ConstructorId| &*program.constructors[*id].name;
        if let [(nil, _), (cons, parts)] = constructors
            && name(nil) == "[]"
        {
            let items = self.listed(["[", "]"], |this| this.value(&parts[0]))?;
            let prepend = |tail, head| Value::Construct(*cons, Fields::new([head, tail]));
            return Ok(items.into_iter().rfold(Value::Construct(*nil, Fields::new([])), prepend));
        }
        let names: Vec<_> = constructors.iter().map(|(id, _)| format!("`{}`", name(id))).collect();
        let (id, types) = self.word(&names.join(" or "), |word| {
            constructors.iter().find(|(id, _)| name(id) == word)
        })?;
        let fields = match field_names {
            Some(names) => self.record(names, types)?,
            None => types.iter().map(|ty| self.value(ty)).collect::<Result<_>>()?,
        };
        Ok(Value::Construct(*id, Fields::new(fields)))
    }

    /// The fields may come in any order.
    fn record(&mut self, names: &[String], types: &[Closed]) -> Result<Vec<Value>> {
        let mut fields = vec![None; names.len()];
        self.listed(["{", "}"], |this| {
            let unset = |word: &str| {
                names.iter().position(|name| name == word).filter(|&at| fields[at].is_none())
            };
            let at = this.word("another of the record's fields", unset)?;
            this.expect("=")?;
            fields[at] = Some(this.value(&types[at])?);
            Ok(())
        })?;
        let given = |(field, name): (Option<Value>, _)| {
            field.ok_or_else(|| format!("the field `{name}` is missing"))
        };
        fields.into_iter().zip(names).map(given).collect()
    }

    pub(crate) fn quoted(&mut self, quote: char) -> Result<Vec<u8>> {
        let inside = self.rest.strip_prefix(quote).ok_or_else(|| self.wanted("a string"))?;
        let (mut rest, mut bytes) = (inside.as_bytes(), Vec::new());
        let hex = |digits: [u8; 2]| {
            digits
                .iter()
                .try_fold(0, |high, &low| Some(high * 16 + char::from(low).to_digit(16)? as u8))
        };
        loop {
            let (byte, length) = match *rest {
                [] => return Err(self.wanted("a closing quote")),
                [last, ..] if char::from(last) == quote => break,
                [b'\\', b'x', high, low, ..] => (hex([high, low]), 4),
                [b'\\', letter, ..] => {
                    let known = b"nrt0\\'\"".iter().position(|&known| known == letter);
                    (known.map(|at| b"\n\r\t\0\\'\""[at]), 2)
                }
                [plain, ..] => (Some(plain), 1),
            };
            bytes.push(byte.ok_or_else(|| self.wanted("only known escapes"))?);
            rest = &rest[length..];
        }
        self.rest = inside[inside.len() - rest.len() + 1..].trim_start();
        Ok(bytes)
    }
}
