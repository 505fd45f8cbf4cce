//! The state of inference within one top-level definition, and the steps that build its core.

use super::annotation::Variables;
use super::finish::Pending;
use super::matching::ArmHead;
use super::notes::BodyNotes;
use super::scope::Scope;
use super::size::Sorts;
use super::solver::{Class, Head, Solver, Ty};
use super::{Checker, Owner, termination};
use crate::core::{
    ConstructorId, DataId, DefId, Expr, ExprId, ExprKind, GroupId, Local, LocalId, Pattern,
    PatternId, TypeId,
};
use crate::syntax::ast;
use crate::{Result, Span};
use cranelift_entity::packed_option::ReservedValue;
use rustc_hash::{FxHashMap, FxHashSet};

pub(super) struct Body<'c, 'a> {
    pub checker: &'c mut Checker<'a>,
    pub owner: Owner,
    pub solver: Solver,
    pub locals: Scope<&'a str, Binding>,
    /// Keyed by the interned `Type::Variable`.
    pub type_variables: Scope<TypeId, Ty>,
    pub let_recs: FxHashMap<LocalId, LetRec>,
    pub pending: Pending,
    /// For each use of a definition that has none written.
    pub forwarded_fuel: Option<ast::WrittenFuel>,
    /// What a measure names must not join any group.
    pub in_measure: bool,
    /// The type of the definition's result, and where its signature writes that.
    pub result: Option<(Ty, Span)>,
    /// The title and label of each error so far, with the type that was expected there.
    pub reported: FxHashSet<(Ty, String, Option<String>)>,
    /// The parts checked so far of each expression that is being checked, the innermost last.
    pub checked_parts: Vec<&'a ast::Expr>,
    /// Where a type last disagreed with the expected one, and the type that was found.
    pub last_mismatch: Option<(Span, Ty)>,
    pub notes: BodyNotes,
    sorts: Sorts,
}

impl Drop for Body<'_, '_> {
    fn drop(&mut self) {
        self.checker.budget.steps += self.solver.steps();
    }
}

#[derive(Clone, Copy)]
pub(super) struct Binding {
    pub local: LocalId,
    pub ty: Ty,
}

pub(super) struct LetRec {
    /// Made when the function first mentions itself.
    pub group: Option<GroupId>,
    /// Whether its value is still being checked.
    pub open: bool,
}

/// An expression of the core, with the type inferred for it so far.
#[derive(Clone, Copy)]
pub(super) struct Typed {
    pub id: ExprId,
    pub ty: Ty,
}

/// A `let` that waits for its body.
#[derive(Clone)]
pub(super) struct WaitingLet {
    pub kind: WaitingLetKind,
    pub value: ExprId,
    pub span: Span,
}

#[derive(Clone)]
pub(super) enum WaitingLetKind {
    Let(PatternId),
    LetRec(LocalId, GroupId),
    /// One that becomes a `match`, since it has an `else`, a range or alternatives.
    Match {
        head: ArmHead,
        subject: Ty,
        otherwise: Option<Typed>,
    },
}

/// What a type variable that is not in scope yet stands for.
#[derive(Clone, Copy)]
pub(super) enum NewVariables {
    /// Every type: it is in a signature.
    Rigid,
    /// Some type, to be inferred.
    Inferred,
}

impl<'c, 'a> Body<'c, 'a> {
    pub(super) fn new(checker: &'c mut Checker<'a>, owner: Owner) -> Self {
        Self {
            checker,
            owner,
            solver: Solver::default(),
            locals: Scope::new(),
            type_variables: Scope::new(),
            let_recs: FxHashMap::default(),
            pending: Pending::default(),
            forwarded_fuel: None,
            in_measure: false,
            result: None,
            reported: FxHashSet::default(),
            checked_parts: Vec::new(),
            last_mismatch: None,
            notes: BodyNotes::default(),
            sorts: Sorts::default(),
        }
    }

