//! `@terminates` and `@terminating`.

use super::expr::{Rank, Typing};
use super::{Doc, Printer};
use crate::core::{Descent, ExprId, GroupId, LocalId};

impl<'a> Printer<'a> {
    /// For a definition's body, or a `let rec`'s value.
    pub(super) fn termination_attributes(
        &mut self,
        function: ExprId,
        group: Option<GroupId>,
    ) -> Vec<Doc<'a>> {
        let (program, mut attributes) = (self.program, Vec::new());
        let mut members = group.iter().flat_map(|&group| &program.groups[group].members);
        let member = members.find(|member| member.body == function);
        if let Some(descent) = member.and_then(|member| member.descent.as_ref()) {
            let order = self.order(descent, &program.parameters_and_body(function).0);
            attributes.push(self.text(format!("@terminates({order})")));
        }
        attributes.extend(program.contracts.get(&function).map(
            |contract| match contract.measure {
                None => self.text("@terminating"),
                Some(measure) => {
                    let measure = self.expr(measure, Rank::Open, Typing::Inferred);
                    self.text("@terminating(").append(measure).append(")").group()
                }
            },
        ));
        attributes
    }

    fn order(&mut self, descent: &Descent, parameters: &[LocalId]) -> String {
        let (open, parts, close) = match descent {
            Descent::Parameter(position) => return self.local(parameters[*position]),
            Descent::Lexicographic(parts) => ('{', parts, '}'),
            Descent::Simultaneous(parts) => ('[', parts, ']'),
        };
        let parts: Vec<_> = parts.iter().map(|part| self.order(part, parameters)).collect();
        format!("{open}{}{close}", parts.join(" "))
    }
}
