//! Reads a value in the language's own syntax, as bytes of a known type.

use std::net::{Ipv4Addr, Ipv6Addr};

use super::types::{Field, Type, TypeId, Types};
use crate::{Scalar, ScalarValue};

/// The length that starts a prefix map's key, in bytes.
pub(crate) const PREFIX_LENGTH_SIZE: usize = 4;

/// An error is a phrase that says what is wrong.
type Parsed<T = ()> = Result<T, String>;

impl Types {
    /// A string that is the whole value may be written without quotes.
    pub(crate) fn parse(&self, ty: TypeId, text: &str) -> Parsed<Vec<u8>> {
        let mut bytes = vec![0; self[ty].size()];
        if matches!(self[ty], Type::Str { .. }) && !text.starts_with('"') {
            store_text(text.as_bytes(), &mut bytes)?;
            return Ok(bytes);
        }
        if let Type::Buf { room, .. } = self[ty]
            && !text.starts_with('"')
        {
            store_buf(text.as_bytes(), room, &mut bytes)?;
            return Ok(bytes);
        }
        let mut parser = Parser { types: self, rest: text };
        parser.value(ty, &mut bytes)?;
        match parser.rest.trim() {
            "" => Ok(bytes),
            extra => Err(format!("`{extra}` follows the value")),
        }
    }

    /// An address alone stands for all of its bits, and a string for those of its text.
    pub(crate) fn parse_prefix(&self, ty: TypeId, text: &str) -> Parsed<Vec<u8>> {
        let [_, address] = self[ty].fields()[..] else { return self.parse(ty, text) };
        let is_text = matches!(self[address.ty], Type::Str { .. });
        let all_bits = 8 * self[address.ty].size() as u32;
        let mut key = self.parse(ty, text).or_else(|problem| {
            if is_text && text.starts_with('(') {
                return Err(problem);
            }
            let alone = self.parse(address.ty, text).map_err(|_| problem)?;
            let letters = alone.iter().take_while(|&&byte| byte != 0).count() as u32;
            let mut key = vec![0; self[ty].size()];
            key[address.offset..][..alone.len()].copy_from_slice(&alone);
            let bits = if is_text { 8 * letters } else { all_bits };
            key[..PREFIX_LENGTH_SIZE].copy_from_slice(&bits.to_le_bytes());
            Ok(key)
        })?;
        if let Some(bits) = key.first_chunk_mut::<PREFIX_LENGTH_SIZE>() {
            *bits = u32::from_le_bytes(*bits).min(all_bits).to_le_bytes();
        }
        Ok(key)
    }

    /// Spreads an address over a word or a tuple of words, high bits first. `None` unless they
    /// have exactly its size.
    fn store_address(&self, ty: TypeId, address: &[u8], bytes: &mut [u8]) -> Option<()> {
        match &self[ty] {
            Type::Tuple { fields, .. } => {
                let mut rest = address;
                for field in fields {
                    let part = rest.split_off(..self[field.ty].size())?;
                    self.store_address(field.ty, part, &mut bytes[field.offset..])?;
                }
                return rest.is_empty().then_some(());
            }
            word if word.size() != address.len() => return None,
            &Type::Vector { item, .. }
                if matches!(self[item], Type::Scalar { name: Scalar::U8 }) =>
            {
                bytes[..address.len()].copy_from_slice(address)
            }
            Type::BigEndian { .. } => bytes[..address.len()].copy_from_slice(address),
            Type::Scalar { name: Scalar::U8 | Scalar::U16 | Scalar::U32 | Scalar::U64 } => {
                bytes[..address.len()].copy_from_slice(address);
                bytes[..address.len()].reverse();
            }
            _ => return None,
        }
        Some(())
    }
}

struct Parser<'a> {
    types: &'a Types,
    rest: &'a str,
}