    pub(super) fn global(&mut self, global: &'a ast::Global) -> Result<ExprId> {
        let ty = self.annotation(&global.ty, NewVariables::Rigid)?;
        let initial = self.check(&global.initial, ty)?;
        Ok(initial.id)
    }

    /// The body of a definition, which starts by evaluating the definitions in `first`.
    pub(super) fn def(
        &mut self,
        id: DefId,
        def: &'a ast::Def,
        body: &'a ast::Expr,
        first: &[DefId],
    ) -> Result<ExprId> {
        let ty = self.import(self.checker.program.defs[id].ty, NewVariables::Rigid);
        let sorted = self.checker.check_sorts([&def.result], &mut self.sorts);
        self.tolerate(sorted)?;
        let span = def.name.span.to(body.span);
        let contract =
            self.tolerate(termination::contract(&def.name.text, &def.attributes))?.flatten();
        let result = def.parameters.iter().try_fold(ty, |ty, _| Some(self.as_function(ty)?.1));
        self.result = result.map(|ty| (ty, def.result.span));
        let first_local = self.checker.usage.locals.len();
        let body = self.function(&def.parameters, None, body, ty, span, contract)?;
        // A hook has to take its parameter, whether it needs it or not.
        let is_hook =
            def.attributes.iter().any(|it| matches!(it.kind, ast::AttributeKind::Hook(_)));
        let usage = &mut self.checker.usage;
        for bound in usage.locals[first_local..].iter().filter(|_| is_hook) {
            if bound.span < def.result.span {
                usage.read.insert(bound.local);
            }
        }
        let mut steps = Vec::new();
        for &def in first {
            let span = self.checker.program.defs[def].span;
            let value = self.use_def(def, None, span);
            steps.push(self.discard(value));
        }
        let body = self.after(steps, body);
        Ok(body.id)
    }

    pub(super) fn annotation(&mut self, ty: &ast::Type, new: NewVariables) -> Result<Ty> {
        let written = self.checker.written_type(ty, Variables::Any);
        let sorted = self.checker.check_sorts([ty], &mut self.sorts);
        Ok(match self.tolerate(sorted)? {
            Some(()) => self.import(written, new),
            None => self.unknown(),
        })
    }

    pub(super) fn import(&mut self, ty: TypeId, new: NewVariables) -> Ty {
        self.solver.import(&self.checker.program.types, ty, &mut |solver, variable, name| {
            self.type_variables.get(variable).unwrap_or_else(|| {
                let ty = match new {
                    NewVariables::Rigid => solver.variable(name),
                    NewVariables::Inferred => solver.unknown(Class::Any),
                };
                self.type_variables.bind(variable, ty);
                ty
            })
        })
    }

    /// A declared type with a new unknown for each of its variables, which go into `chosen`.
    pub(super) fn instance(&mut self, ty: TypeId, chosen: &mut FxHashMap<TypeId, Ty>) -> Ty {
        self.solver.import(&self.checker.program.types, ty, &mut |solver, id, _| {
            *chosen.entry(id).or_insert_with(|| solver.unknown(Class::Any))
        })
    }

    pub(super) fn unknown(&mut self) -> Ty {
        self.solver.unknown(Class::Any)
    }

    /// A declared type with unknown arguments, and those arguments.
    pub(super) fn data_type(&mut self, data: DataId) -> (Ty, Vec<Ty>) {
        let count = self.checker.program.data[data].parameters.len();
        let arguments: Vec<_> = (0..count).map(|_| self.unknown()).collect();
        (self.solver.known(Head::Data(data), arguments.clone()), arguments)
    }

    /// The type of a constructor's field, given the arguments of the constructor's own type.
    pub(super) fn field_type(&mut self, id: ConstructorId, index: usize, arguments: &[Ty]) -> Ty {
        let program = &self.checker.program;
        let constructor = &program.constructors[id];
        let positions = &self.checker.parameter_positions[&constructor.data];
        self.solver.import(&program.types, constructor.fields[index], &mut |_, _, name| {
            arguments[positions[name]]
        })
    }

