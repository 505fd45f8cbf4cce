//! The form that the tables share.

/// Declares an enum together with one row of facts for each member, so that neither can be added
/// without the other. It gives the enum `ALL` and `facts`.
macro_rules! table {
    (
        $(#[$meta:meta])*
        pub enum $name:ident: $facts:ty {
            $($(#[$member_meta:meta])* $member:ident => $row:expr,)+
        }
    ) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub enum $name {
            $($(#[$member_meta])* $member,)+
        }

        impl $name {
            pub const ALL: [Self; [$(Self::$member),+].len()] = [$(Self::$member),+];

            pub const fn facts(self) -> &'static $facts {
                match self {
                    $(Self::$member => const { &$row },)+
                }
            }
        }
    };
}

pub(crate) use table;
