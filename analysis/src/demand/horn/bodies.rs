//! The clauses of each body. `None` is a path that goes no further, or whose clause is written.

use super::{
    Encoder, LONGEST_FORMULA, MAX_CLAUSE_BYTES, State, Symbol, Text, all, combined, number,
};
use crate::demand::value::Shape;
use crate::demand::{Code, Subject};
use crate::range::literal;
use sysr_frontend::core::{ExprId, ExprKind, LocalId, Primitive};

/// Where a body's value goes: a predicate, with the arguments that come before it.
type Exit<'a> = Option<&'a (String, Vec<Text>)>;

/// The end of one way through a branch, with its value.
type End = (State, Symbol);

impl Encoder<'_> {
    /// A definition that is no lambda, or a global's first value.
    pub(super) fn constant(&mut self, body: ExprId) {
        self.state = State::default();
        self.evaluate(body, Some(&(self.predicate(body, "returns"), Vec::new())));
    }

    pub(super) fn lambda(&mut self, id: ExprId) {
        let Code { program, terms, lambdas } = &self.facts.code;
        let lambda = &lambdas[id];
        if self.facts.escapes(id) {
            self.state = State::default();
            let (captured, argument) = (self.any_closure(id), self.fresh("x"));
            let result = self.call(id, captured, argument);
            self.integer(&result);
        }
        if matches!(program.exprs[lambda.body].kind, ExprKind::Lambda(..))
            || !self.facts.reaches(lambda.body)
        {
            return;
        }
        self.state = State::default();
        let locals: Vec<LocalId> =
            lambda.captured.iter().copied().chain([lambda.parameter]).collect();
        let inputs: Vec<_> =
            locals.iter().map(|&it| self.fresh(&program.locals[it].name)).collect();
        self.rely_on(self.predicate(id, "called"), &inputs);
        for (&local, input) in locals.iter().zip(&inputs) {
            self.confine(input, Subject::Local(local));
            self.state.scope.push((terms.of_local(local), Symbol::Integer(input.clone())));
        }
        self.evaluate(lambda.body, Some(&(self.predicate(id, "returns"), inputs)));
    }

    /// What some function of this lambda captures, of those that were lost from sight.
    fn any_closure(&mut self, lambda: ExprId) -> Vec<Text> {
        let Code { program, lambdas, .. } = &self.facts.code;
        let locals = lambdas[lambda].captured.iter();
        let captured: Vec<_> = locals.map(|&it| self.fresh(&program.locals[it].name)).collect();
        if !captured.is_empty() {
            self.rely_on(self.predicate(lambda, "made"), &captured);
        }
        captured
    }

    fn call(&mut self, lambda: ExprId, mut inputs: Vec<Text>, argument: Text) -> Symbol {
        let body = self.facts.code.lambdas[lambda].body;
        inputs.push(argument);
        if let ExprKind::Lambda(..) = self.facts.code.program.exprs[body].kind {
            return Symbol::Function(body, inputs);
        }
        self.conclude(self.predicate(lambda, "called"), &inputs);
        self.result(lambda, inputs)
    }

    fn result(&mut self, of: ExprId, mut inputs: Vec<Text>) -> Symbol {
        let result = self.fresh("r");
        inputs.push(result.clone());
        self.rely_on(self.predicate(of, "returns"), &inputs);
        Symbol::Integer(result)
    }

    fn function(&mut self, lambda: ExprId) -> Symbol {
        let captured = self.facts.code.lambdas[lambda].captured.iter().map(|&local| {
            let symbol = self.variable(local);
            self.integer(&symbol)
        });
        Symbol::Function(lambda, captured.collect())
    }

    fn variable(&self, local: LocalId) -> Symbol {
        self.recall(self.facts.code.terms.of_local(local)).expect("a variable is in scope")
    }

    fn evaluate(&mut self, id: ExprId, exit: Exit) -> Option<Symbol> {
        self.bytes += 1;
        if !self.facts.reaches(id) || self.bytes > MAX_CLAUSE_BYTES {
            return None;
        }
        let symbol = match self.reduce(id, exit)? {
            Symbol::Formula(formula) if formula.len() > 4 * LONGEST_FORMULA => {
                Symbol::Integer(self.integer(&Symbol::Formula(formula)))
            }
            symbol => symbol,
        };
        let Some((predicate, inputs)) = exit else { return Some(symbol) };
        let arguments = [inputs.clone(), vec![self.integer(&symbol)]].concat();
        self.conclude(predicate.clone(), &arguments);
        None
    }

    fn reduce(&mut self, id: ExprId, exit: Exit) -> Option<Symbol> {
        let Code { program, terms, lambdas } = &self.facts.code;
        let kind = &program.exprs[id].kind;
        if let ExprKind::Primitive(Primitive::Assert, operands) = kind {
            return self.assert(id, operands[0]);
        }
        let operands = (0..).map_while(|at| kind.strict_operand(at));
        let operands: Vec<_> = operands.map(|it| self.evaluate(it, None)).collect::<Option<_>>()?;
        Some(match kind {
            ExprKind::Number(ty, bits) => Symbol::Integer(number(literal(*ty, *bits))),
            ExprKind::Bool(truth) => Symbol::Formula(truth.to_string().into()),
            ExprKind::Text(bytes) => Symbol::Integer(number(bytes.len() as i128)),
            ExprKind::Local(local) => self.variable(*local),
            ExprKind::Def(def) | ExprKind::RecursiveDef(def, _) => match program.defs[*def].body {
                None => self.unknown(id),
                Some(body) if matches!(program.exprs[body].kind, ExprKind::Lambda(..)) => {
                    self.function(body)
                }
                Some(body) => self.result(body, Vec::new()),
            },
            ExprKind::RecursiveLocal(name, ..) => self.function(lambdas.recursive[name]),
            ExprKind::Lambda(..) => self.function(id),
            ExprKind::Apply(function, _) => {
                self.apply(id, *function, &operands[0], &operands[1])?
            }
            ExprKind::Let { pattern, body, .. } => {
                let mut bound = Vec::new();
                let test = self.test(*pattern, &operands[0], &mut bound);
                self.enter_arm(test, bound);
                self.evaluate(*body, exit)?
            }
            ExprKind::LetRec { body, .. } => self.evaluate(*body, exit)?,
            ExprKind::If { then, otherwise, .. } => {
                let (condition, mut ends) = (self.formula(&operands[0]), Vec::new());
                for (test, arm) in
                    [(condition.clone(), *then), (format!("(not {condition})").into(), *otherwise)]
                {
                    ends.extend(self.aside(|this| {
                        this.require(test);
                        this.evaluate(arm, exit)
                    }));
                }
                self.join(id, ends)?
            }
            ExprKind::Match { arms, .. } => {
                let (start, mut ends) = (self.state.clone(), Vec::new());
                for arm in arms {
                    let (test, bound) = self.alternatives(&arm.patterns, &operands[0]);
                    ends.extend(self.aside(|this| {
                        this.enter_arm(test.clone(), bound);
                        this.evaluate(arm.body, exit)
                    }));
                    self.require(format!("(not {test})"));
                }
                self.state = start;
                self.join(id, ends)?
            }
            ExprKind::Tuple(parts) => self.build(Shape::Tuple(parts.len() as u32), operands),
            ExprKind::Construct(constructor, _) => self.build(Shape::Data(*constructor), operands),
            ExprKind::Field { index, .. } if let Symbol::Built(_, parts) = &operands[0] => {
                parts[*index].clone()
            }
            ExprKind::Field { .. } | ExprKind::Read(_) => {
                self.recall(terms.of_expr(id)).unwrap_or_else(|| {
                    let symbol = self.unknown(id);
                    self.state.scope.push((terms.of_expr(id), symbol.clone()));
                    symbol
                })
            }
            ExprKind::Primitive(primitive, of) => self.primitive(id, *primitive, of, &operands),
            ExprKind::Map(_) | ExprKind::Write(..) => {
                operands.iter().for_each(|operand| _ = self.integer(operand));
                Symbol::Integer(number(0))
            }
            ExprKind::Fault(_) => return None,
        })
    }

    fn assert(&mut self, id: ExprId, condition: ExprId) -> Option<Symbol> {
        let (program, before) = (self.facts.code.program, self.state.clone());
        self.bytes += before.premises.len() + before.scope.len();
        let holds = self.evaluate(condition, None)?;
        let (holds, at) = (self.formula(&holds), program.sources.position(program.exprs[id].span));
        self.require(format!("(not {holds})"));
        let query =
            format!("; the `assert` at {}:{}\n{}", at.line, at.column, self.clause("false"));
        self.clauses.queries.push((id, query));
        self.state.premises.pop();
        self.require(holds);
        // One that always holds teaches nothing, and its calls would burden every later clause.
        if !self.facts.outline(Subject::Expr(condition)).may_be(false) {
            self.state = before;
        }
        Some(Symbol::Integer(number(0)))
    }

    /// Only one layer is kept, since layers can share their parts.
    fn build(&mut self, shape: Shape, parts: Vec<Symbol>) -> Symbol {
        let flat = |part| match part {
            Symbol::Built(..) => Symbol::Integer(self.integer(&part)),
            part => part,
        };
        Symbol::Built(shape, parts.into_iter().map(flat).collect())
    }

    fn apply(
        &mut self,
        id: ExprId,
        of: ExprId,
        function: &Symbol,
        argument: &Symbol,
    ) -> Option<Symbol> {
        let argument = self.integer(argument);
        let result = if let Symbol::Function(lambda, captured) = function {
            self.call(*lambda, captured.clone(), argument)
        } else {
            let ((lambdas, is_open), mut ends) = (self.facts.targets(of), Vec::new());
            for lambda in lambdas {
                ends.extend(self.aside(|this| {
                    let captured = this.any_closure(lambda);
                    Some(this.call(lambda, captured, argument.clone()))
                }));
            }
            ends.extend(self.aside(|this| is_open.then(|| this.unknown(id))));
            self.join(id, ends)?
        };
        if let Symbol::Integer(result) = &result {
            self.confine(result, Subject::Expr(id));
        }
        Some(result)
    }

    /// Follows one way, and comes back.
    fn aside(&mut self, way: impl FnOnce(&mut Self) -> Option<Symbol>) -> Option<End> {
        let start = self.state.clone();
        self.bytes += start.premises.len() + start.scope.len();
        let symbol = way(self);
        let end = std::mem::replace(&mut self.state, start);
        Some((end, symbol?))
    }

    /// A clause can hold a choice between formulas, but one between predicates needs its own.
    fn join(&mut self, id: ExprId, mut ends: Vec<End>) -> Option<Symbol> {
        let mut start = std::mem::take(&mut self.state);
        if ends.len() <= 1 {
            let (end, symbol) = ends.pop()?;
            self.state = State { scope: start.scope, ..end };
            return Some(symbol);
        }
        let is_plain = ends.iter().all(|(end, _)| end.predicates == start.predicates);
        let (predicate, before) = (self.predicate(id, "joins"), start.variables.clone());
        let (result, mut cases) = (self.fresh("r"), Vec::new());
        for (end, symbol) in ends {
            self.state = end;
            let value = self.integer(&symbol);
            if is_plain {
                self.require(format!("(= {result} {value})"));
                cases.push(all(&self.state.premises[start.premises.len()..]));
                start.variables.extend_from_slice(&self.state.variables[before.len()..]);
            } else {
                self.conclude(predicate.clone(), &[&before[..], &[value]].concat());
            }
        }
        self.state = start;
        self.state.variables.push(result.clone());
        if is_plain {
            // The arms of a `match` share the variables of the tests before them.
            let mut seen = rustc_hash::FxHashSet::default();
            self.state.variables.retain(|variable| seen.insert(variable.clone()));
            self.require(combined("or", &cases, "false"));
        } else {
            self.state.premises.clear();
            self.rely_on(predicate, &self.state.variables.clone());
        }
        Some(Symbol::Integer(result))
    }
}