    /// The types of a constructor's fields, and the type that it makes.
    pub(super) fn constructor_type(&mut self, id: ConstructorId) -> (Vec<Ty>, Ty) {
        let constructor = &self.checker.program.constructors[id];
        let count = constructor.fields.len();
        let (ty, arguments) = self.data_type(constructor.data);
        ((0..count).map(|index| self.field_type(id, index, &arguments)).collect(), ty)
    }

    pub(super) fn list(&mut self) -> List {
        let data = self.checker.prelude_type("List");
        let (ty, arguments) = self.data_type(data);
        let constructors = &self.checker.program.data[data].constructors;
        List { ty, element: arguments[0], nil: constructors[0], cons: constructors[1] }
    }

    /// Adds an expression. Its type, and any `NumberType` in it, are filled in at the end.
    pub(super) fn emit(&mut self, kind: ExprKind, ty: Ty, span: Span) -> Typed {
        let id = self.checker.program.exprs.push(Expr { kind, ty: TypeId::reserved_value(), span });
        self.pending.exprs.push((id, ty));
        Typed { id, ty }
    }

    pub(super) fn emit_pattern(&mut self, pattern: Pattern) -> PatternId {
        self.checker.program.patterns.push(pattern)
    }

    pub(super) fn span(&self, expr: Typed) -> Span {
        self.checker.program.exprs[expr.id].span
    }

    /// Makes a variable, without bringing it into scope.
    pub(super) fn new_local(&mut self, name: &str, ty: Ty) -> Binding {
        let local = Local { name: name.to_owned(), ty: TypeId::reserved_value() };
        let local = self.checker.program.locals.push(local);
        self.pending.locals.push((local, ty));
        Binding { local, ty }
    }

    pub(super) fn read(&mut self, binding: Binding, span: Span) -> Typed {
        self.emit(ExprKind::Local(binding.local), binding.ty, span)
    }

    /// Adds a step that evaluates `value` now, and returns the variable that keeps it.
    pub(super) fn keep(&mut self, value: Typed, steps: &mut Vec<WaitingLet>) -> Binding {
        let binding = self.new_local("value", value.ty);
        let kind = WaitingLetKind::Let(self.emit_pattern(Pattern::Bind(binding.local)));
        steps.push(WaitingLet { kind, value: value.id, span: self.span(value) });
        binding
    }

    /// Like [`Self::keep`], for a value that is used once.
    pub(super) fn evaluate_now(&mut self, value: Typed, steps: &mut Vec<WaitingLet>) -> Typed {
        let binding = self.keep(value, steps);
        self.read(binding, self.span(value))
    }

    pub(super) fn discard(&mut self, value: Typed) -> WaitingLet {
        let kind = WaitingLetKind::Let(self.emit_pattern(Pattern::Wildcard));
        WaitingLet { kind, value: value.id, span: self.span(value) }
    }

    /// The steps in order, and then `last`.
    pub(super) fn after(&mut self, steps: Vec<WaitingLet>, last: Typed) -> Typed {
        steps.into_iter().rev().fold(last, |rest, WaitingLet { kind, value, span }| {
            let body = rest.id;
            let kind = match kind {
                WaitingLetKind::Let(pattern) => ExprKind::Let { pattern, value, body },
                WaitingLetKind::Match { head, subject, otherwise } => {
                    let (subject, span) =
                        (Typed { id: value, ty: subject }, span.to(self.span(rest)));
                    return self.first_match(subject, vec![(head, rest)], otherwise, span);
                }
                WaitingLetKind::LetRec(name, group) => {
                    ExprKind::LetRec { name, group, value, body }
                }
            };
            self.emit(kind, rest.ty, span.to(self.span(rest)))
        })
    }
}

/// The prelude's list, of an unknown element.
#[derive(Clone, Copy)]
pub(super) struct List {
    pub ty: Ty,
    pub element: Ty,
    pub nil: ConstructorId,
    pub cons: ConstructorId,
}
