//! The recurrences as constrained Horn clauses, in SMT-LIB.
//!
//! Each function has a predicate for what it is called with, and one that relates that to its result,
//! so a solver can find relations that ranges cannot hold. Which functions reach a call, which
//! branches are dead and the ranges of values come from the analysis. Every value is one integer:
//! see [`Symbol`]. What is not linear is left unconstrained, so the clauses allow every run.

mod bodies;
mod numbers;
mod patterns;

use super::bulk::vector_lengths;
use super::scalars::Sort;
use super::terms::TermId;
use super::value::Shape;
use super::{Facts, Subject};
use crate::SmtProcess;
use crate::termination::is_on_spine;
use cranelift_entity::EntityRef;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Write};
use std::io;
use std::rc::Rc;
use std::time::Duration;
use sysr_frontend::core::{ConstructorId, ExprId, ExprKind, Type};

/// The clauses may take this many bytes.
const MAX_CLAUSE_BYTES: usize = 16 << 20;
/// A longer formula is given a name, so that using it twice does not double it.
const LONGEST_FORMULA: usize = 60;

type Text = Rc<str>;

/// A value. As an integer, a `bool` is 0 or 1, a string, a `Buf`, a vector or a packet is its
/// length, and a datum is its constructor's position plus its parts of the same type, which for a
/// list is its length.
#[derive(Clone)]
enum Symbol {
    Integer(Text),
    Formula(Text),
    /// A lambda, with what it captures.
    Function(ExprId, Vec<Text>),
    Built(Shape, Rc<[Symbol]>),
}

/// The body of a clause.
#[derive(Clone, Default)]
struct State {
    variables: Vec<Text>,
    premises: Vec<Text>,
    /// How many predicates have been among the premises.
    predicates: usize,
    scope: Vec<(TermId, Symbol)>,
}

#[derive(Default)]
pub struct Clauses {
    /// With its number of arguments.
    predicates: BTreeMap<String, usize>,
    /// With the predicate that it concludes.
    rules: Vec<(String, String)>,
    /// With the `assert` that fails if its premises hold.
    queries: Vec<(ExprId, String)>,
}

struct Encoder<'a> {
    facts: &'a Facts<'a>,
    clauses: Clauses,
    state: State,
    /// Those that are premises somewhere.
    used: BTreeSet<String>,
    names: usize,
    bytes: usize,
}

impl Facts<'_> {
    /// `None` if the program is too large.
    pub fn clauses(&self) -> Option<Clauses> {
        self.solutions.first()?;
        let (clauses, state, used, names, bytes) = Default::default();
        let mut encoder = Encoder { facts: self, clauses, state, used, names, bytes };
        let is_lambda =
            |id: ExprId| matches!(self.code.program.exprs[id].kind, ExprKind::Lambda(..));
        let constants = super::roots(self.code.program).filter(|&root| !is_lambda(root));
        constants.for_each(|root| encoder.constant(root));
        self.exprs().into_iter().filter(|&id| is_lambda(id)).for_each(|id| encoder.lambda(id));
        let Encoder { mut clauses, used, bytes, .. } = encoder;
        let is_needed =
            |predicate: &String| used.contains(predicate) || predicate.contains(".returns");
        clauses.rules.retain(|(predicate, _)| is_needed(predicate));
        clauses.predicates.retain(|predicate, _| is_needed(predicate));
        (bytes <= MAX_CLAUSE_BYTES).then_some(clauses)
    }
}

impl Clauses {
    fn script(&self, is_asked: impl Fn(ExprId) -> bool) -> impl fmt::Display {
        fmt::from_fn(move |out| {
            writeln!(out, "(set-logic HORN)")?;
            for (predicate, &arity) in &self.predicates {
                writeln!(out, "(declare-fun {predicate} ({}) Bool)", vec!["Int"; arity].join(" "))?;
            }
            self.rules.iter().try_for_each(|(_, rule)| writeln!(out, "{rule}"))?;
            let mut asked = self.queries.iter().filter(|(id, _)| is_asked(*id));
            asked.try_for_each(|(_, query)| writeln!(out, "{query}"))?;
            writeln!(out, "(check-sat)")
        })
    }

