//! Finds the cycles among top-level definitions, and marks each use as inside or outside its own.
//!
//! A *mention* is a use of a definition in a body. A *group* is a set of definitions that all reach
//! each other by mentions, and so share one fuel.
//!
//! Mentions are gathered while the bodies are inferred. After the last body, each strongly connected
//! component with a cycle becomes a group, and the components give the order of the definitions.
//! Then each mention of a member is rewritten as an inner or an outer use.

use super::{Owner, termination};
use crate::core::{DefId, Descent, ExprId, ExprKind, Fuel, Group, Member, Origin, Program, Use};
use crate::syntax::ast::WrittenFuel;
use crate::{Diagnostic, Result};
use cranelift_entity::{EntityRef, SecondaryMap};
use petgraph::graph::{DiGraph, NodeIndex};

#[derive(Default)]
pub(super) struct Recursion {
    mentions: Vec<Mention>,
    fuel: SecondaryMap<DefId, Vec<WrittenFuel>>,
    pub descents: SecondaryMap<DefId, Option<Descent>>,
    pub origins: SecondaryMap<DefId, Origin>,
}

struct Mention {
    /// A measure has none.
    owner: Option<Owner>,
    def: DefId,
    expr: ExprId,
    fuel: Option<WrittenFuel>,
}

/// The strongly connected components, each sorted, and each after those that it points to.
pub(super) fn components<K: EntityRef + Ord>(
    count: usize,
    edges: impl DoubleEndedIterator<Item = (K, K)>,
) -> Vec<Vec<K>> {
    let mut graph = DiGraph::<(), ()>::with_capacity(count, 0);
    (0..count).for_each(|_| _ = graph.add_node(()));
    // The graph yields a node's newest edge first, and source order is the one to keep.
    for (from, to) in edges.rev() {
        graph.add_edge(NodeIndex::new(from.index()), NodeIndex::new(to.index()), ());
    }
    let sorted = |nodes: Vec<NodeIndex>| {
        let mut keys: Vec<_> = nodes.into_iter().map(|node| K::new(node.index())).collect();
        keys.sort_unstable();
        keys
    };
    petgraph::algo::tarjan_scc(&graph).into_iter().map(sorted).collect()
}

impl Recursion {
    /// Notes `@fuel` before a definition.
    pub(super) fn give(&mut self, def: DefId, fuel: WrittenFuel) {
        self.fuel[def].push(fuel);
    }

    pub(super) fn mention(
        &mut self,
        owner: Option<Owner>,
        def: DefId,
        expr: ExprId,
        fuel: Option<WrittenFuel>,
    ) {
        self.mentions.push(Mention { owner, def, expr, fuel });
    }

    pub(super) fn form_groups(&self, program: &mut Program) -> Result<()> {
        let edges = self.mentions.iter().filter_map(|mention| match mention.owner? {
            Owner::Def(owner) => Some((owner, mention.def)),
            Owner::Global(_) | Owner::Map(_) => None,
        });
        let mut mentions_itself = SecondaryMap::<DefId, bool>::new();
        edges.clone().for_each(|(owner, def)| mentions_itself[owner] |= owner == def);
        for defs in components(program.defs.len(), edges) {
            if defs.len() > 1 || mentions_itself[defs[0]] {
                let members = defs.iter().filter_map(|&id| {
                    let def = &program.defs[id];
                    Some(Member {
                        name: def.name.clone(),
                        span: def.span,
                        body: def.body?,
                        descent: self.descents[id].clone(),
                    })
                });
                let group = Group {
                    members: members.collect(),
                    fuel: self.shared_fuel(&defs)?,
                    origin: self.origins[defs[0]],
                };
                termination::check_shapes(&group.members)?;
                let group = program.groups.push(group);
                defs.iter().for_each(|&def| program.defs[def].group = Some(group));
            }
            program.order.extend(defs);
        }
        for &Mention { owner, def, expr, fuel } in &self.mentions {
            let Some(group) = program.defs[def].group else { continue };
            let inside =
                matches!(owner, Some(Owner::Def(id)) if program.defs[id].group == Some(group));
            let how = match (inside, fuel) {
                (true, Some(fuel)) => return Err(fuel_inside_group(fuel)),
                (true, None) => Use::Inner,
                (false, _) => Use::Outer(fuel.map(|written| written.fuel)),
            };
            program.exprs[expr].kind = ExprKind::RecursiveDef(def, how);
        }
        Ok(())
    }

    fn shared_fuel(&self, defs: &[DefId]) -> Result<Option<Fuel>> {
        let mut written = defs.iter().flat_map(|&def| &self.fuel[def]);
        let Some(first) = written.next() else { return Ok(None) };
        match written.find(|other| other.fuel != first.fuel) {
            None => Ok(Some(first.fuel)),
            Some(other) => Err(Diagnostic::new("one recursive group is given two fuels")
                .label(other.span, format!("{} here", other.fuel.0))
                .label(first.span, format!("{} here", first.fuel.0))
                .hint("functions that call each other share one fuel, so keep one `@fuel`")),
        }
    }
}

pub(super) fn fuel_inside_group(fuel: WrittenFuel) -> Diagnostic {
    Diagnostic::new("a recursive call cannot be given fuel")
        .label(fuel.span, "this use is inside the function's own group")
        .hint("it runs on what is left; put `@fuel` before the definition, or at an outside use")
}
