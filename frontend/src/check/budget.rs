//! Refuses a short text that stands for a huge program, before it takes much time or memory.

use super::Checker;
use super::body::Body;
use super::solver::Ty;
use crate::core::{DataId, ExprId, Program, Type, TypeId};
use crate::limits::{
    CORE_DEPTH, CORE_PARTS, NESTING, PROGRAM_STEPS, PROGRAM_TYPE_PARTS, STORED_TYPE_PARTS,
};
use crate::{Diagnostic, Result, Span};
use cranelift_entity::{EntityRef, EntitySet, SecondaryMap};
use rustc_hash::FxHashSet;

#[derive(Default)]
pub(super) struct Budget {
    /// Of the definitions that are finished.
    pub steps: usize,
    /// Once it is set, nothing more is checked.
    pub is_spent: bool,
    type_parts: usize,
    type_depths: SecondaryMap<TypeId, u32>,
    deepest_type: usize,
}

impl Budget {
    pub(super) fn add_type(&mut self, id: TypeId, ty: &Type) {
        let parts = ty.parts();
        let depth = 1 + parts.iter().map(|&part| self.type_depths[part]).max().unwrap_or(0);
        self.type_parts += 1 + parts.len();
        self.type_depths[id] = depth;
        self.deepest_type = self.deepest_type.max(depth as usize);
    }
}

impl Body<'_, '_> {
    pub(super) fn check_budget(&mut self, span: Span) -> Result<()> {
        let Checker { program, budget, .. } = &*self.checker;
        if self.solver.is_exhausted()
            || budget.deepest_type > CORE_DEPTH
            || budget.type_parts > PROGRAM_TYPE_PARTS
        {
            return Err(self.type_too_large(span));
        }
        let (title, hint) = if program.exprs.len() + program.patterns.len() > CORE_PARTS {
            (
                "this program is too large",
                "split it; a record's update or pattern counts as all of its fields",
            )
        } else if budget.steps + self.solver.steps() > PROGRAM_STEPS {
            ("this program takes too long to check", "simplify its largest types and matches")
        } else {
            return Ok(());
        };
        Err(self.limit_passed(title, span).hint(hint))
    }

    pub(super) fn type_too_large(&mut self, span: Span) -> Diagnostic {
        self.limit_passed("the types in this definition are too large", span)
            .hint("split the definition, or wrap a large type in one that `type` declares")
    }

    fn limit_passed(&mut self, title: &str, span: Span) -> Diagnostic {
        self.checker.budget.is_spent = true;
        Diagnostic::new(title).label(span, "the limit is passed here")
    }

    /// `exprs` are those of one definition, which have consecutive ids, each after its operands.
    pub(super) fn check_depth(&mut self, exprs: &[(ExprId, Ty)]) -> Result<()> {
        let mut depths = Vec::new();
        for &(id, _) in exprs.iter().filter(|_| exprs.len() > CORE_DEPTH) {
            let (expr, mut depth) = (&self.checker.program.exprs[id], 0);
            expr.kind.each_child(|it| depth = depth.max(depths[it.index() - exprs[0].0.index()]));
            if depth >= CORE_DEPTH {
                let span = Span { end: expr.span.start, ..expr.span };
                return Err(self.limit_passed("this definition is too long", span).hint(format!(
                    "a chain of `let` and `;`, or a list, may have {CORE_DEPTH} parts; split it"
                )));
            }
            depths.push(depth + 1);
        }
        Ok(())
    }
}

/// Whatever lays out a global or a map goes through its type part by part, and twenty records
/// that each hold the next one twice have a million parts.
pub(super) fn check_stored_types(program: &Program) -> Result<()> {
    let globals = program.globals.values().map(|global| (global.ty, global.span));
    let maps = program.maps.values().flat_map(|map| [(map.key, map.span), (map.value, map.span)]);
    let mut counter = PartCounter { program, open: EntitySet::new(), depth: 0, parts: 0 };
    let mut seen = FxHashSet::default();
    for (ty, span) in globals.chain(maps).filter(|&(ty, _)| seen.insert(ty)) {
        counter.size(ty, &[], &[]);
        if counter.parts > STORED_TYPE_PARTS {
            return Err(Diagnostic::new("this type is too large to store")
                .label(span, "written out, it has too many parts or levels")
                .hint("a global, a key or a value may take 16 KiB"));
        }
    }
    Ok(())
}

struct PartCounter<'p> {
    program: &'p Program,
    open: EntitySet<DataId>,
    depth: usize,
    parts: usize,
}

impl PartCounter<'_> {
    /// How many parts a type has, given the sizes of its variables. `None` is for a recursive
    /// type, where a layout gives up too, and for any type once the limit is passed.
    fn size(&mut self, ty: TypeId, names: &[String], sizes: &[Option<usize>]) -> Option<usize> {
        self.parts += if self.depth > 2 * NESTING { STORED_TYPE_PARTS } else { 1 };
        if self.parts > STORED_TYPE_PARTS {
            return None;
        }
        let program = self.program;
        self.depth += 1;
        let size = match &program.types[ty] {
            Type::Variable(name) => {
                let size = names.iter().position(|own| own == name).and_then(|at| sizes[at]);
                self.parts += size.unwrap_or(0) + names.len();
                size
            }
            Type::Tuple(items) => self.sum(items, names, sizes),
            Type::Data(id, arguments) => {
                let sizes: Vec<_> =
                    arguments.iter().map(|&ty| self.size(ty, names, sizes)).collect();
                let data = &program.data[*id];
                let fields =
                    data.constructors.iter().flat_map(|&it| &program.constructors[it].fields);
                self.parts += data.constructors.len();
                let is_recursive = !self.open.insert(*id);
                (!is_recursive).then_some(()).and_then(|()| {
                    let size = self.sum(fields, &data.parameters, &sizes);
                    self.open.remove(*id);
                    size
                })
            }
            _ => Some(1),
        };
        self.depth -= 1;
        size
    }

    fn sum<'t>(
        &mut self,
        parts: impl IntoIterator<Item = &'t TypeId>,
        names: &[String],
        sizes: &[Option<usize>],
    ) -> Option<usize> {
        parts.into_iter().try_fold(1, |total, &part| Some(total + self.size(part, names, sizes)?))
    }
}
