//! Gives each use of a built-in function the type that its declaration states.

use super::body::Body;
use super::map;
use super::solver::{Class, Head, Node, Ty};
use crate::builtin::{self, Choice, Container, Scheme, Variable};
use crate::core::NumberType::{U32, U64};
use crate::core::{MapOp, Primitive};
use crate::{Result, Span};

/// The parameters and the result.
type Signature = (Vec<Ty>, Ty);

/// What each variable of a declaration stands for at one use.
type Chosen = Vec<(Variable, Ty)>;

const LENGTH: Variable = Variable("n", Choice::Open);

impl Body<'_, '_> {
    pub(super) fn signature(&mut self, primitive: Primitive, span: Span) -> Signature {
        let declared = builtin::declaration(primitive).expect("what has a name is declared");
        let mut chosen = Chosen::new();
        let mut at_use = |scheme| self.scheme_at(scheme, &mut chosen, span);
        // A pattern is part of the primitive, and no operand.
        let operands = &declared.parameters[matches!(primitive, Primitive::RegexStep(_)).into()..];
        let parameters = operands.iter().map(|(_, scheme)| at_use(scheme)).collect();
        (parameters, at_use(&declared.result))
    }

    fn scheme_at(&mut self, scheme: &Scheme, chosen: &mut Chosen, span: Span) -> Ty {
        let (head, parts) = match *scheme {
            Scheme::Unit => return self.solver.simple(Head::Tuple),
            Scheme::Bool => return self.solver.simple(Head::Bool),
            Scheme::Packet => return self.solver.simple(Head::Packet),
            Scheme::Probe => return self.solver.simple(Head::Probe),
            Scheme::Number(number) => return self.solver.simple(Head::Number(number)),
            Scheme::AnyStr => return self.any_string(),
            Scheme::MadeStr => return self.made(Container::Str, None, span),
            Scheme::AnyBuf => (Head::Buf, vec![self.unknown()]),
            Scheme::MadeBuf => return self.made(Container::Buf, None, span),
            Scheme::Vec(item) => {
                (Head::Vec, vec![self.choice_for(LENGTH, chosen), self.choice_for(item, chosen)])
            }
            Scheme::MadeVec(item) => {
                let item = self.choice_for(item, chosen);
                return self.made(Container::Vec, Some(item), span);
            }
            Scheme::Variable(variable) => return self.choice_for(variable, chosen),
            Scheme::Str(size) => (Head::Str, vec![self.solver.simple(Head::Size(size))]),
            Scheme::Prelude(name, ref argument) => {
                let argument = self.scheme_at(argument, chosen, span);
                (Head::Data(self.checker.prelude_type(name)), vec![argument])
            }
            Scheme::Function(ref parameter, ref result) => {
                let parameter = self.scheme_at(parameter, chosen, span);
                let result = self.scheme_at(result, chosen, span);
                return self.solver.function(parameter, result);
            }
            Scheme::Map(key, value) => {
                let kind = self.solver.fixed_unknown();
                (
                    Head::Map,
                    vec![kind, self.choice_for(key, chosen), self.choice_for(value, chosen)],
                )
            }
        };
        self.solver.known(head, parts)
    }

    fn choice_for(&mut self, variable: Variable, chosen: &mut Chosen) -> Ty {
        if let Some(&(_, ty)) = chosen.iter().find(|(earlier, _)| *earlier == variable) {
            return ty;
        }
        let ty = match variable.1 {
            Choice::Open => self.unknown(),
            Choice::Fixed => self.solver.fixed_unknown(),
        };
        chosen.push((variable, ty));
        ty
    }

    /// Refuses the wrong map as soon as it is known, before its keys and values would mismatch.
    pub(super) fn check_map_operand(
        &mut self,
        operation: MapOp,
        map: Ty,
        span: Span,
    ) -> Result<()> {
        let Node::Known(Head::Map, parts) = self.solver.node(map) else { return Ok(()) };
        let (kind, value) = (parts[0], parts[2]);
        if let Node::Known(Head::MapKind(kind), _) = *self.solver.node(kind) {
            map::check_kind(operation, kind, span)?;
        }
        match (operation, self.solver.node(value)) {
            // The parts of a tuple or a record are checked once they are all known.
            (_, Node::Known(Head::Number(U32 | U64) | Head::Tuple | Head::Data(_), _)) => Ok(()),
            (MapOp::Add, Node::Unknown(_)) => {
                let word = self.solver.unknown(Class::Word);
                self.expect(word, value, span)
            }
            (MapOp::Add, _) => Err(map::not_a_counter(&self.describe(value), span)),
            _ => Ok(()),
        }
    }
}
