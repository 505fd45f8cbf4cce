//! The values that `main` takes and returns.

use std::fmt;

use serde::Deserialize;

/// A type that fits one 64-bit word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Scalar {
    Nat,
    Int,
    U8,
    U16,
    U32,
    U64,
    Bool,
    Unit,
}

/// Prints in the language's own syntax.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScalarValue {
    Number(i128),
    Bool(bool),
    Unit,
}

impl Scalar {
    /// In bytes, as part of a global.
    pub(crate) fn size(self) -> usize {
        match self {
            Self::Unit => 0,
            Self::U8 | Self::Bool => 1,
            Self::U16 => 2,
            Self::U32 => 4,
            Self::Nat | Self::Int | Self::U64 => 8,
        }
    }

    /// The word that stands for a value, if the value has this type.
    pub(crate) fn encode(self, value: ScalarValue) -> Option<u64> {
        let word = match value {
            ScalarValue::Number(number) => number as u64,
            ScalarValue::Bool(truth) => truth.into(),
            ScalarValue::Unit => 0,
        };
        (self.decode(&word.to_le_bytes()) == value).then_some(word)
    }

    /// Reads the first [`Self::size`] bytes.
    pub(crate) fn decode(self, bytes: &[u8]) -> ScalarValue {
        let mut word = [0; 8];
        word[..self.size()].copy_from_slice(&bytes[..self.size()]);
        match self {
            Self::Unit => ScalarValue::Unit,
            Self::Bool => ScalarValue::Bool(word[0] != 0),
            Self::Int => ScalarValue::Number(i64::from_le_bytes(word).into()),
            _ => ScalarValue::Number(u64::from_le_bytes(word).into()),
        }
    }
}

impl fmt::Display for Scalar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

impl fmt::Display for ScalarValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Bool(truth) => truth.fmt(f),
            Self::Unit => f.pad("()"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_type_holds_exactly_its_range() {
        let ranges = [
            (Scalar::U8, 0, 0xff),
            (Scalar::U16, 0, 0xffff),
            (Scalar::U32, 0, 0xffff_ffff),
            (Scalar::U64, 0, u64::MAX.into()),
            (Scalar::Nat, 0, u64::MAX.into()),
            (Scalar::Int, i64::MIN.into(), i64::MAX.into()),
        ];
        for (scalar, least, most) in ranges {
            let encoded =
                [least - 1, least, most, most + 1].map(|n| scalar.encode(ScalarValue::Number(n)));
            assert_eq!(encoded, [None, Some(least as u64), Some(most as u64), None], "{scalar}");
            assert_eq!(scalar.encode(ScalarValue::Bool(true)), None);
        }
        assert_eq!(Scalar::Bool.encode(ScalarValue::Number(1)), None);
        assert_eq!(Scalar::Bool.encode(ScalarValue::Bool(true)), Some(1));
    }
}