impl<'a> Parser<'a> {
    fn value(&mut self, ty: TypeId, bytes: &mut [u8]) -> Parsed {
        let types = self.types;
        let bytes = &mut bytes[..types[ty].size()];
        let mut parentheses = 0;
        let has_its_own = matches!(types[ty], Type::Tuple { .. }) || bytes.is_empty();
        while !has_its_own && self.eat("(") {
            parentheses += 1;
        }
        match &types[ty] {
            _ if self.address(ty, bytes)? => {}
            Type::Scalar { name } => self.scalar(*name, bytes)?,
            Type::BigEndian { name } => {
                self.scalar(*name, bytes)?;
                bytes.reverse();
            }
            Type::Str { .. } => store_text(&self.quoted('"')?, bytes)?,
            Type::Buf { room, .. } => store_buf(&self.quoted('"')?, *room, bytes)?,
            &Type::Vector { length, item, .. } => {
                self.expect("[")?;
                for index in 0..length {
                    if self.eat("]") {
                        return Err(format!("expected {length} items, found {index}"));
                    }
                    self.expect(if index == 0 { "" } else { "," })?;
                    self.value(item, &mut bytes[index * types[item].size()..])?;
                }
                self.eat(",");
                self.expect("]").map_err(|problem| format!("after {length} items, {problem}"))?;
            }
            Type::Tuple { fields, .. } => {
                self.expect("(")?;
                for (index, field) in fields.iter().enumerate() {
                    self.expect(if index == 0 { "" } else { "," })?;
                    self.field(field, bytes)?;
                }
                self.expect(")")?;
            }
            Type::Record { name, fields, .. } => self.record(name, fields, bytes)?,
            Type::Variant { constructors, .. } => {
                let found = constructors.iter().position(|each| *each.name == *self.word());
                let names: Vec<_> = constructors.iter().map(|each| &*each.name).collect();
                let position =
                    found.ok_or_else(|| self.expected(&format!("`{}`", names.join("` or `"))))?;
                self.eat(names[position]);
                bytes[..4].copy_from_slice(&(position as u32).to_le_bytes());
                constructors[position]
                    .fields
                    .iter()
                    .try_for_each(|each| self.field(each, bytes))?;
            }
        }
        (0..parentheses).try_for_each(|_| self.expect(")"))
    }

    fn field(&mut self, field: &Field, owner: &mut [u8]) -> Parsed {
        self.value(field.ty, &mut owner[field.offset..])
    }

    /// The record's name may be left out, and its fields come in any order.
    fn record(&mut self, name: &str, fields: &[Field], bytes: &mut [u8]) -> Parsed {
        self.eat(name);
        self.expect("{")?;
        let mut missing: Vec<_> = fields.iter().collect();
        while let Some(first) = missing.first() {
            let found = missing.iter().position(|field| *field.name == *self.word());
            let found = found.ok_or_else(|| self.expected(&format!("field `{}`", first.name)))?;
            let field = missing.remove(found);
            self.eat(&field.name);
            self.expect("=")?;
            self.field(field, bytes)?;
            self.eat(",");
        }
        self.expect("}")
    }

    fn scalar(&mut self, scalar: Scalar, bytes: &mut [u8]) -> Parsed {
        if scalar == Scalar::Unit {
            return self.expect("(").and_then(|()| self.expect(")"));
        }
        let wrong = self.expected(&format!("a value of type `{scalar}`"));
        let value = if self.rest.trim_start().starts_with('\'') {
            <[u8; 1]>::try_from(self.quoted('\'')?)
                .ok()
                .map(|[byte]| ScalarValue::Number(byte.into()))
        } else {
            let word = self.word();
            self.eat(word);
            word.parse()
                .map(ScalarValue::Bool)
                .ok()
                .or_else(|| number(word).map(ScalarValue::Number))
        };
        let word = value.and_then(|value| value.encode(scalar)).ok_or(wrong)?;
        bytes.copy_from_slice(&word.to_le_bytes()[..bytes.len()]);
        Ok(())
    }

