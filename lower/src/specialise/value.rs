//! Values as the specialiser sees them: compile-time trees with run-time leaves.

use crate::build::{Builder, SHORT_COPY};
use crate::graph::{BlockId, Region, Term};
use crate::storage::Storage;
use cranelift_entity::{EntityRef, PrimaryMap, entity_impl};
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;
use std::hash::{BuildHasher, Hash};
use std::rc::Rc;
use std::sync::Arc;
use sysr_analysis::{Functions, Rank};
use sysr_frontend::core::{ConstructorId, ExprId, GroupId, MapId, Program};

/// What the group's names mean in the last body of a level.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Floor {
    OutOfFuel,
    /// The level lies in a band, which hands the call back to its caller.
    Yield,
}

/// Tells apart the uses of one group. It is a hash, so that it is the same in every attempt. Two uses
/// with the same one are planned together, which changes no meaning.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Instance(u32);

impl Instance {
    /// The group has been named from outside, and has not had all of its arguments yet.
    pub(super) const UNCALLED: Self = Self(0);

    pub(super) fn of(marks: &impl Hash) -> Self {
        Self((FxBuildHasher.hash_one(marks) as u32).max(1))
    }

    /// For a use that lies inside this one and looks like it.
    pub(super) fn nested(self) -> Self {
        Self(self.0.wrapping_add(1).max(1))
    }
}

/// One level of System L.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Level {
    pub(super) group: GroupId,
    pub(super) instance: Instance,
    /// This body and those below it. Zero only for a call that a band hands back.
    pub(super) bodies: u64,
    pub(super) floor: Floor,
}

impl Level {
    pub(super) fn reach(self, functions: &Functions) -> Reach {
        let rank = functions.group(self.group).rank;
        (self.instance != Instance::UNCALLED).then_some((rank, self.instance, self.bodies))
    }

    pub(super) fn below(self) -> Option<Self> {
        let exists = self.bodies > 1 || self.floor == Floor::Yield;
        exists.then(|| Self { bodies: self.bodies - 1, ..self })
    }
}

/// A closure without its values. Its fields are a tuple of the captures, then the arguments so far.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Code {
    pub(super) function: ExprId,
    /// Its own level, if it is a member of a group and its name has been evaluated.
    pub(super) level: Option<Level>,
    /// The level of the definition around it, if it names that group.
    pub(super) enclosing: Option<Level>,
    pub(super) applied: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Head {
    Constructor(ConstructorId),
    Tuple(usize),
    Text(Rc<[u8]>),
    /// The bytes of a `Buf` that are known, with its room.
    BufLiteral(Rc<[u8]>, u32),
    /// A string or a `Buf` in a buffer. Its fields are that buffer, its length, and if it has headroom,
    /// where its bytes start.
    Bytes(Room),
    /// What `Packet.of_buf` makes of the `Buf` that is its field.
    BufPacket,
    Vector(Vector),
    Map(MapId),
    Closure(Code),
    /// Wraps a number that shares a place with trees, as the captures of polymorphic closures can.
    Number,
}

/// The most bytes that a string or a `Buf` can have, and how they lie in their buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Room {
    pub(super) bytes: u32,
    pub(super) has_headroom: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Vector {
    pub(super) length: u32,
    /// Unset if the items cannot be stored, or if no type has said how.
    pub(super) item: Option<Arc<Storage>>,
    pub(super) holding: Holding,
}

/// Where a vector's items are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Holding {
    /// They are its fields.
    Items,
    /// In this tree of tuples. It has no fields.
    Table(Partial),
    /// In this region. Its field is their position there.
    View(Region),
    /// In the buffer that is its field.
    Rows,
}

impl Room {
    /// With a final zero, and the slack that short copies run over into.
    pub(super) fn buffer_bytes(self) -> u32 {
        ((self.bytes << u32::from(self.has_headroom)) + 1).next_multiple_of(8) + SHORT_COPY
    }
}

impl Vector {
    pub(super) fn item_bytes(&self) -> u64 {
        u64::from(self.length) * u64::from(self.item.as_ref().map_or(0, |item| item.size))
    }

    pub(super) fn buffer_bytes(&self) -> u32 {
        self.item_bytes().next_multiple_of(8) as u32
    }
}

impl Head {
    /// The size of the buffer that its first field is, if it is one.
    pub(super) fn buffer_bytes(&self) -> Option<u32> {
        match self {
            Self::Bytes(room) => Some(room.buffer_bytes()),
            Self::Vector(vector) if vector.holding == Holding::Rows => Some(vector.buffer_bytes()),
            _ => None,
        }
    }
}

/// Names a [`Head`]. Its number is also the run-time tag, so tags merge without translation.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Key(u32);
entity_impl!(Key, "key");

impl Key {
    pub(super) fn of(constructor: ConstructorId) -> Self {
        Self::new(constructor.index())
    }

    pub(super) fn tag(self) -> Term {
        Term::constant(self.0.into())
    }
}

/// The highest level that calling into a value can lead to.
pub(super) type Reach = Option<(Rank, Instance, u64)>;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct TreeId(u32);
entity_impl!(TreeId, "tree");

