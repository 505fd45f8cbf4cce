//! Checks names and applications.
//!
//! The core's constructors and primitives take all their operands at once, so one that is given
//! fewer becomes a lambda.

use super::body::{Binding, Body, NewVariables, Typed};
use super::calls::{CURRIED, misapplied};
use super::finish::Generic;
use super::map::MAP_FORM;
use super::names::Meaning;
use super::recovery::follow_on;
use super::regex::missing_pattern;
use super::solver::{Head, Node, Ty};
use super::{Checker, counted, groups};
use crate::builtin::{Builtin, Numeric};
use crate::core::{
    Arithmetic, ConstructorId, DefId, ExprId, ExprKind, FaultKind, Group, Map, NumberType,
    Primitive, Type, Use,
};
use crate::syntax::ast::{self, Path, WrittenFuel};
use crate::syntax::misplaced_fuel;
use crate::tree::Noted;
use crate::{Diagnostic, Result, Span};
use rustc_hash::FxHashMap;

enum Callee {
    Expr(Typed),
    Operation(Operation, Vec<Ty>, Ty),
}

#[derive(Clone, Copy)]
enum Operation {
    Construct(ConstructorId),
    Primitive(Primitive),
    Numeric(Numeric),
    Suc,
}

impl<'a> Body<'_, 'a> {
    /// `function` applied to `written`, and then to what `|>` passes it. Both may be absent.
    pub(super) fn apply(
        &mut self,
        function: &'a ast::Expr,
        written: &'a [ast::Expr],
        piped: Option<Typed>,
        expected: Ty,
        span: Span,
    ) -> Result<Typed> {
        let (callee, written) = match self.with_pattern(function, written)? {
            Some(callee) => (callee, &written[1..]),
            None => (self.callee(function)?, written),
        };
        let ty = match &callee {
            Callee::Expr(function) => function.ty,
            Callee::Operation(_, parameters, result) => (parameters.iter().rev())
                .fold(*result, |result, &parameter| self.solver.function(parameter, result)),
        };
        self.note(function.span, Noted::Expression, Some(ty));
        if let ast::ExprKind::Name(path) | ast::ExprKind::Fueled(_, path) = &function.kind {
            self.note_value(path, Some(ty));
        }
        self.refuse_foreign_words(written)?;
        let count = written.len() + usize::from(piped.is_some());
        let (parameters, results) =
            self.take_parameters(ty, count, function.span).map_err(|error| {
                misapplied(function, written).into_iter().fold(error, Diagnostic::hint)
            })?;
        let in_one_tuple = self.arguments_in_one_tuple(ty, written)?;

        // Lambdas are checked last, so that the types of their parameters are known by then.
        let mut early = Vec::with_capacity(count);
        for (argument, &ty) in written.iter().zip(&parameters) {
            early.push(if argument.is_lambda() { None } else { Some(self.check(argument, ty)?) });
            if let (Callee::Operation(Operation::Primitive(Primitive::Map(operation)), ..), 1) =
                (&callee, early.len())
            {
                self.check_map_operand(*operation, ty, argument.span)?;
            }
        }
        if let Some(piped) = piped {
            self.expect(piped.ty, parameters[written.len()], self.span(piped))?;
        }
        self.expect(results.last().copied().unwrap_or(ty), expected, span)
            .map_err(|error| if in_one_tuple { error.hint(CURRIED) } else { error })?;
        let mut arguments = Vec::with_capacity(count);
        for ((early, argument), ty) in early.into_iter().zip(written).zip(parameters) {
            arguments.push(early.map_or_else(|| self.check(argument, ty), Ok)?);
        }
        arguments.extend(piped);

        let (mut applied, taken) = match callee {
            Callee::Expr(function) => (function, 0),
            Callee::Operation(operation, parameters, result) => {
                let (taken, missing) = match parameters.split_at_checked(count) {
                    Some((_, missing)) => (count, missing),
                    None => (parameters.len(), &[][..]),
                };
                (self.operate(operation, &arguments[..taken], missing, result, span), taken)
            }
        };
        for (argument, ty) in arguments.into_iter().zip(results).skip(taken) {
            applied = self.emit(ExprKind::Apply(applied.id, argument.id), ty, span);
        }
        Ok(applied)
    }

    /// The first `count` parameter types of a function, and what is left after each.
    fn take_parameters(
        &mut self,
        function: Ty,
        count: usize,
        span: Span,
    ) -> Result<(Vec<Ty>, Vec<Ty>)> {
        let (mut parameters, mut results, mut rest) = (Vec::new(), Vec::new(), function);
        for taken in 0..count {
            let Some((parameter, result)) = self.as_function(rest) else {
                let title = match taken {
                    0 => "this is not a function".to_owned(),
                    _ => format!("this takes {}, and is given {count}", counted(taken, "argument")),
                };
                return Err(Diagnostic::new(title)
                    .label(span, format!("this is {}", self.describe(function)))
                    .hint("parentheses, an operator or a `;` may be missing after it"));
            };
            parameters.push(parameter);
            results.push(result);
            rest = result;
        }
        Ok((parameters, results))
    }

    /// The parameter and result of a type, which becomes a function if it is unknown.
    pub(super) fn as_function(&mut self, ty: Ty) -> Option<(Ty, Ty)> {
        if let Node::Known(Head::Function, parts) = self.solver.node(ty) {
            return Some((parts[0], parts[1]));
        }
        let (parameter, result) = (self.unknown(), self.unknown());
        let function = self.solver.function(parameter, result);
        self.solver.unify(function, ty).ok().map(|()| (parameter, result))
    }

    fn operate(
        &mut self,
        operation: Operation,
        given: &[Typed],
        missing: &[Ty],
        result: Ty,
        span: Span,
    ) -> Typed {
        let mut steps = Vec::new();
        let mut operands: Vec<ExprId> = Vec::new();
        for &argument in given {
            // An argument is evaluated when it is given, not when the last one is.
            let waits = !missing.is_empty();
            operands
                .push(if waits { self.evaluate_now(argument, &mut steps) } else { argument }.id);
        }
        let parameters: Vec<_> = missing.iter().map(|&ty| self.new_local("x", ty)).collect();
        operands.extend(parameters.iter().map(|&parameter| self.read(parameter, span).id));
        let mut value = match operation {
            Operation::Construct(constructor) => {
                self.emit(ExprKind::Construct(constructor, operands), result, span)
            }
            Operation::Primitive(primitive) => {
                self.emit(ExprKind::Primitive(primitive, operands), result, span)
            }
            Operation::Numeric(function) => self.numeric(function, &operands, result, span),
            Operation::Suc => {
                operands.push(self.emit(ExprKind::Number(NumberType::Nat, 1), result, span).id);
                let add = Primitive::Arithmetic(Arithmetic::Add, NumberType::Nat);
                self.emit(ExprKind::Primitive(add, operands), result, span)
            }
        };
        for parameter in parameters.into_iter().rev() {
            value = self.lambda(parameter, value, span);
        }
        self.after(steps, value)
    }

    fn callee(&mut self, function: &'a ast::Expr) -> Result<Callee> {
        match &function.kind {
            ast::ExprKind::Name(path) => self.name(path, None, function.span),
            ast::ExprKind::Fueled(fuel, path) => self.name(path, Some(*fuel), function.span),
            ast::ExprKind::Suc => {
                let nat = self.solver.simple(Head::Number(NumberType::Nat));
                Ok(Callee::Operation(Operation::Suc, vec![nat], nat))
            }
            _ => self.infer(function).map(Callee::Expr),
        }
    }

    /// A function of `Regex`, together with the pattern that it is given.
    fn with_pattern(
        &mut self,
        function: &ast::Expr,
        written: &[ast::Expr],
    ) -> Result<Option<Callee>> {
        let (path, fuel, pattern) = match (&function.kind, written) {
            (ast::ExprKind::Name(path), [pattern, ..]) => (path, None, pattern),
            (ast::ExprKind::Fueled(fuel, path), [pattern, ..]) => (path, Some(*fuel), pattern),
            _ => return Ok(None),
        };
        let span = function.span;
        Ok(match (self.checker.find_value(path), fuel) {
            (Some(Meaning::Builtin(Builtin::Search(function))), _) => {
                let step = Primitive::RegexStep(self.automaton(pattern)?);
                Some(Callee::Expr(self.use_library(path, function, &[step], fuel, span)?))
            }
            (Some(Meaning::Builtin(Builtin::Function(Primitive::RegexStep(_)))), None) => {
                let step = Primitive::RegexStep(self.automaton(pattern)?);
                let (parameters, result) = self.signature(step, span);
                Some(Callee::Operation(Operation::Primitive(step), parameters, result))
            }
            _ => None,
        })
    }

    pub(super) fn find_local(&self, path: &'a Path) -> Option<Binding> {
        self.locals.get(&path.name.text).filter(|_| path.module.is_none())
    }

    /// What a name that is not local means.
    pub(super) fn resolve(&mut self, path: &Path) -> Result<Meaning> {
        let unknown = || match self.checker.is_muted {
            true => follow_on(),
            false => self.checker.unknown_value(path, &self.locals.names()),
        };
        let value = self.checker.find_value(path).ok_or_else(unknown)?;
        if let Some(mentioned) = value.owner() {
            self.checker.usage.mentions.entry(self.owner).or_default().push(mentioned);
        }
        let Checker { program, broken_types, .. } = &*self.checker;
        Ok(match value {
            Meaning::Constructor(id) if broken_types.contains(program.constructors[id].data) => {
                Meaning::Broken
            }
            value => value,
        })
    }

    fn name(&mut self, path: &'a Path, fuel: Option<WrittenFuel>, span: Span) -> Result<Callee> {
        if let Some(binding) = self.find_local(path) {
            return self.use_local(binding, fuel, span).map(Callee::Expr);
        }
        Ok(match (self.resolve(path)?, fuel) {
            (Meaning::Broken, _) => {
                let ty = self.unknown();
                Callee::Expr(self.stand_in(ty, span))
            }
            (Meaning::Def(def), _) => Callee::Expr(self.use_def(def, fuel, span)),
            (Meaning::Builtin(Builtin::Search(_)), _)
            | (Meaning::Builtin(Builtin::Function(Primitive::RegexStep(_))), None) => {
                return Err(missing_pattern(span));
            }
            (_, Some(fuel)) => return Err(fuel_without_definition(fuel)),
            (Meaning::Global(global), _) => {
                let ty = self.import(self.checker.program.globals[global].ty, NewVariables::Rigid);
                Callee::Expr(self.emit(ExprKind::Read(global), ty, span))
            }
            (Meaning::Constructor(constructor), _) => {
                let (fields, ty) = self.constructor_type(constructor);
                Callee::Operation(Operation::Construct(constructor), fields, ty)
            }
            (Meaning::Map(id), _) => {
                let Map { kind, key, value, .. } = self.checker.program.maps[id];
                let ty = self.checker.intern(Type::Map(kind, key, value));
                let ty = self.import(ty, NewVariables::Rigid);
                Callee::Expr(self.emit(ExprKind::Map(id), ty, span))
            }
            (Meaning::Builtin(Builtin::Function(primitive)), _) => {
                let (parameters, result) = self.signature(primitive, span);
                Callee::Operation(Operation::Primitive(primitive), parameters, result)
            }
            (Meaning::Numeric(function), _) => {
                let ty = self.numeric_type(function);
                Callee::Operation(Operation::Numeric(function), vec![ty, ty], ty)
            }
            (Meaning::Builtin(Builtin::Library(function, primitives)), _) => {
                Callee::Expr(self.use_library(path, function, primitives, None, span)?)
            }
            (Meaning::Builtin(Builtin::CreateMap), _) => {
                return Err(Diagnostic::new("a map cannot be made here")
                    .label(span, "this is only the first value of a `var` whose type is a map")
                    .hint(MAP_FORM));
            }
            (Meaning::Builtin(Builtin::OutOfFuel), _) => {
                let ty = self.unknown();
                Callee::Expr(self.emit(ExprKind::Fault(FaultKind::OutOfFuel), ty, span))
            }
        })
    }

    /// A built-in function that is one of the library's, applied to primitives.
    fn use_library(
        &mut self,
        path: &Path,
        function: &str,
        primitives: &[Primitive],
        fuel: Option<WrittenFuel>,
        span: Span,
    ) -> Result<Typed> {
        let mut written = path.clone();
        written.name.text = function.to_owned();
        // An import of the same name hides the library's module.
        let Some(Meaning::Def(def)) = self.checker.find_value(&written) else {
            return Err(self.checker.unknown_value(path, &self.locals.names()));
        };
        let mut callee = self.use_def(def, fuel, span);
        for &primitive in primitives {
            let (parameters, result) = self.signature(primitive, span);
            let argument =
                self.operate(Operation::Primitive(primitive), &[], &parameters, result, span);
            let (parameter, ty) = self.as_function(callee.ty).expect("it takes the primitive");
            self.expect(argument.ty, parameter, span)?;
            callee = self.emit(ExprKind::Apply(callee.id, argument.id), ty, span);
        }
        Ok(callee)
    }

    /// Whether the definition is recursive is found out later, and the expression changed then.
    pub(super) fn use_def(&mut self, def: DefId, fuel: Option<WrittenFuel>, span: Span) -> Typed {
        let fuel = fuel.or(self.forwarded_fuel);
        let def = fuel.map_or(def, |fuel| self.checker.with_fuel(def, fuel));
        let mut chosen = FxHashMap::default();
        let ty = self.instance(self.checker.program.defs[def].ty, &mut chosen);
        let instances = chosen.into_iter().map(|(id, ty)| (Generic::OfDef(def, id), ty, span));
        self.pending.instances.extend(instances);
        let expr = self.emit(ExprKind::Def(def), ty, span);
        let owner = Some(self.owner).filter(|_| !self.in_measure);
        self.checker.recursion.mention(owner, def, expr.id, fuel);
        expr
    }

    fn use_local(
        &mut self,
        Binding { local, ty }: Binding,
        fuel: Option<WrittenFuel>,
        span: Span,
    ) -> Result<Typed> {
        if !self.let_recs.get(&local).is_some_and(|rec| rec.open) {
            self.checker.usage.read.insert(local);
        }
        let kind = match (self.let_recs.get_mut(&local), fuel) {
            (None, None) => ExprKind::Local(local),
            (None, Some(fuel)) => return Err(fuel_without_definition(fuel)),
            (Some(rec), Some(fuel)) if rec.open => return Err(groups::fuel_inside_group(fuel)),
            (Some(rec), None) if rec.open => {
                let origin = self.checker.modules[self.checker.module].origin;
                let groups = &mut self.checker.program.groups;
                let empty = || groups.push(Group { members: Vec::new(), fuel: None, origin });
                ExprKind::RecursiveLocal(local, *rec.group.get_or_insert_with(empty), Use::Inner)
            }
            (Some(rec), _) => rec.group.map_or(ExprKind::Local(local), |group| {
                ExprKind::RecursiveLocal(local, group, Use::Outer(fuel.map(|written| written.fuel)))
            }),
        };
        let mut chosen = Vec::new();
        let ty =
            self.solver.instantiate(ty, &mut chosen).ok_or_else(|| self.type_too_large(span))?;
        let instances =
            chosen.into_iter().map(|(variable, ty)| (Generic::OfLet(variable), ty, span));
        self.pending.instances.extend(instances);
        Ok(self.emit(kind, ty, span))
    }
}

fn fuel_without_definition(fuel: WrittenFuel) -> Diagnostic {
    misplaced_fuel(fuel.span, "the name after this is not from a `def` or a `let rec`")
}