    /// Takes an IP address if one comes next. With `/bits` it is the pair of those and itself.
    fn address(&mut self, ty: TypeId, bytes: &mut [u8]) -> Parsed<bool> {
        let (word, types) = (self.word(), self.types);
        let (text, bits) = word.split_once('/').map_or((word, None), |(a, b)| (a, Some(b)));
        let address = match (text.parse::<Ipv4Addr>(), text.parse::<Ipv6Addr>()) {
            (Ok(address), _) => address.octets().to_vec(),
            (_, Ok(address)) => address.octets().to_vec(),
            _ => return Ok(false),
        };
        let stored = match (bits, &types[ty].fields()[..]) {
            (None, _) => types.store_address(ty, &address, bytes),
            (Some(bits), [length, rest]) if matches!(types[ty], Type::Tuple { .. }) => {
                if !bits.parse().is_ok_and(|bits: usize| bits <= 8 * address.len()) {
                    return Err(format!("`{word}` needs a length from 0 to {}", 8 * address.len()));
                }
                Parser { types, rest: bits }.field(length, bytes)?;
                types.store_address(rest.ty, &address, &mut bytes[rest.offset..])
            }
            _ => None,
        };
        stored.ok_or_else(|| format!("`{word}` does not fit the type `{}`", types.name(ty)))?;
        Ok(self.eat(word))
    }

    fn quoted(&mut self, quote: char) -> Parsed<Vec<u8>> {
        self.expect(&quote.to_string())?;
        let mut text = Vec::new();
        loop {
            let end = self.rest.find([quote, '\\']).ok_or("a quote is not closed")?;
            text.extend(&self.rest.as_bytes()[..end]);
            let (is_escape, rest) = (self.rest[end..].starts_with('\\'), &self.rest[end + 1..]);
            if !is_escape {
                self.rest = rest;
                return Ok(text);
            }
            let (byte, length) = escape(rest)
                .ok_or(r#"the escapes are \n \r \t \0 \\ \' \" and \x with two hex digits"#)?;
            text.push(byte);
            self.rest = &rest[length..];
        }
    }

    /// The name, number or address that comes next, which stays unread.
    fn word(&self) -> &'a str {
        let is_part = |letter: char| letter.is_alphanumeric() || "_.:/-'".contains(letter);
        self.rest.trim_start().split(|letter| !is_part(letter)).next().unwrap_or_default()
    }

    fn eat(&mut self, token: &str) -> bool {
        self.rest.trim_start().strip_prefix(token).map(|rest| self.rest = rest).is_some()
    }

    fn expect(&mut self, token: &str) -> Parsed {
        if self.eat(token) { Ok(()) } else { Err(self.expected(&format!("`{token}`"))) }
    }

    fn expected(&self, what: &str) -> String {
        match (self.word(), self.rest.trim_start().chars().next()) {
            (_, None) => format!("expected {what}, found nothing"),
            ("", Some(letter)) => format!("expected {what}, found `{letter}`"),
            (word, _) => format!("expected {what}, found `{word}`"),
        }
    }
}

fn number(word: &str) -> Option<i128> {
    let (sign, digits) = word.strip_prefix('-').map_or((1, word), |digits| (-1, digits));
    let (radix, digits) = digits.strip_prefix("0x").map_or((10, digits), |digits| (16, digits));
    Some(sign * i128::from(u64::from_str_radix(&digits.replace('_', ""), radix).ok()?))
}

/// The byte that the text after a backslash stands for, and how long that text is.
fn escape(text: &str) -> Option<(u8, usize)> {
    let letter = text.bytes().next()?;
    if letter == b'x' {
        let digits = text.get(1..3).filter(|digits| !digits.starts_with('+'))?;
        return Some((u8::from_str_radix(digits, 16).ok()?, 3));
    }
    let position = br#"nrt0\'""#.iter().position(|&each| each == letter)?;
    Some((b"\n\r\t\0\\'\""[position], 1))
}

fn store_buf(given: &[u8], room: usize, bytes: &mut [u8]) -> Parsed {
    if given.len() > room {
        return Err(format!("a `Buf {room}` holds {room} bytes, not {}", given.len()));
    }
    let (length, rest) = bytes.split_at_mut(super::types::LENGTH_SIZE);
    length.copy_from_slice(&(given.len() as u32).to_le_bytes());
    rest[..given.len()].copy_from_slice(given);
    Ok(())
}

fn store_text(text: &[u8], bytes: &mut [u8]) -> Parsed {
    let size = bytes.len();
    if text.contains(&0) {
        return Err("a string cannot hold a zero byte".into());
    }
    if text.len() >= size {
        let (most, given) = (size.saturating_sub(1), text.len());
        return Err(format!("a `Str {size}` holds {most} bytes of text, not {given}"));
    }
    bytes[..text.len()].copy_from_slice(text);
    Ok(())
}