/// Numbers and `bool` are terms. The hook's packet needs no representation, so it is `unit`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Partial {
    Number(Term),
    Tree(TreeId),
}

impl Partial {
    pub(super) const UNIT: Self = Self::Tree(TreeId(0));

    pub(super) fn flag(holds: bool) -> Self {
        Self::Number(Term::constant(holds.into()))
    }
}

pub(super) type Fields = SmallVec<[Partial; 4]>;

/// One thing that a tree may be.
#[derive(Clone, Copy)]
pub(super) struct Case {
    pub(super) key: Key,
    start: u32,
    end: u32,
}

impl Case {
    /// Different for each case that has fields.
    pub(super) fn identity(self) -> u32 {
        self.start
    }
}

struct Tree {
    /// Which case it is.
    tag: Term,
    cases: SmallVec<[Case; 1]>,
    reach: Reach,
    /// How many closures lie inside one another in it, up to a small limit.
    closure_depth: u8,
    /// Whether it has no run-time leaves.
    fixed: bool,
}

pub(super) struct Store {
    heads: PrimaryMap<Key, (Head, Reach)>,
    keys: FxHashMap<Head, Key>,
    trees: PrimaryMap<TreeId, Tree>,
    fields: Vec<Partial>,
}

impl Store {
    pub(super) fn new(program: &Program) -> Self {
        let heads = program.constructors.keys().map(|id| (Head::Constructor(id), None)).collect();
        let mut store = Self {
            heads,
            keys: FxHashMap::default(),
            trees: PrimaryMap::new(),
            fields: Vec::new(),
        };
        let unit = store.key(Head::Tuple(0), None);
        store.construct(unit, &[]);
        store
    }

    /// For any head but a constructor, whose key is [`Key::of`].
    pub(super) fn key(&mut self, head: Head, reach: Reach) -> Key {
        *self.keys.entry(head).or_insert_with_key(|head| self.heads.push((head.clone(), reach)))
    }

    pub(super) fn head(&self, key: Key) -> &Head {
        &self.heads[key].0
    }

    pub(super) fn code(&self, case: Case) -> Option<Code> {
        match self.head(case.key) {
            Head::Closure(code) => Some(*code),
            _ => None,
        }
    }

    pub(super) fn case(&mut self, key: Key, fields: &[Partial]) -> Case {
        let start = self.fields.len() as u32;
        self.fields.extend_from_slice(fields);
        Case { key, start, end: self.fields.len() as u32 }
    }

    /// The cases are in ascending order of key.
    pub(super) fn tree(&mut self, tag: Term, cases: SmallVec<[Case; 1]>) -> Partial {
        let tag = if let [only] = cases[..] { only.key.tag() } else { tag };
        let reach = cases.iter().map(|&case| self.case_reach(case)).max().flatten();
        let fixed = matches!(cases[..], [only] if self.fields(only).iter().all(|&field| self.is_fixed(field)));
        // What a view holds is not known, wherever it lies.
        let fixed = fixed
            && !matches!(
                self.head(cases[0].key),
                Head::Vector(Vector { holding: Holding::View(_), .. })
            );
        let depth_of = |&case: &Case| {
            let inside =
                self.fields(case).iter().map(|&field| self.closure_depth(field)).max().unwrap_or(0);
            inside.saturating_add(self.code(case).is_some().into())
        };
        let closure_depth = cases.iter().map(depth_of).max().unwrap_or(0);
        Partial::Tree(self.trees.push(Tree { tag, cases, reach, closure_depth, fixed }))
    }

    pub(super) fn construct(&mut self, key: Key, fields: &[Partial]) -> Partial {
        let case = self.case(key, fields);
        self.tree(key.tag(), [case].into())
    }

    pub(super) fn tuple(&mut self, fields: &[Partial]) -> Partial {
        if fields.is_empty() {
            return Partial::UNIT;
        }
        let key = self.key(Head::Tuple(fields.len()), None);
        self.construct(key, fields)
    }

    pub(super) fn literal(&mut self, bytes: &[u8]) -> Partial {
        let key = self.key(Head::Text(bytes.into()), None);
        self.construct(key, &[])
    }

    pub(super) fn closure(
        &mut self,
        code: Code,
        fields: &[Partial],
        functions: &Functions,
    ) -> Partial {
        let levels = code.level.into_iter().chain(code.enclosing);
        let key =
            self.key(Head::Closure(code), levels.filter_map(|level| level.reach(functions)).max());
        self.construct(key, fields)
    }

    pub(super) fn fields(&self, case: Case) -> &[Partial] {
        &self.fields[case.start as usize..case.end as usize]
    }

    /// Its tag and its cases.
    pub(super) fn open(&mut self, value: Partial) -> (Term, SmallVec<[Case; 1]>) {
        match value {
            Partial::Tree(tree) => (self.trees[tree].tag, self.trees[tree].cases.clone()),
            Partial::Number(_) => {
                let key = self.key(Head::Number, None);
                (key.tag(), [self.case(key, &[value])].into())
            }
        }
    }

