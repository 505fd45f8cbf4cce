//! Makes the typed tree from the notes that the checker takes.
//!
//! A *note* says what stands at a span. Notes come in the order of checking, and one place may have
//! several, since a signature is read more than once. A note names a declared symbol by the span of
//! its binder, which even a declaration with an error has.
//!
//! The notes are first sorted by place, and those that repeat are merged. Then each binder gets a
//! symbol. Last, one pass in the order of the source links each use to its symbol, and each node to
//! the one around it.

use super::{Node, NodeId, NodeKind, Symbol, SymbolId, SymbolKind, TypedTree};
use crate::core::{DataId, Program, Type, TypeId};
use crate::syntax::documentation;
use crate::{FileId, Span};
use cranelift_entity::{PrimaryMap, entity_impl};
use rustc_hash::FxHashMap;
use std::cmp::Reverse;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct NoteId(u32);
entity_impl!(NoteId, "note");

#[derive(Default)]
pub(crate) struct Notes {
    pub places: PrimaryMap<NoteId, Note>,
    /// The text that sees a local, and the local's binder.
    pub scopes: Vec<(Span, Span)>,
    /// A record, and the binder of one of its fields.
    pub fields: Vec<(DataId, Span)>,
}

pub(crate) struct Note {
    pub span: Span,
    pub what: Noted,
    pub ty: Option<TypeId>,
}

pub(crate) enum Noted {
    Declaration,
    Type,
    Pattern,
    Expression,
    Binder(SymbolKind),
    /// A symbol's later binder, as in the second alternative of an arm, with its first.
    BinderAgain(Span),
    /// With the field's binder.
    FieldUse(Span),
    Use(Target),
    TypeVariable,
    Unresolved,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Target {
    Declared(Span),
    BuiltIn(SymbolKind, String),
    Module(String, FileId),
}

/// Orders the nodes that have one span, from the outside in.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Layer {
    Declaration,
    Field,
    Type,
    Pattern,
    Expression,
    Name,
    Unresolved,
}

impl Noted {
    fn layer(&self) -> Layer {
        match self {
            Self::Declaration => Layer::Declaration,
            Self::FieldUse(_) => Layer::Field,
            Self::Type => Layer::Type,
            Self::Pattern => Layer::Pattern,
            Self::Expression => Layer::Expression,
            Self::Binder(_) | Self::BinderAgain(_) | Self::Use(_) | Self::TypeVariable => {
                Layer::Name
            }
            Self::Unresolved => Layer::Unresolved,
        }
    }
}

struct Builder {
    tree: TypedTree,
    targets: FxHashMap<Target, SymbolId>,
    /// Those of the declaration that the pass is in.
    type_variables: FxHashMap<String, SymbolId>,
}

impl Notes {
    pub(crate) fn into_tree(self, partial: Program, root: Option<FileId>) -> TypedTree {
        let notes = merged(self.places.into_iter().map(|(_, note)| note).collect(), &partial);
        let (nodes, symbols) = (PrimaryMap::new(), PrimaryMap::new());
        let tree =
            TypedTree { partial, root, nodes, symbols, scopes: Vec::new(), fields: Vec::new() };
        let mut builder =
            Builder { tree, targets: FxHashMap::default(), type_variables: FxHashMap::default() };
        let mut declaration = None;
        for note in &notes {
            if let Noted::Declaration = note.what {
                declaration = Some(note.span);
            }
            if let Noted::Binder(kind) = note.what {
                let symbol = builder.declare(note, kind);
                builder.tree.symbols[symbol].documentation =
                    builder.documentation(kind, note.span, declaration);
                builder.targets.insert(Target::Declared(note.span), symbol);
            }
        }
        notes.into_iter().for_each(|note| builder.add_node(note));

        let Builder { mut tree, targets, .. } = builder;
        let symbol = |binder| targets.get(&Target::Declared(binder)).copied();
        tree.scopes.extend(
            self.scopes.into_iter().filter_map(|(scope, local)| Some((scope, symbol(local)?))),
        );
        tree.scopes.sort();
        tree.fields.extend(
            self.fields.into_iter().filter_map(|(record, field)| Some((record, symbol(field)?))),
        );
        tree
    }
}

