//! Finds the primitives that a hook uses whatever its constants are folded to.
//!
//! The walk evaluates the hook's body, call by call, on *shapes*. An expression gives the shapes
//! that some input makes it take, and the walk enters only a branch that one of those selects. To
//! leave a shape out is always safe, since it can only turn an error into a warning. So a constant
//! number has no shape, nor has a recursive call, and the walk simply stops at its limits.
//!
//! Tests of input are taken to be independent, and to go either way.

use crate::core::{
    Arm, ConstructorId, ExprId, ExprKind, LocalId, Pattern, PatternId, Primitive, Program, Use,
};

const MOST_STEPS: usize = 100_000;
const MOST_DEPTH: usize = 200;
const MOST_SHAPES: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Shape {
    /// Input decides all of it.
    Input,
    Bool(bool),
    /// A tuple has no constructor. The number is a position in [`Walk::fields`].
    Data(Option<ConstructorId>, usize),
    Function(LocalId, ExprId, Scope),
}

type Shapes = Vec<Shape>;
/// The position in [`Walk::bindings`] of the innermost variable.
type Scope = Option<usize>;

/// What some input makes a pattern do.
#[derive(Clone, Copy)]
struct Test {
    passes: bool,
    fails: bool,
}

pub(super) struct Walk<'p> {
    program: &'p Program,
    fields: Vec<Vec<Shapes>>,
    /// Each with the scope around it.
    bindings: Vec<(LocalId, Shapes, Scope)>,
    used: Vec<ExprId>,
    steps: usize,
    depth: usize,
}

impl<'p> Walk<'p> {
    /// The primitives that the hook with this body uses, in the order in which it comes to them.
    pub(super) fn through(program: &'p Program, body: ExprId) -> Vec<ExprId> {
        let (fields, bindings, used) = Default::default();
        let mut walk = Self { program, fields, bindings, used, steps: 0, depth: 0 };
        if let Some(hook) = walk.evaluate(body, None) {
            walk.apply(&hook, &[Shape::Input]);
        }
        walk.used
    }

    /// `None` if the path may end here.
    fn evaluate(&mut self, id: ExprId, scope: Scope) -> Option<Shapes> {
        if self.steps >= MOST_STEPS || self.depth == MOST_DEPTH {
            return None;
        }
        (self.steps, self.depth) = (self.steps + 1, self.depth + 1);
        let shapes = self.step(id, scope);
        self.depth -= 1;
        shapes
    }

    fn step(&mut self, id: ExprId, mut scope: Scope) -> Option<Shapes> {
        let program = self.program;
        Some(match program.exprs[id].kind {
            ExprKind::Number(..)
            | ExprKind::Text(_)
            | ExprKind::Map(_)
            | ExprKind::RecursiveDef(_, Use::Inner)
            | ExprKind::RecursiveLocal(_, _, Use::Inner) => Shapes::new(),
            ExprKind::Bool(truth) => vec![Shape::Bool(truth)],
            ExprKind::Read(_) => vec![Shape::Input],
            ExprKind::Write(_, value) => self.evaluate(value, scope).map(|_| Shapes::new())?,
            ExprKind::Fault(_) => return None,
            ExprKind::Local(local) | ExprKind::RecursiveLocal(local, _, Use::Outer(_)) => {
                let outwards = std::iter::successors(scope, |&at| self.bindings[at].2);
                let found = outwards.map(|at| &self.bindings[at]).find(|it| it.0 == local);
                found.map(|it| it.1.clone()).unwrap_or_default()
            }
            ExprKind::Def(def) | ExprKind::RecursiveDef(def, Use::Outer(_)) => {
                self.evaluate(program.defs[def].body?, None)?
            }
            ExprKind::Lambda(parameter, body) => vec![Shape::Function(parameter, body, scope)],
            ExprKind::Apply(function, argument) => {
                let (function, argument) =
                    (self.evaluate(function, scope)?, self.evaluate(argument, scope)?);
                self.apply(&function, &argument)?
            }
            ExprKind::Let { pattern, value, body } => {
                let value = self.evaluate(value, scope)?;
                self.test(pattern, &value, &mut scope);
                self.evaluate(body, scope)?
            }
            ExprKind::LetRec { name, value, body, .. } => {
                let value = self.evaluate(value, scope)?;
                let scope = self.bind(name, &value, scope);
                self.evaluate(body, scope)?
            }
            ExprKind::If { condition, then, otherwise } => {
                let condition = self.evaluate(condition, scope)?;
                let branches = [(true, then), (false, otherwise)].into_iter();
                let taken = branches.filter(|&(truth, _)| can_be(&condition, truth));
                self.union(taken.map(|(_, branch)| (branch, scope)).collect())?
            }
            ExprKind::Match { subject, ref arms } => {
                let subject = self.evaluate(subject, scope)?;
                let taken = self.select(&subject, arms, scope);
                self.union(taken)?
            }
            ExprKind::Tuple(ref items) => self.construct(None, items, scope)?,
            ExprKind::Construct(constructor, ref items) => {
                self.construct(Some(constructor), items, scope)?
            }
            ExprKind::Field { record, constructor, index } => {
                let record = self.evaluate(record, scope)?;
                self.field(&record, Some(constructor), index)
            }
            ExprKind::Primitive(primitive, ref operands) => {
                let operands = self.evaluate_all(operands, scope)?;
                self.used.push(id);
                result_of(primitive, &operands)?
            }
        })
    }

