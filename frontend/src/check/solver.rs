//! Unification, for the types within one definition.
//!
//! A [`Ty`] is a node of a graph. A *known* node has a head, such as "function", and parts. An
//! *unknown* may become any type of its class, and then is a link to that type. A *variable* is
//! equal only to itself: it comes from a signature, or from generalising an unknown.
//!
//! Every node has a *level*: at least that of the innermost `let` which owns an unknown inside it.
//! So generalising, instantiating and the occurs check all skip the parts that cannot concern them.
//!
//! Written types are first *imported* into the graph. While the body is inferred, nodes are unified,
//! each polymorphic `let` is generalised when it closes, and its type is copied at each use. At the
//! end every type is *settled*: what is still unknown takes the default of its class, and the result
//! is exported as a type of the core.

use super::recovery::UNRESOLVED;
use crate::core::{DataId, MapKind, NumberType, Type, TypeId};
use crate::limits::{CORE_DEPTH, DEFINITION_TYPE_PARTS, DEFINITION_TYPE_STEPS, TYPE_PARTS};
use cranelift_entity::{PrimaryMap, entity_impl};
use rustc_hash::{FxHashMap, FxHashSet};

/// A type that may still have unknown parts.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Ty(u32);
entity_impl!(Ty, "ty");

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Head {
    Number(NumberType),
    Bool,
    Packet,
    Str,
    Buf,
    /// Of a length and an item.
    Vec,
    Size(u32),
    /// Of a kind, a key and a value: `Map.get` takes any kind, so that is inferred like a type.
    Map,
    MapKind(MapKind),
    Probe,
    Tuple,
    Function,
    Data(DataId),
}

/// What an unknown may become. Of two, the later one wins.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Class {
    Any,
    Number,
    /// A number that is negated somewhere, so that `nat` would be a poor default.
    Negated,
    Word,
}

pub(super) enum Node {
    Unknown(Class),
    /// Equal only to itself.
    Variable(String),
    Known(Head, Vec<Ty>),
    Link(Ty),
}

pub(super) enum Clash {
    Different,
    Infinite,
    /// A variable of a local signature would be known outside its `let`.
    Escapes,
}

/// What becomes of an unknown when a type is exported.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Unknowns {
    Default,
    Show,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Level(u32);

/// Holds nothing that can be generalised. Unknown numbers are here: each operator has one type.
const FIXED: Level = Level(0);
/// Holds a generalised variable.
const GENERIC: Level = Level(u32::MAX);

struct Slot {
    node: Node,
    level: Level,
    /// The last search that came here, so that shared parts are searched once.
    last_search: u32,
    exported: Option<TypeId>,
}

#[derive(Default)]
pub(super) struct Solver {
    slots: PrimaryMap<Ty, Slot>,
    pub open_lets: u32,
    /// Whether an error has left some type unknown.
    pub is_incomplete: bool,
    searches: u32,
    /// Nodes visited by the occurs check, which is quadratic if a type grows at every step.
    searched: usize,
    /// Of all the known types.
    parts: usize,
    /// Of the recursion over a type. It stays past the limit once it has been there.
    depth: usize,
    /// The types that [`Self::snapshot`] has exported so far.
    shown: Vec<Ty>,
    variable_names: FxHashSet<String>,
}

impl Solver {
    fn level(&self) -> Level {
        Level(self.open_lets + 1)
    }

    fn add(&mut self, node: Node, level: Level) -> Ty {
        self.slots.push(Slot { node, level, last_search: 0, exported: None })
    }

    pub(super) fn unknown(&mut self, class: Class) -> Ty {
        self.add(Node::Unknown(class), if class == Class::Any { self.level() } else { FIXED })
    }

    /// An unknown that no `let` generalises, because the code to run depends on what it becomes.
    pub(super) fn fixed_unknown(&mut self) -> Ty {
        self.add(Node::Unknown(Class::Any), FIXED)
    }

    /// Decides a type, if nothing else has.
    pub(super) fn default_to(&mut self, ty: Ty, head: Head) {
        let ty = self.find(ty);
        if let Node::Unknown(_) = self.slots[ty].node {
            self.slots[ty].node = Node::Known(head, Vec::new());
        }
    }

