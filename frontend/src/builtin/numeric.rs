//! The functions on numbers that need no module's name. Each stands for a few operators.

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Numeric {
    Min,
    Max,
    RotateLeft,
    RotateRight,
}

impl Numeric {
    pub(crate) const ALL: [Self; 4] = [Self::Min, Self::Max, Self::RotateLeft, Self::RotateRight];

    pub(crate) fn find(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|function| function.name() == name)
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Min => "min",
            Self::Max => "max",
            Self::RotateLeft => "rotl",
            Self::RotateRight => "rotr",
        }
    }

    pub(crate) fn is_for_words(self) -> bool {
        matches!(self, Self::RotateLeft | Self::RotateRight)
    }

    pub(crate) fn parameters(self) -> &'static str {
        if self.is_for_words() { "x n" } else { "a b" }
    }

    pub(crate) fn shown_type(self) -> String {
        [if self.is_for_words() { "'word" } else { "'number" }; 3].join(" -> ")
    }

    pub(crate) fn documentation(self) -> &'static str {
        match self {
            Self::Min => "Gives the lesser.",
            Self::Max => "Gives the greater.",
            Self::RotateLeft => "Rotates `x` left by `n` bits, modulo its width.",
            Self::RotateRight => "Rotates `x` right by `n` bits, modulo its width.",
        }
    }
}