    fn evaluate_all(&mut self, items: &[ExprId], scope: Scope) -> Option<Vec<Shapes>> {
        items.iter().map(|&item| self.evaluate(item, scope)).collect()
    }

    fn construct(
        &mut self,
        constructor: Option<ConstructorId>,
        items: &[ExprId],
        scope: Scope,
    ) -> Option<Shapes> {
        let fields = self.evaluate_all(items, scope)?;
        self.fields.push(fields);
        Some(vec![Shape::Data(constructor, self.fields.len() - 1)])
    }

    fn field(&self, whole: &[Shape], constructor: Option<ConstructorId>, index: usize) -> Shapes {
        distinct(whole.iter().flat_map(|shape| match *shape {
            Shape::Input => vec![Shape::Input],
            Shape::Data(own, at) if own == constructor => self.fields[at][index].clone(),
            Shape::Data(..) | Shape::Bool(_) | Shape::Function(..) => Shapes::new(),
        }))
    }

    fn apply(&mut self, function: &[Shape], argument: &[Shape]) -> Option<Shapes> {
        let calls = function.iter().filter_map(|shape| {
            let Shape::Function(parameter, body, scope) = *shape else { return None };
            Some((body, self.bind(parameter, argument, scope)))
        });
        let calls = calls.collect();
        self.union(calls)
    }

    /// Follows each path. With none, the compiler may still know which it takes, and go on.
    fn union(&mut self, paths: Vec<(ExprId, Scope)>) -> Option<Shapes> {
        let ends: Vec<_> = paths.iter().flat_map(|&(id, scope)| self.evaluate(id, scope)).collect();
        (paths.is_empty() || !ends.is_empty()).then(|| distinct(ends.into_iter().flatten()))
    }

    fn bind(&mut self, local: LocalId, shapes: &[Shape], outer: Scope) -> Scope {
        self.bindings.push((local, shapes.to_vec(), outer));
        Some(self.bindings.len() - 1)
    }

    /// The bodies of the arms that the subject selects.
    fn select(&mut self, subject: &[Shape], arms: &[Arm], scope: Scope) -> Vec<(ExprId, Scope)> {
        let (mut left, mut taken) = (subject.to_vec(), Vec::new());
        for arm in arms {
            for &pattern in &arm.patterns {
                let mut inner = scope;
                if !left.is_empty() && self.test(pattern, &left, &mut inner).passes {
                    taken.push((arm.body, inner));
                }
                left.retain(|&shape| self.test(pattern, &[shape], &mut None).fails);
            }
        }
        taken
    }

    /// Also binds the pattern's variables.
    fn test(&mut self, pattern: PatternId, subject: &[Shape], scope: &mut Scope) -> Test {
        self.steps += 1;
        let is_input = subject.contains(&Shape::Input);
        let (constructor, parts) = match self.program.patterns[pattern] {
            Pattern::Wildcard => return Test { passes: true, fails: false },
            Pattern::Bind(local) => {
                *scope = self.bind(local, subject, *scope);
                return Test { passes: true, fails: false };
            }
            Pattern::Bool(truth) => {
                return Test { passes: can_be(subject, truth), fails: can_be(subject, !truth) };
            }
            Pattern::Number(..) | Pattern::Text(_) => {
                return Test { passes: is_input, fails: is_input };
            }
            Pattern::Suc(inner) => {
                let passes = is_input && self.test(inner, &[Shape::Input], scope).passes;
                return Test { passes, fails: is_input };
            }
            Pattern::Tuple(ref parts) => (None, parts),
            Pattern::Construct(constructor, ref parts) => (Some(constructor), parts),
        };
        let has = |same: bool| {
            subject
                .iter()
                .any(|it| matches!(*it, Shape::Data(own, _) if (own == constructor) == same))
        };
        let mut whole = Test {
            passes: is_input || has(true),
            fails: is_input && constructor.is_some() || has(false),
        };
        for (index, &part) in parts.iter().enumerate() {
            let field = self.field(subject, constructor, index);
            let Test { passes, fails } = self.test(part, &field, scope);
            whole = Test { passes: whole.passes && passes, fails: whole.fails || fails };
        }
        whole
    }
}

fn result_of(primitive: Primitive, operands: &[Shapes]) -> Option<Shapes> {
    let takes_input = operands.iter().any(|operand| operand.contains(&Shape::Input));
    Some(match primitive {
        Primitive::Assert => can_be(&operands[0], true).then(Shapes::new)?,
        Primitive::Not => {
            let truths = [true, false].into_iter().filter(|&truth| can_be(&operands[0], !truth));
            truths.map(Shape::Bool).collect()
        }
        _ if takes_input || !primitive.effects().is_pure() => vec![Shape::Input],
        _ => Shapes::new(),
    })
}

fn can_be(shapes: &[Shape], truth: bool) -> bool {
    shapes.contains(&Shape::Input) || shapes.contains(&Shape::Bool(truth))
}

fn distinct(shapes: impl Iterator<Item = Shape>) -> Shapes {
    let mut kept = Shapes::new();
    for shape in shapes {
        if kept.len() < MOST_SHAPES && !kept.contains(&shape) {
            kept.push(shape);
        }
    }
    kept
}