    /// Decides the sizes that are still unknown. No string of such a size is ever made.
    pub(super) fn default_sizes(&mut self, is_size: impl Fn(DataId, usize) -> bool) {
        for ty in self.slots.keys() {
            let Node::Known(head @ (Head::Str | Head::Buf | Head::Vec | Head::Data(_)), _) =
                self.slots[ty].node
            else {
                continue;
            };
            for (position, part) in self.parts(ty).into_iter().enumerate() {
                let holds_size = match head {
                    Head::Data(data) => is_size(data, position),
                    _ => position == 0,
                };
                if holds_size {
                    self.default_to(part, Head::Size(1));
                }
            }
        }
    }

    pub(super) fn variable(&mut self, name: &str) -> Ty {
        let name = self.unused_name(name);
        self.add(Node::Variable(name), if self.open_lets == 0 { FIXED } else { self.level() })
    }

    /// The core tells the variables of one definition apart by name.
    fn unused_name(&mut self, wanted: &str) -> String {
        let (mut name, mut suffix) = (wanted.to_owned(), self.variable_names.len());
        while !self.variable_names.insert(name.clone()) {
            name = format!("{wanted}{suffix}");
            suffix += 1;
        }
        name
    }

    pub(super) fn known(&mut self, head: Head, parts: Vec<Ty>) -> Ty {
        let levels = parts.iter().map(|&part| {
            let part = self.find(part);
            self.slots[part].level
        });
        let level = levels.max().unwrap_or(FIXED);
        self.parts += parts.len();
        self.add(Node::Known(head, parts), level)
    }

    pub(super) fn simple(&mut self, head: Head) -> Ty {
        self.known(head, Vec::new())
    }

    pub(super) fn function(&mut self, parameter: Ty, result: Ty) -> Ty {
        self.known(Head::Function, vec![parameter, result])
    }

    pub(super) fn find(&mut self, mut ty: Ty) -> Ty {
        while let Node::Link(parent) = self.slots[ty].node {
            if let Node::Link(grandparent) = self.slots[parent].node {
                self.slots[ty].node = Node::Link(grandparent);
            }
            ty = parent;
        }
        ty
    }

    /// Never a link.
    pub(super) fn node(&mut self, ty: Ty) -> &Node {
        let ty = self.find(ty);
        &self.slots[ty].node
    }

    fn parts(&self, ty: Ty) -> Vec<Ty> {
        match &self.slots[ty].node {
            Node::Known(_, parts) => parts.clone(),
            _ => Vec::new(),
        }
    }

    /// Goes one level into a type. `None` means that it is too deep, and the solver exhausted.
    fn deeper<T>(&mut self, go: impl FnOnce(&mut Self) -> T) -> Option<T> {
        self.depth += 1;
        let result = (self.depth <= CORE_DEPTH).then(|| go(self));
        self.depth -= usize::from(self.depth <= CORE_DEPTH);
        result
    }

    pub(super) fn unify(&mut self, found: Ty, expected: Ty) -> Result<(), Clash> {
        let (found, expected) = (self.find(found), self.find(expected));
        match (&self.slots[found].node, &self.slots[expected].node) {
            _ if found == expected => Ok(()),
            (&Node::Unknown(class), &Node::Unknown(other)) if class > other => {
                self.solve(expected, other, found)
            }
            (&Node::Unknown(class), _) => self.solve(found, class, expected),
            (_, &Node::Unknown(class)) => self.solve(expected, class, found),
            (Node::Known(head, parts), Node::Known(other, others))
                if head == other && parts.len() == others.len() =>
            {
                for (part, other) in parts.clone().into_iter().zip(others.clone()) {
                    self.deeper(|this| this.unify(part, other)).transpose()?;
                }
                if self.depth > CORE_DEPTH {
                    return Ok(());
                }
                // Linked, two types that share their parts are not compared again.
                self.slots[found].node = Node::Link(expected);
                Ok(())
            }
            _ => Err(Clash::Different),
        }
    }

    fn solve(&mut self, unknown: Ty, class: Class, ty: Ty) -> Result<(), Clash> {
        self.searches += 1;
        match (class, &self.slots[ty].node) {
            (Class::Any, _) => _ = self.lower_level(ty, unknown)?,
            (_, Node::Unknown(_)) => {}
            (_, Node::Known(Head::Number(number), _))
                if class != Class::Word || number.is_word() => {}
            _ => return Err(Clash::Different),
        }
        // A search that was cut short may have missed the unknown.
        if self.depth <= CORE_DEPTH {
            self.slots[unknown].node = Node::Link(ty);
        }
        Ok(())
    }