    /// Whether the solver shows in time that an `assert` never fails.
    pub fn prove(
        &self,
        assertion: ExprId,
        solver: &mut dyn SmtProcess,
        time: Duration,
    ) -> io::Result<bool> {
        let (script, limit) =
            (self.script(|id| id == assertion), time.as_millis().clamp(1, u32::MAX.into()));
        let reply = solver.ask(&format!("(reset)\n(set-option :timeout {limit})\n{script}"))?;
        // After an error it may have left a clause out, and a timeout can show as one.
        Ok(reply.trim() == "sat")
    }
}

impl fmt::Display for Clauses {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "; `sat` means that no `assert` fails.\n{}", self.script(|_| true))
    }
}

fn number(value: i128) -> Text {
    if value < 0 { format!("(- {})", -value).into() } else { value.to_string().into() }
}

/// `empty` is what the operator gives for no operands.
fn combined(operator: &str, operands: &[Text], empty: &str) -> Text {
    match operands {
        [] => empty.into(),
        [only] => only.clone(),
        _ => format!("({operator} {})", operands.join(" ")).into(),
    }
}

fn all(formulas: &[Text]) -> Text {
    combined("and", formulas, "true")
}

fn identifier(name: &str) -> String {
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || letter == '.';
    let plain: String = name.chars().map(|it| if is_plain(it) { it } else { '_' }).collect();
    if plain.starts_with(|it: char| it.is_ascii_alphabetic()) { plain } else { format!("v{plain}") }
}

