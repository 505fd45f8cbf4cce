//! The types of generated programs.

use super::Name;
use std::rc::Rc;
use sysr_frontend::core::{MapKind, NumberType};

pub(crate) const NAT: Ty = Ty::Number(NumberType::Nat);
pub(crate) const U8: Ty = Ty::Number(NumberType::U8);
pub(crate) const U32: Ty = Ty::Number(NumberType::U32);
pub(crate) const U64: Ty = Ty::Number(NumberType::U64);

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Ty {
    Number(NumberType),
    Bool,
    /// A `Str` of this size.
    Text(u32),
    Buf(u32),
    /// With its length.
    Vector(u32, Rc<Ty>),
    Map(Rc<MapType>),
    Probe,
    Packet,
    Verdict,
    Tuple(Vec<Ty>),
    Function(Rc<(Ty, Ty)>),
    Option(Rc<Ty>),
    List(Rc<Ty>),
    Data(Rc<Data>),
    /// Within a [`Data`], that type.
    Itself,
}

/// With the key and the value as the primitives take them.
#[derive(PartialEq, Eq)]
pub(crate) struct MapType {
    pub kind: MapKind,
    pub key: Ty,
    pub value: Ty,
}

#[derive(PartialEq, Eq)]
pub(crate) struct Data {
    pub name: Name,
    /// The first does not hold [`Ty::Itself`].
    pub constructors: Vec<Constructor>,
    pub is_record: bool,
    /// For a record that the kernel fills.
    pub kernel_names: Option<KernelNames>,
}

#[derive(PartialEq, Eq)]
pub(crate) struct KernelNames {
    /// A tracepoint's record has none.
    pub structure: Option<&'static str>,
    pub fields: Vec<&'static str>,
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Constructor {
    pub name: Name,
    pub fields: Vec<Ty>,
}

impl Ty {
    pub(crate) const UNIT: Self = Self::Tuple(Vec::new());
    /// Of a literal that `Packet.matches` takes directly. No `Str` has this size, so it stays there.
    pub(crate) const BYTES: Self = Self::Text(0);

    pub(crate) fn function(
        parameters: impl IntoIterator<Item = Self, IntoIter: DoubleEndedIterator>,
        result: Self,
    ) -> Self {
        let arrow = |result, parameter| Self::Function(Rc::new((parameter, result)));
        parameters.into_iter().rfold(result, arrow)
    }

    pub(crate) fn arrow(&self) -> Option<(&Self, &Self)> {
        if let Self::Function(arrow) = self { Some((&arrow.0, &arrow.1)) } else { None }
    }

    pub(crate) fn number(&self) -> Option<NumberType> {
        if let Self::Number(number) = self { Some(*number) } else { None }
    }

    pub(crate) fn is_word(&self) -> bool {
        self.number().is_some_and(NumberType::is_word)
    }

    pub(crate) fn is_record(&self) -> bool {
        matches!(self, Self::Data(data) if data.is_record)
    }

    /// Empty for a type that is neither a variant nor a record.
    pub(crate) fn constructors(&self) -> Vec<Constructor> {
        let make = |name: &str, fields: &[&Self]| Constructor {
            name: name.into(),
            fields: fields.iter().map(|&field| field.clone()).collect(),
        };
        match self {
            Self::Verdict => ["Aborted", "Drop", "Pass", "Tx"].map(|name| make(name, &[])).into(),
            Self::Option(item) => vec![make("None", &[]), make("Some", &[item])],
            Self::List(item) => vec![make("[]", &[]), make("::", &[item, self])],
            Self::Data(data) => {
                let mut constructors = data.constructors.clone();
                let fields = constructors.iter_mut().flat_map(|made| &mut made.fields);
                fields.filter(|ty| **ty == Self::Itself).for_each(|ty| *ty = self.clone());
                constructors
            }
            _ => Vec::new(),
        }
    }

    /// Whether this type, or one that its values hold, passes the test.
    fn holds(&self, test: fn(&Self) -> bool) -> bool {
        test(self)
            || match self {
                Self::Tuple(items) => items.iter().any(|item| item.holds(test)),
                Self::Option(item) | Self::List(item) | Self::Vector(_, item) => item.holds(test),
                Self::Data(data) => (data.constructors.iter())
                    .any(|made| made.fields.iter().any(|field| field.holds(test))),
                _ => false,
            }
    }

    pub(crate) fn has_equality(&self) -> bool {
        !self
            .holds(|ty| matches!(ty, Self::Function(_) | Self::Packet | Self::Map(_) | Self::Probe))
    }

    pub(crate) fn fits_a_global(&self) -> bool {
        self.has_equality() && !self.holds(|ty| matches!(ty, Self::List(_) | Self::Itself))
    }

    pub(crate) fn takes_space(&self) -> bool {
        self.holds(|ty| !matches!(ty, Self::Tuple(_) | Self::Vector(..)) && !ty.is_record())
    }

    /// Whether the compiler may change its values in place.
    pub(crate) fn is_bulk(&self) -> bool {
        matches!(self, Self::Text(1..) | Self::Buf(_) | Self::Vector(..))
    }

    /// About how much space a value takes.
    pub(crate) fn rough_bytes(&self) -> u32 {
        match self {
            Self::Number(number) => number.bits() / 8,
            Self::Bool => 1,
            Self::Text(size) | Self::Buf(size) => *size,
            Self::Vector(length, item) => length * item.rough_bytes(),
            Self::Option(item) => 4 + item.rough_bytes(),
            Self::Tuple(items) => items.iter().map(Self::rough_bytes).sum(),
            Self::Data(data) => {
                let fields = data.constructors.iter().flat_map(|made| &made.fields);
                4 + fields.map(Self::rough_bytes).sum::<u32>()
            }
            _ => 8,
        }
    }

    pub(crate) fn is_recursive(&self) -> bool {
        self.constructors().iter().any(|made| made.fields.contains(self))
    }
}