    /// Brings `ty` down to the level of `unknown`, which must not occur in it.
    fn lower_level(&mut self, ty: Ty, unknown: Ty) -> Result<Level, Clash> {
        let (ty, limit) = (self.find(ty), self.slots[unknown].level);
        let slot = &mut self.slots[ty];
        if slot.level < limit
            || std::mem::replace(&mut slot.last_search, self.searches) == self.searches
        {
            return Ok(slot.level);
        }
        self.searched += 1;
        let level = match slot.node {
            _ if ty == unknown => return Err(Clash::Infinite),
            Node::Variable(_) if slot.level > limit => return Err(Clash::Escapes),
            Node::Known(..) => (self.parts(ty).into_iter()).try_fold(FIXED, |level, part| {
                let part = self.deeper(|this| this.lower_level(part, unknown)).transpose()?;
                Ok(level.max(part.unwrap_or(limit)))
            })?,
            _ => limit,
        };
        self.slots[ty].level = level;
        Ok(level)
    }

    /// Starts the value of a `let` that will be generalised.
    pub(super) fn open_let(&mut self) {
        self.open_lets += 1;
    }

    /// Ends that value, and generalises its type.
    pub(super) fn close_let(&mut self, ty: Ty) {
        self.open_lets -= 1;
        self.generalise(ty);
    }

    fn generalise(&mut self, ty: Ty) -> Level {
        let ty = self.find(ty);
        let level = match self.slots[ty].level {
            level if level <= self.level() || level == GENERIC => level,
            _ => match self.slots[ty].node {
                Node::Known(..) => {
                    let levels = self
                        .parts(ty)
                        .into_iter()
                        .filter_map(|part| self.deeper(|this| this.generalise(part)));
                    levels.max().unwrap_or(FIXED)
                }
                Node::Unknown(_) => {
                    self.slots[ty].node = Node::Variable(self.unused_name("t"));
                    GENERIC
                }
                _ => GENERIC,
            },
        };
        self.slots[ty].level = level;
        level
    }

    /// A copy with new unknowns for the generalised variables, or `None` if it is too large.
    /// `chosen` gets each variable with its unknown.
    pub(super) fn instantiate(&mut self, ty: Ty, chosen: &mut Vec<(Ty, Ty)>) -> Option<Ty> {
        self.copy(ty, &mut FxHashMap::default(), chosen)
    }

    fn copy(
        &mut self,
        ty: Ty,
        copies: &mut FxHashMap<Ty, Ty>,
        chosen: &mut Vec<(Ty, Ty)>,
    ) -> Option<Ty> {
        let ty = self.find(ty);
        if self.slots[ty].level != GENERIC {
            return Some(ty);
        }
        if let Some(&copy) = copies.get(&ty) {
            return Some(copy);
        }
        let copy = if let Node::Known(head, _) = self.slots[ty].node {
            let parts = self
                .parts(ty)
                .into_iter()
                .map(|part| self.deeper(|this| this.copy(part, copies, chosen))?);
            let parts = parts.collect::<Option<_>>()?;
            self.known(head, parts)
        } else {
            let unknown = self.unknown(Class::Any);
            chosen.push((ty, unknown));
            unknown
        };
        copies.insert(ty, copy);
        (copies.len() <= TYPE_PARTS).then_some(copy)
    }

    pub(super) fn is_exhausted(&self) -> bool {
        self.slots.len() > DEFINITION_TYPE_PARTS
            || self.searched > DEFINITION_TYPE_STEPS
            || self.depth > CORE_DEPTH
    }

    /// The work so far. Making a type takes about as long as visiting four.
    pub(super) fn steps(&self) -> usize {
        4 * self.slots.len() + self.parts + self.searched
    }

    /// A written type, with `variable` choosing what each of its variables stands for.
    pub(super) fn import(
        &mut self,
        types: &PrimaryMap<TypeId, Type>,
        ty: TypeId,
        variable: &mut impl FnMut(&mut Self, TypeId, &str) -> Ty,
    ) -> Ty {
        let (head, parts) = match &types[ty] {
            Type::Variable(name) if name == UNRESOLVED => {
                self.is_incomplete = true;
                return self.unknown(Class::Any);
            }
            Type::Variable(name) => return variable(self, ty, name),
            Type::Number(number) => (Head::Number(*number), &[][..]),
            Type::Bool => (Head::Bool, &[][..]),
            Type::Packet => (Head::Packet, &[][..]),
            Type::Probe => (Head::Probe, &[][..]),
            Type::Size(size) => (Head::Size(*size), &[][..]),
            Type::Str(size) => (Head::Str, &[*size][..]),
            Type::Buf(size) => (Head::Buf, &[*size][..]),
            Type::Vec(length, item) => (Head::Vec, &[*length, *item][..]),
            &Type::Map(kind, key, value) => {
                let kind = self.simple(Head::MapKind(kind));
                let [key, value] = [key, value].map(|part| self.import(types, part, variable));
                return self.known(Head::Map, vec![kind, key, value]);
            }
            Type::Tuple(items) => (Head::Tuple, &items[..]),
            Type::Function(parameter, result) => (Head::Function, &[*parameter, *result][..]),
            Type::Data(data, arguments) => (Head::Data(*data), &arguments[..]),
        };
        let parts = parts.iter().map(|&part| self.import(types, part, variable)).collect();
        self.known(head, parts)
    }

