//! A program as it was written, with the types and the meanings that checking found. It is for
//! editors, and exists even if the program has errors.
//!
//! A *node* is a declaration, a type, a pattern, an expression or a name. Nodes nest as their spans
//! do. A *symbol* is what a name stands for, so two names mean the same if they have one symbol.
//!
//! Where the source lacks a name or an expression, as in `flow.` or `1 +`, the tree has an
//! [`NodeKind::Unresolved`] with an empty span, right after the token before it.

mod build;

pub(crate) use build::{Note, NoteId, Noted, Notes, Target};

use crate::core::{DataId, Program, Type, TypeId};
use crate::{FileId, Sources, Span};
use cranelift_entity::{EntityRef, PrimaryMap, entity_impl};
use rustc_hash::FxHashSet;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(u32);
entity_impl!(NodeId, "node");

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct SymbolId(u32);
entity_impl!(SymbolId, "symbol");

#[derive(Clone, Copy, Debug)]
pub struct Node {
    pub kind: NodeKind,
    pub span: Span,
    /// As it is at this place. It is unset if there is none, or if an error leaves it unknown.
    pub ty: Option<TypeId>,
    /// A declaration has none.
    pub parent: Option<NodeId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NodeKind {
    Declaration,
    Type,
    Pattern,
    Expression,
    /// A name that declares its symbol. The alternatives of an arm each have one for a local.
    Binder(SymbolId),
    /// Any other name. In `{ port }`, the field's name is the parent of the local's nodes.
    Use(SymbolId),
    /// A name that is missing or unknown.
    Unresolved,
}

#[derive(Clone, Debug)]
pub struct Symbol {
    /// As its declaration writes it. A built-in function has its module's name before it.
    pub name: String,
    pub kind: SymbolKind,
    /// The span of its first binder, or the start of a module's file. What is built in has none.
    pub definition: Option<Span>,
    /// As it is declared, with its type variables.
    pub ty: Option<TypeId>,
    /// The lines of the `---` comment right above its declaration, without their dashes.
    pub documentation: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SymbolKind {
    Local,
    Def,
    Global,
    Map,
    BuiltInFunction,
    Constructor,
    Field,
    Type,
    /// Those of one name in one top-level declaration are one symbol.
    TypeVariable,
    Module,
}

/// The nodes of every file of a program, with the prelude and the library.
///
/// No [`Program`] can be had from a tree, so what has errors cannot reach the compiler:
///
/// ```compile_fail,E0616
/// fn leak(tree: sysr_frontend::tree::TypedTree) -> sysr_frontend::core::Program {
///     tree.partial
/// }
/// ```
pub struct TypedTree {
    /// Only its sources, its types and its declared types are read.
    partial: Program,
    root: Option<FileId>,
    /// In the order of the source, each before those within it.
    nodes: PrimaryMap<NodeId, Node>,
    symbols: PrimaryMap<SymbolId, Symbol>,
    /// Each local with the text that sees it, outer scopes first.
    scopes: Vec<(Span, SymbolId)>,
    /// Each field with its record, in the order declared.
    fields: Vec<(DataId, SymbolId)>,
}

impl TypedTree {
    pub fn sources(&self) -> &Sources {
        &self.partial.sources
    }

    /// The file that was asked about, unless a limit stopped all work on it.
    pub fn root(&self) -> Option<FileId> {
        self.root
    }

    pub fn node(&self, id: NodeId) -> &Node {
        &self.nodes[id]
    }

    pub fn symbol(&self, id: SymbolId) -> &Symbol {
        &self.symbols[id]
    }

    /// In the order of the source, each before those within it.
    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.nodes.values()
    }

    /// The innermost node at a byte offset. A node's end counts, since a cursor stands there after
    /// a name is typed.
    pub fn node_at(&self, file: FileId, offset: u32) -> Option<&Node> {
        let nodes = self.nodes.values().as_slice();
        let begun =
            nodes.partition_point(|node| (node.span.file, node.span.start) <= (file, offset));
        let last = &self.nodes[NodeId::new(begun.checked_sub(1)?)];
        let mut outwards =
            std::iter::successors(Some(last), |node| Some(&self.nodes[node.parent?]));
        outwards.find(|node| node.span.file == file && offset <= node.span.end)
    }

    /// What the name at a byte offset stands for.
    pub fn symbol_at(&self, file: FileId, offset: u32) -> Option<SymbolId> {
        self.node_at(file, offset)?.symbol()
    }

    /// The binders and the uses of a symbol, in every file.
    pub fn references(&self, symbol: SymbolId) -> impl Iterator<Item = &Node> {
        self.nodes().filter(move |node| node.symbol() == Some(symbol))
    }

    /// The locals that a name typed at a byte offset could mean, the innermost first.
    pub fn locals_at(&self, file: FileId, offset: u32) -> Vec<SymbolId> {
        let text = &self.sources().file(file).text;
        // A scope ends with its last token, and the cursor may be past the spaces after that.
        let typed = text.get(..offset as usize).map_or(offset, |it| it.trim_end().len() as u32);
        let sees = |scope: &Span| scope.file == file && scope.start <= offset && typed <= scope.end;
        let mut names = FxHashSet::default();
        let visible = self.scopes.iter().rev().filter(|(scope, _)| sees(scope));
        visible
            .map(|&(_, local)| local)
            .filter(|&it| names.insert(&self.symbols[it].name))
            .collect()
    }

    /// The values, constructors and types that a file declares at its top level.
    pub fn declared_in(&self, file: FileId) -> impl Iterator<Item = SymbolId> {
        use SymbolKind::{Constructor, Def, Global, Map, Type};
        self.symbols.keys().filter(move |&id| {
            let Symbol { kind, definition, .. } = self.symbols[id];
            matches!(kind, Def | Global | Map | Constructor | Type)
                && definition.is_some_and(|span| span.file == file)
        })
    }

    /// The fields of a record type. Any other type has none.
    pub fn fields_of(&self, ty: TypeId) -> Vec<SymbolId> {
        let Type::Data(record, _) = self.partial.types[ty] else { return Vec::new() };
        self.fields.iter().filter(|(own, _)| *own == record).map(|&(_, field)| field).collect()
    }

    /// A type of this tree, in the syntax of `.sr`. A part that an error leaves unknown is `_`, or
    /// `'number` or `'word` if that much is known.
    pub fn show_type(&self, ty: TypeId) -> String {
        self.partial.show_type(ty).replace("'_", "_").replace("'?", "_")
    }
}

impl Node {
    /// What it stands for, if it is a name that is known.
    pub fn symbol(&self) -> Option<SymbolId> {
        match self.kind {
            NodeKind::Binder(symbol) | NodeKind::Use(symbol) => Some(symbol),
            NodeKind::Declaration
            | NodeKind::Type
            | NodeKind::Pattern
            | NodeKind::Expression
            | NodeKind::Unresolved => None,
        }
    }
}
