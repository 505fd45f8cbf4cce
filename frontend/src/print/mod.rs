//! The core as `.sr` text, which checks again and means the same.
//!
//! The result is one file: imported names are flattened, and names that would clash are changed.

mod declaration;
mod expr;
mod names;
mod pattern;
mod termination;

use crate::core::Program;
use names::Names;
use pretty::{Arena, DocAllocator, DocBuilder};

type Doc<'a> = DocBuilder<'a, Arena<'a>>;

const WIDTH: usize = 100;

/// A program as source text.
pub fn source(program: &Program) -> String {
    let names = Names::choose(program);
    let mut text = String::new();
    // Each declaration has its own arena, since a program may have 100,000 of them.
    let mut add = |build: &dyn for<'a> Fn(&mut Printer<'a>) -> Doc<'a>| {
        let arena = Arena::new();
        let locals = Default::default();
        let doc = build(&mut Printer { program, names: &names, arena: &arena, locals, depth: 0 });
        text.push_str(if text.is_empty() { "" } else { "\n" });
        doc.append(arena.hardline()).render_fmt(WIDTH, &mut text).expect("a string takes any text");
    };
    for &data in &names.declared_data {
        add(&|printer| printer.data(data));
    }
    for global in program.globals.keys() {
        add(&|printer| printer.global(global));
    }
    for map in program.maps.keys() {
        add(&|printer| printer.map(map));
    }
    for &def in &program.order {
        add(&|printer| printer.def(def));
    }
    text
}

/// Bytes as a string literal.
pub fn quote(bytes: &[u8]) -> String {
    format!("\"{}\"", bytes.escape_ascii())
}

/// Prints one declaration.
struct Printer<'a> {
    program: &'a Program,
    names: &'a Names,
    arena: &'a Arena<'a>,
    locals: names::Locals,
    /// How many expressions enclose the one being printed.
    depth: usize,
}

impl<'a> Printer<'a> {
    fn text(&self, text: impl Into<std::borrow::Cow<'a, str>>) -> Doc<'a> {
        self.arena.text(text)
    }

    /// `head tail` on one line, or with `tail` indented on the next.
    fn hang(&self, head: Doc<'a>, tail: Doc<'a>) -> Doc<'a> {
        head.append(self.indent(self.arena.line().append(tail)).group())
    }

    /// Past some depth there is no more, or the text would be quadratic in the nesting.
    fn indent(&self, doc: Doc<'a>) -> Doc<'a> {
        doc.nest(if self.depth < 40 { 2 } else { 0 })
    }

    fn listed(&self, open: &'a str, items: Vec<Doc<'a>>, close: &'a str) -> Doc<'a> {
        let items = self.arena.intersperse(items, self.text(",").append(self.arena.line()));
        self.text(open).append(self.indent(items)).append(close).group()
    }
}
