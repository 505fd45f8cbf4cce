//! The values that `main` takes and returns.

use std::fmt;

use crate::Scalar;

/// Prints in the language's own syntax.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScalarValue {
    Number(i128),
    Bool(bool),
    Unit,
}

impl ScalarValue {
    /// The word that stands for this value, if it has that type.
    pub(crate) fn encode(self, ty: Scalar) -> Option<u64> {
        let word = match self {
            Self::Number(number) => number as u64,
            Self::Bool(truth) => truth.into(),
            Self::Unit => 0,
        };
        (Self::decode(ty, &word.to_le_bytes()) == self).then_some(word)
    }

    /// Reads the first [`Scalar::size`] bytes.
    pub(crate) fn decode(ty: Scalar, bytes: &[u8]) -> Self {
        let mut word = [0; 8];
        word[..ty.size()].copy_from_slice(&bytes[..ty.size()]);
        match ty {
            Scalar::Unit => Self::Unit,
            Scalar::Bool => Self::Bool(word[0] != 0),
            Scalar::Int => Self::Number(i64::from_le_bytes(word).into()),
            _ => Self::Number(u64::from_le_bytes(word).into()),
        }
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
                [least - 1, least, most, most + 1].map(|n| ScalarValue::Number(n).encode(scalar));
            assert_eq!(encoded, [None, Some(least as u64), Some(most as u64), None], "{scalar}");
            assert_eq!(ScalarValue::Bool(true).encode(scalar), None);
        }
        assert_eq!(ScalarValue::Number(1).encode(Scalar::Bool), None);
        assert_eq!(ScalarValue::Bool(true).encode(Scalar::Bool), Some(1));
    }
}