    /// Appends its tags, its keys and its numbers, in prefix order.
    pub(super) fn flatten(&self, value: Partial, terms: &mut Vec<Term>) {
        match value {
            Partial::Number(term) => terms.push(term),
            Partial::Tree(tree) => {
                let Tree { tag, cases, .. } = &self.trees[tree];
                terms.extend([*tag, Term::constant(cases.len() as u64)]);
                for &case in cases {
                    terms.push(case.key.tag());
                    self.fields(case).iter().for_each(|&field| self.flatten(field, terms));
                }
            }
        }
    }

    /// A closure that has all of its arguments is a call.
    pub(super) fn open_call(&self, call: Partial) -> (Case, Code) {
        let opened = self.find(call, |_| true).and_then(|case| Some((case, self.code(case)?)));
        opened.expect("a call is one closure")
    }

    /// Gives each case of a value a path of its own.
    pub(super) fn split(&mut self, value: Partial, builder: &mut Builder) -> Vec<(BlockId, Case)> {
        let (tag, cases) = self.open(value);
        let choices: SmallVec<[_; 2]> = cases.iter().map(|&case| (case.key.tag(), case)).collect();
        builder.dispatch(tag, &choices)
    }

    fn find(&self, value: Partial, wanted: impl Fn(Key) -> bool) -> Option<Case> {
        let Partial::Tree(tree) = value else { return None };
        self.trees[tree].cases.iter().copied().find(|case| wanted(case.key))
    }

    /// The fields that the value has if it is this constructor.
    pub(super) fn fields_as(&self, value: Partial, key: Key) -> Option<Fields> {
        self.find(value, |other| other == key).map(|case| self.fields(case).into())
    }

    /// The bytes of a string or a `Buf` that is one literal.
    pub(super) fn as_literal(&self, value: Partial) -> Option<&[u8]> {
        let case = self.find(value, |_| self.is_fixed(value))?;
        match self.head(case.key) {
            Head::Text(bytes) | Head::BufLiteral(bytes, _) => Some(bytes),
            _ => None,
        }
    }

    /// The items of a vector that is wholly known.
    pub(super) fn as_items(&self, value: Partial) -> Option<Vec<Partial>> {
        let case = self.find(value, |_| self.is_fixed(value))?;
        match *self.head(case.key) {
            Head::Vector(Vector { holding: Holding::Items, .. }) => Some(self.fields(case).into()),
            Head::Vector(Vector { holding: Holding::Table(root), length, .. }) => {
                Some((0..length).map(|index| self.table_item(root, length, index)).collect())
            }
            _ => None,
        }
    }

    /// The fields of a tree that has one case.
    pub(super) fn only_fields(&self, value: Partial) -> &[Partial] {
        self.find(value, |_| true).map_or(&[], |case| self.fields(case))
    }

    /// Whether it may be a `Buf`, a vector, or a string that is no literal. Equal values of those
    /// kinds can have different heads.
    pub(super) fn may_be_bulk(&self, value: Partial) -> bool {
        let is_bulk =
            |key| matches!(self.head(key), Head::Bytes(_) | Head::BufLiteral(..) | Head::Vector(_));
        self.find(value, is_bulk).is_some()
    }

    pub(super) fn as_tuple(&self, value: Partial, length: usize) -> Option<Fields> {
        let case = self.find(value, |key| *self.head(key) == Head::Tuple(length))?;
        Some(self.fields(case).into())
    }

    /// `None` only on a path that no run takes.
    pub(super) fn as_number(&self, value: Partial) -> Option<Term> {
        match value {
            Partial::Number(term) => Some(term),
            Partial::Tree(_) => {
                let case = self.find(value, |key| *self.head(key) == Head::Number)?;
                self.as_number(self.fields(case)[0])
            }
        }
    }

    /// The number that a tree wraps, if it can be nothing else.
    pub(super) fn unwrapped(&self, value: Partial) -> Partial {
        let only_case = matches!(value, Partial::Tree(tree) if self.trees[tree].cases.len() == 1);
        self.as_number(value).filter(|_| only_case).map_or(value, Partial::Number)
    }

    /// The constant that a value is, or that its tag is.
    pub(super) fn discriminant(&self, value: Partial) -> Option<u64> {
        match value {
            Partial::Number(term) => term.as_constant(),
            Partial::Tree(tree) => self.trees[tree].tag.as_constant(),
        }
    }

    pub(super) fn is_fixed(&self, value: Partial) -> bool {
        match value {
            Partial::Number(term) => term.base.is_none(),
            Partial::Tree(tree) => self.trees[tree].fixed,
        }
    }

    pub(super) fn closure_depth(&self, value: Partial) -> u8 {
        if let Partial::Tree(tree) = value { self.trees[tree].closure_depth } else { 0 }
    }

    pub(super) fn reach(&self, value: Partial) -> Reach {
        match value {
            Partial::Number(_) => None,
            Partial::Tree(tree) => self.trees[tree].reach,
        }
    }

    pub(super) fn case_reach(&self, case: Case) -> Reach {
        let fields = self.fields(case).iter().map(|&field| self.reach(field));
        fields.fold(self.heads[case.key].1, Ord::max)
    }
}
