//! Whether a pattern matches, as a formula.

use super::{Encoder, Symbol, Text, all, combined, number};
use crate::demand::terms::shape_of;
use crate::demand::value::Shape;
use crate::demand::{Code, Subject};
use crate::range::literal;
use crate::termination::is_on_spine;
use sysr_frontend::core::{ConstructorId, LocalId, Pattern, PatternId};

type Bound = Vec<(LocalId, Symbol)>;

impl Encoder<'_> {
    /// Goes on where the test holds.
    pub(super) fn enter_arm(&mut self, test: Text, bound: Bound) {
        if &*test != "true" {
            self.require(test);
        }
        for (local, symbol) in bound {
            if let Symbol::Integer(integer) = &symbol {
                self.confine(integer, Subject::Local(local));
            }
            self.state.scope.push((self.facts.code.terms.of_local(local), symbol));
        }
    }

    pub(super) fn alternatives(
        &mut self,
        patterns: &[PatternId],
        subject: &Symbol,
    ) -> (Text, Bound) {
        let (mut tests, mut bound) = (Vec::new(), Bound::new());
        for &pattern in patterns.iter().rev() {
            let mut own = Vec::new();
            let test = self.test(pattern, subject, &mut own);
            for (local, symbol) in &mut own {
                if let Some((_, later)) = bound.iter().find(|later| later.0 == *local) {
                    let (first, later) = (self.integer(symbol), self.integer(later));
                    *symbol = Symbol::Integer(self.named(format!("(ite {test} {first} {later})")));
                }
            }
            bound = own;
            tests.push(test);
        }
        (combined("or", &tests, "false"), bound)
    }

    pub(super) fn test(&mut self, id: PatternId, subject: &Symbol, bound: &mut Bound) -> Text {
        let Code { program, terms, .. } = &self.facts.code;
        let (mut tests, parts) = match &program.patterns[id] {
            Pattern::Wildcard => return "true".into(),
            Pattern::Bind(local) => {
                bound.push((*local, subject.clone()));
                return "true".into();
            }
            Pattern::Number(ty, bits) => {
                return format!("(= {} {})", self.integer(subject), number(literal(*ty, *bits)))
                    .into();
            }
            Pattern::Bool(true) => return self.formula(subject),
            Pattern::Bool(false) => return format!("(not {})", self.formula(subject)).into(),
            Pattern::Text(_) => return self.undecided(),
            Pattern::Suc(inner) => {
                let whole = self.integer(subject);
                let less = Symbol::Integer(self.named(format!("(- {whole} 1)")));
                return all(&[format!("(> {whole} 0)").into(), self.test(*inner, &less, bound)]);
            }
            Pattern::Tuple(parts) | Pattern::Construct(_, parts) => (Vec::new(), parts),
        };
        let wanted = shape_of(&program.patterns[id]);
        let symbols: Vec<_> = match subject {
            Symbol::Built(shape, symbols) if *shape == wanted => symbols.to_vec(),
            _ => {
                let part = |&part: &PatternId| {
                    let known = self.recall(terms.of_pattern(part));
                    known.unwrap_or_else(|| Symbol::Integer(self.fresh("part")))
                };
                let symbols: Vec<_> = parts.iter().map(part).collect();
                if let Shape::Data(constructor) = wanted {
                    tests.push(self.is_made_by(constructor, subject, &symbols));
                }
                symbols
            }
        };
        tests.extend(parts.iter().zip(&symbols).map(|(&part, it)| self.test(part, it, bound)));
        tests.retain(|test| &**test != "true");
        all(&tests)
    }

    fn is_made_by(
        &mut self,
        constructor: ConstructorId,
        subject: &Symbol,
        parts: &[Symbol],
    ) -> Text {
        let program = self.facts.code.program;
        let (whole, position) = (self.integer(subject), self.position(constructor));
        let siblings = &program.data[program.constructors[constructor].data].constructors;
        let grows = |id: ConstructorId| {
            (0..program.constructors[id].fields.len()).any(|at| is_on_spine(program, id, at))
        };
        // The integer tells the constructor, unless an earlier one can grow to the same.
        let test: Text =
            match (siblings[..position].iter().any(|&it| grows(it)), grows(constructor)) {
                _ if siblings.len() == 1 => "true".into(),
                (false, false) => return format!("(= {whole} {position})").into(),
                (false, true) if position + 1 == siblings.len() => {
                    format!("(>= {whole} {position})").into()
                }
                _ => self.undecided(),
            };
        let parts: Vec<_> = parts.iter().map(|part| self.integer(part)).collect();
        let spine =
            parts.iter().enumerate().filter(|&(at, _)| is_on_spine(program, constructor, at));
        let mut facts: Vec<Text> = spine.map(|(_, part)| format!("(>= {part} 0)").into()).collect();
        facts.push(format!("(= {whole} {})", self.measure(constructor, &parts)).into());
        self.require(format!("(=> {test} {})", all(&facts)));
        test
    }
}