impl Encoder<'_> {
    fn fresh(&mut self, name: &str) -> Text {
        self.names += 1;
        let variable: Text = format!("{}!{}", identifier(name), self.names).into();
        self.state.variables.push(variable.clone());
        variable
    }

    fn require(&mut self, formula: impl Into<Text>) {
        self.state.premises.push(formula.into());
    }

    /// `role` says what it holds of the function, definition or branch at `id`.
    fn predicate(&self, id: ExprId, role: &str) -> String {
        let lambdas = &self.facts.code.lambdas;
        let is_lambda = matches!(self.facts.code.program.exprs[id].kind, ExprKind::Lambda(..));
        let named = lambdas.named.get(&if is_lambda { lambdas[id].head } else { id });
        format!("{}.{role}!{}", identifier(named.map_or("fun", |named| &named.name)), id.index())
    }

    fn atom(&mut self, predicate: &str, arguments: &[Text]) -> String {
        self.clauses.predicates.insert(predicate.to_owned(), arguments.len());
        if arguments.is_empty() {
            predicate.to_owned()
        } else {
            format!("({predicate} {})", arguments.join(" "))
        }
    }

    fn rely_on(&mut self, predicate: String, arguments: &[Text]) {
        let atom = self.atom(&predicate, arguments);
        self.require(atom);
        self.state.predicates += 1;
        self.used.insert(predicate);
    }

    fn clause(&mut self, conclusion: &str) -> String {
        let implication = format!("(=> {}\n      {conclusion})", all(&self.state.premises));
        let mut variables = String::new();
        self.state.variables.iter().for_each(|it| _ = write!(variables, " ({it} Int)"));
        self.bytes += implication.len() + variables.len();
        match variables.trim_start() {
            "" => format!("(assert\n  {implication})"),
            variables => format!("(assert (forall ({variables})\n  {implication}))"),
        }
    }

    fn conclude(&mut self, predicate: String, arguments: &[Text]) {
        let atom = self.atom(&predicate, arguments);
        let rule = self.clause(&atom);
        self.clauses.rules.push((predicate, rule));
    }

    /// A function that becomes an integer is lost from sight, so what it captures is recorded.
    fn integer(&mut self, symbol: &Symbol) -> Text {
        match symbol {
            Symbol::Integer(text) => text.clone(),
            Symbol::Formula(formula) => match &**formula {
                "true" => number(1),
                "false" => number(0),
                _ => self.named(format!("(ite {formula} 1 0)")),
            },
            Symbol::Function(lambda, captured) => {
                if !captured.is_empty() {
                    self.conclude(self.predicate(*lambda, "made"), captured);
                }
                number(0)
            }
            Symbol::Built(shape, parts) => {
                let parts: Vec<_> = parts.iter().map(|part| self.integer(part)).collect();
                match *shape {
                    Shape::Data(constructor) => self.measure(constructor, &parts),
                    _ => number(0),
                }
            }
        }
    }

    fn position(&self, constructor: ConstructorId) -> usize {
        let program = self.facts.code.program;
        constructor.index()
            - program.data[program.constructors[constructor].data].constructors[0].index()
    }

    fn measure(&mut self, constructor: ConstructorId, parts: &[Text]) -> Text {
        let spine =
            (0..parts.len()).filter(|&at| is_on_spine(self.facts.code.program, constructor, at));
        let mut summands = vec![number(self.position(constructor) as i128)];
        summands.extend(spine.map(|at| parts[at].clone()));
        self.named(combined("+", &summands, "0"))
    }

    fn formula(&mut self, symbol: &Symbol) -> Text {
        match symbol {
            Symbol::Formula(formula) => formula.clone(),
            other => format!("(= {} 1)", self.integer(other)).into(),
        }
    }

    fn named(&mut self, integer: impl Into<Text>) -> Text {
        let integer = integer.into();
        if integer.len() <= LONGEST_FORMULA {
            return integer;
        }
        let name = self.fresh("t");
        self.require(format!("(= {name} {integer})"));
        name
    }

    /// A formula that may come out either way.
    fn undecided(&mut self) -> Text {
        format!("(= {} 1)", self.fresh("b")).into()
    }

    /// Says of an integer what the analysis found.
    fn confine(&mut self, integer: &Text, subject: Subject) {
        let (program, outline) = (self.facts.code.program, self.facts.outline(subject));
        let is_vector = matches!(program.types[subject.ty(program)], Type::Vec(..));
        let lengths = vector_lengths(&outline).filter(|_| is_vector);
        let Some(set) = outline.only_scalars().or(lengths.as_ref()) else {
            if let Type::Data(..) | Type::Str(_) = program.types[subject.ty(program)] {
                self.require(format!("(>= {integer} 0)"));
            }
            return;
        };
        let ((low, high), (least, most)) = (set.bounds(), set.sort.limits());
        let is_exact = matches!(set.sort, Sort::Number(ty) if !ty.is_word());
        if let Some(members) = set.members().filter(|all| all.len() as i128 != high - low + 1) {
            let cases: Vec<Text> =
                members.iter().map(|&it| format!("(= {integer} {})", number(it)).into()).collect();
            return self.require(combined("or", &cases, "false"));
        }
        // The far ends of the exact types would only slow a solver down.
        if !is_exact || low > least / 2 - 1 {
            self.require(format!("(>= {integer} {})", number(low)));
        }
        if !is_exact || high < most / 2 {
            self.require(format!("(<= {integer} {})", number(high)));
        }
        if let step @ 2.. = set.step() {
            self.require(format!("(= (mod {integer} {step}) {})", low.rem_euclid(step.into())));
        }
    }

    /// A value of which only the analysis knows anything.
    fn unknown(&mut self, id: ExprId) -> Symbol {
        let variable = self.fresh("x");
        self.confine(&variable, Subject::Expr(id));
        Symbol::Integer(variable)
    }

    fn recall(&self, term: TermId) -> Option<Symbol> {
        self.state.scope.iter().rev().find(|it| it.0 == term).map(|it| it.1.clone())
    }
}