fn merged(mut notes: Vec<Note>, partial: &Program) -> Vec<Note> {
    let is_unknown = |ty: &mut TypeId| matches!(&partial.types[*ty], Type::Variable(name) if matches!(name.as_str(), "_" | "?"));
    for note in &mut notes {
        note.ty.take_if(is_unknown);
        if note.span.start == note.span.end && note.what.layer() == Layer::Name {
            note.what = Noted::Unresolved;
        }
    }
    notes.sort_by_key(|Note { span, what, .. }| {
        (span.file, span.start, Reverse(span.end), what.layer())
    });
    notes.dedup_by(|later, kept| {
        // After an error all the names of a construct are noted as unresolved, known or not.
        let layers = (kept.what.layer(), later.what.layer());
        let repeats = kept.span == later.span
            && (layers.0 == layers.1
                || matches!(layers, (Layer::Field | Layer::Name, Layer::Unresolved)));
        if repeats {
            kept.ty = kept.ty.or(later.ty);
        }
        repeats
    });
    notes
}

impl Builder {
    fn text(&self, span: Span) -> &str {
        &self.tree.sources().file(span.file).text[span.start as usize..span.end as usize]
    }

    fn declare(&mut self, binder: &Note, kind: SymbolKind) -> SymbolId {
        let name = self.text(binder.span).to_owned();
        self.tree.symbols.push(Symbol {
            name,
            kind,
            definition: Some(binder.span),
            ty: binder.ty,
            documentation: None,
        })
    }

    /// `declaration` is the top-level one that the binder lies in.
    fn documentation(
        &self,
        kind: SymbolKind,
        binder: Span,
        declaration: Option<Span>,
    ) -> Option<String> {
        use SymbolKind::*;
        let start = match kind {
            Def | Global | Map | Type => declaration?.start,
            Constructor | Field => binder.start,
            Local | BuiltInFunction | TypeVariable | Module => return None,
        };
        documentation::above(&self.tree.sources().file(binder.file).text, start)
    }

    /// `None` is for a binder that the checker gave up before.
    fn symbol(&mut self, target: Target) -> Option<SymbolId> {
        if let Some(&known) = self.targets.get(&target) {
            return Some(known);
        }
        let (name, kind, definition) = match target.clone() {
            Target::Declared(_) => return None,
            Target::BuiltIn(kind, name) => (name, kind, None),
            Target::Module(name, file) => {
                (name, SymbolKind::Module, Some(Span { file, start: 0, end: 0 }))
            }
        };
        let symbol = self.tree.symbols.push(Symbol {
            name,
            kind,
            definition,
            ty: None,
            documentation: None,
        });
        self.targets.insert(target, symbol);
        Some(symbol)
    }

    fn type_variable(&mut self, note: &Note) -> NodeKind {
        if let Some(&known) = self.type_variables.get(self.text(note.span)) {
            return NodeKind::Use(known);
        }
        let symbol = self.declare(note, SymbolKind::TypeVariable);
        self.type_variables.insert(self.text(note.span).to_owned(), symbol);
        NodeKind::Binder(symbol)
    }

    fn add_node(&mut self, note: Note) {
        let Note { span, ty, .. } = note;
        let kind = match note.what {
            Noted::Declaration => {
                self.type_variables.clear();
                Some(NodeKind::Declaration)
            }
            Noted::Type => Some(NodeKind::Type),
            Noted::Pattern => Some(NodeKind::Pattern),
            Noted::Expression => Some(NodeKind::Expression),
            Noted::Binder(_) => self.symbol(Target::Declared(span)).map(NodeKind::Binder),
            Noted::BinderAgain(first) => self.symbol(Target::Declared(first)).map(NodeKind::Binder),
            Noted::FieldUse(field) => self.symbol(Target::Declared(field)).map(NodeKind::Use),
            Noted::Use(target) => self.symbol(target).map(NodeKind::Use),
            Noted::TypeVariable => Some(self.type_variable(&note)),
            Noted::Unresolved => None,
        };
        let parent = self.innermost_around(span);
        self.tree.nodes.push(Node { kind: kind.unwrap_or(NodeKind::Unresolved), span, ty, parent });
    }

    /// No node so far starts after this span does.
    fn innermost_around(&self, span: Span) -> Option<NodeId> {
        let nodes = &self.tree.nodes;
        let mut outwards = std::iter::successors(nodes.keys().next_back(), |&id| nodes[id].parent);
        outwards.find(|&id| nodes[id].span.file == span.file && span.end <= nodes[id].span.end)
    }
}
