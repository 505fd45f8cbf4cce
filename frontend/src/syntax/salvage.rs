//! Keeps what can be kept of a declaration with a syntax error, and says how far to trust it.

use super::Syntax;
use super::ast::{Damage, Item, ItemKind, Pattern};
use super::lexer::Token;
use super::parser::Parser;
use super::recovery::Region;
use super::repair::{Repaired, repair};
use crate::habit;

impl Parser<'_> {
    /// The declaration that these tokens come nearest to.
    pub(super) fn salvage(&mut self, region: Region, syntax: Syntax) -> Option<Item> {
        if region.is_empty() {
            return None;
        }
        self.note_losses(region.clone());
        let start = match syntax {
            Syntax::Sysr => self.sound_start(region.clone())?,
            Syntax::Ringell => region.start,
        };
        let written = &self.tokens[start..region.end];
        let Repaired { kind, qualified, unedited } = repair(self.source, syntax, written)?;
        self.qualified.extend(qualified);
        let declared_type = match &kind {
            ItemKind::Def(def) if def.parameters.iter().all(Pattern::states_type) => {
                Some(&def.result)
            }
            ItemKind::Global(global) => Some(&global.ty),
            ItemKind::Def(_) | ItemKind::Type(_) | ItemKind::Import(_) => None,
        };
        let has_sound_signature = declared_type.is_some_and(|ty| {
            let mut unedited = written[..unedited].iter();
            unedited.any(|&(token, span)| token == Token::Equals && span.start >= ty.span.end)
        });
        let damage = if has_sound_signature { Damage::InBody } else { Damage::Throughout };
        let span = self.tokens[region.start].1.to(self.tokens[region.end - 1].1);
        Some(Item { kind, span, damage })
    }

    /// Where the declaration starts: at its attributes if they parse, or else at its keyword.
    fn sound_start(&self, region: Region) -> Option<usize> {
        let keyword = region.clone().find(|&at| self.tokens[at].0.is_declaration_keyword())?;
        let mut heading = self.tokens[region.start..=keyword].to_vec();
        heading.push((Token::EndOfFile, self.tokens[keyword].1));
        let mut parser = Parser::over(self.source, heading);
        // The rest is cut off, so this fails. What matters is whether it takes the keyword first.
        _ = parser.item();
        Some(if region.start + parser.at > keyword { region.start } else { keyword })
    }

    /// A repair may drop a name, and another language's declaration cannot be repaired at all.
    fn note_losses(&mut self, region: Region) {
        let margin = self.indentation(region.start);
        let (mut names, mut capitalised) = (Vec::new(), Vec::new());
        let (mut in_heading, mut has_types, mut has_imports) = (false, false, false);
        for at in region {
            let (token, text) = (self.tokens[at].0, self.text_at(at));
            let in_margin = self.starts_line(at) && self.indentation(at) <= margin;
            has_types |= token == Token::Type || in_margin && habit::declaration(text).is_some();
            has_imports |= token == Token::Import;
            // A heading is a run of words, such as `def f` or `static int f`.
            in_heading |= in_margin || token.is_declaration_keyword();
            in_heading &= text.starts_with(|first: char| first.is_alphabetic() || first == '_');
            if in_heading {
                names.push(text.to_owned());
            } else if token == Token::Upper {
                capitalised.push(text.to_owned());
            }
        }
        self.losses.names.extend(names);
        self.losses.names.extend(capitalised.into_iter().filter(|_| has_types));
        self.losses.has_types |= has_types;
        self.losses.has_imports |= has_imports;
    }
}
