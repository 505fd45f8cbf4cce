//! The grammar for editors.

use crate::trials;
use libtest_mimic::Trial;
use std::collections::BTreeSet;

pub(crate) fn trials() -> Vec<Trial> {
    trials![the_editor_grammar_has_the_lexers_keywords]
}

fn the_editor_grammar_has_the_lexers_keywords() {
    let lexer = include_str!("../../frontend/src/syntax/lexer.rs");
    let tokens = lexer.split("#[token(\"").skip(1).filter_map(|rest| rest.split('"').next());
    let reserved: BTreeSet<_> = tokens.filter(|it| it.starts_with(char::is_alphabetic)).collect();
    assert!(reserved.contains("def"));

    let grammar = include_str!("../../editors/sysr.tmLanguage.json");
    let grammar: serde_json::Value = serde_json::from_str(grammar).unwrap();
    let rules = grammar["patterns"].as_array().unwrap().iter();
    let lists = rules.filter_map(|rule| {
        rule["match"].as_str()?.strip_prefix(r"\b(")?.strip_suffix(r")(?![\w'])")
    });
    assert_eq!(BTreeSet::from_iter(lists.flat_map(|list| list.split('|'))), reserved);
}