    /// The type in the core's terms. Nothing may be unified after this.
    pub(super) fn settle(&mut self, ty: Ty, intern: &mut impl FnMut(Type) -> TypeId) -> TypeId {
        self.export(ty, Unknowns::Default, intern)
    }

    /// Like [`Self::settle`], but an unknown stays one.
    pub(super) fn settle_as_known(
        &mut self,
        ty: Ty,
        intern: &mut impl FnMut(Type) -> TypeId,
    ) -> TypeId {
        self.export(ty, Unknowns::Show, intern)
    }

    /// The type as far as it is known, for a message.
    pub(super) fn snapshot(&mut self, ty: Ty, intern: &mut impl FnMut(Type) -> TypeId) -> TypeId {
        let exported = self.export(ty, Unknowns::Show, intern);
        self.searched += 10 * self.shown.len();
        self.shown.drain(..).for_each(|ty| self.slots[ty].exported = None);
        exported
    }

    fn export(
        &mut self,
        ty: Ty,
        unknowns: Unknowns,
        intern: &mut impl FnMut(Type) -> TypeId,
    ) -> TypeId {
        let ty = self.find(ty);
        if let Some(exported) = self.slots[ty].exported {
            return exported;
        }
        let mut parts = self.parts(ty);
        let mut kind = MapKind::Hash;
        if matches!(self.slots[ty].node, Node::Known(Head::Map, _))
            && let Node::Known(Head::MapKind(known), _) = *self.node(parts.remove(0))
        {
            kind = known;
        }
        let parts: Option<Vec<_>> = parts
            .into_iter()
            .map(|part| self.deeper(|this| this.export(part, unknowns, intern)))
            .collect();
        let Some(parts) = parts.filter(|_| self.depth <= CORE_DEPTH) else {
            return intern(Type::Tuple(Vec::new()));
        };
        let exported = intern(match &self.slots[ty].node {
            Node::Unknown(class) if unknowns == Unknowns::Show => Type::Variable(
                match class {
                    Class::Any => "_",
                    Class::Number | Class::Negated => "number",
                    Class::Word => "word",
                }
                .to_owned(),
            ),
            Node::Unknown(Class::Any) => Type::Tuple(Vec::new()),
            Node::Unknown(Class::Number) => Type::Number(NumberType::Nat),
            Node::Unknown(Class::Negated) => Type::Number(NumberType::Int),
            Node::Unknown(Class::Word) => Type::Number(NumberType::U64),
            Node::Variable(name) => Type::Variable(name.clone()),
            Node::Known(Head::Number(number), _) => Type::Number(*number),
            Node::Known(Head::Bool, _) => Type::Bool,
            Node::Known(Head::Packet, _) => Type::Packet,
            Node::Known(Head::Probe, _) => Type::Probe,
            Node::Known(Head::Size(size), _) => Type::Size(*size),
            Node::Known(Head::Str, _) => Type::Str(parts[0]),
            Node::Known(Head::Buf, _) => Type::Buf(parts[0]),
            Node::Known(Head::Vec, _) => Type::Vec(parts[0], parts[1]),
            Node::Known(Head::Map, _) => Type::Map(kind, parts[0], parts[1]),
            Node::Known(Head::MapKind(_), _) => unreachable!("a kind is exported with its map"),
            Node::Known(Head::Tuple, _) => Type::Tuple(parts),
            Node::Known(Head::Function, _) => Type::Function(parts[0], parts[1]),
            Node::Known(Head::Data(data), _) => Type::Data(*data, parts),
            Node::Link(_) => unreachable!("`find` follows links"),
        });
        self.slots[ty].exported = Some(exported);
        self.shown.extend((unknowns == Unknowns::Show).then_some(ty));
        exported
    }
}
