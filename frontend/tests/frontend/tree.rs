//! What an editor can ask of the typed tree. In these sources, `$` is the cursor.

use crate::examine_files;
use sysr_frontend::tree::{Node, NodeKind, SymbolId, SymbolKind, TypedTree};
use sysr_frontend::{FileId, Span};

const NET: &str = "type Flow = { port : u16, open : bool }\ndef dns : u16 = 53";

struct Cursor {
    tree: TypedTree,
    file: FileId,
    offset: u32,
    errors: usize,
}

impl Cursor {
    fn new(marked: &str) -> Self {
        Self::in_file("test.sr", marked)
    }

    fn in_file(name: &str, marked: &str) -> Self {
        let offset = marked.find('$').expect("a cursor") as u32;
        let examined = examine_files(&[(name, &marked.replace('$', "")), ("net.sr", NET)]);
        assert_well_formed(&examined.tree);
        let file = examined.tree.root().unwrap();
        Self { tree: examined.tree, file, offset, errors: examined.errors.len() }
    }

    fn node(&self) -> &Node {
        self.tree.node_at(self.file, self.offset).expect("a node at the cursor")
    }

    /// The node's text and type.
    fn hover(&self) -> String {
        let ty = self.node().ty.map_or("?".into(), |ty| self.tree.show_type(ty));
        format!("{} : {ty}", text(&self.tree, self.node().span))
    }

    fn symbol(&self) -> SymbolId {
        self.tree.symbol_at(self.file, self.offset).expect("a known name at the cursor")
    }

    fn place(&self, span: Span) -> String {
        let position = self.tree.sources().position(span);
        format!("{}:{}:{}", position.file, position.line, position.column)
    }

    fn names(&self, symbols: impl IntoIterator<Item = SymbolId>) -> Vec<&str> {
        symbols.into_iter().map(|id| self.tree.symbol(id).name.as_str()).collect()
    }
}

fn text(tree: &TypedTree, span: Span) -> &str {
    &tree.sources().file(span.file).text[span.start as usize..span.end as usize]
}

/// Every node lies in a declaration and within its parent, and every name is spelt as its symbol.
pub(crate) fn assert_well_formed(tree: &TypedTree) {
    for node in tree.nodes() {
        let own = text(tree, node.span);
        assert_eq!(node.parent.is_none(), node.kind == NodeKind::Declaration, "{node:?} {own}");
        if let Some(Span { file, start, end }) = node.parent.map(|id| tree.node(id).span) {
            assert!(file == node.span.file && start <= node.span.start && node.span.end <= end);
        }
        let symbol = node.symbol().map(|id| tree.symbol(id));
        if let Some(symbol) = symbol.filter(|symbol| symbol.kind != SymbolKind::Module) {
            assert_eq!(symbol.name.rsplit('.').next(), Some(own));
        }
    }
}

#[test]
fn every_name_of_every_sample_is_known_and_typed() {
    const UNNAMED: &str = "def var param type import extern pub let rec in fun if then else match \
        with end as assert error zero suc true false _";
    let mut names = 0;
    for (name, source) in crate::fuzz::samples() {
        let examined = examine_files(&[(name, &source)]);
        if !examined.errors.is_empty() {
            continue;
        }
        let (tree, file) = (&examined.tree, examined.tree.root().unwrap());
        assert_well_formed(tree);
        for node in tree.nodes().filter(|node| node.span.file == file) {
            let is_module =
                node.symbol().is_some_and(|id| tree.symbol(id).kind == SymbolKind::Module);
            let in_attribute =
                node.parent.is_some_and(|id| text(tree, tree.node(id).span).contains('@'));
            let may_lack_type = node.kind == NodeKind::Declaration || is_module || in_attribute;
            assert_ne!(node.kind, NodeKind::Unresolved, "{}", text(tree, node.span));
            assert!(node.ty.is_some() || may_lack_type, "{node:?} in {source}");
        }
        let mut start = 0;
        for line in source.split_inclusive('\n') {
            // Comments, literals and attributes have words that are no names.
            let code = line.split("--").next().unwrap().split(['"', '\'', '@']).next().unwrap();
            let code = code.strip_prefix("type alias ").unwrap_or(code);
            for word in code.split(|it: char| !it.is_ascii_alphanumeric() && it != '_') {
                let offset = start + word.as_ptr().addr() - line.as_ptr().addr();
                let is_name = word.starts_with(char::is_alphabetic)
                    && !UNNAMED.split(' ').any(|it| it == word);
                assert!(
                    !is_name || tree.symbol_at(file, offset as u32).is_some(),
                    "`{word}` in {line}"
                );
                names += usize::from(is_name);
            }
            start += line.len();
        }
    }
    assert!(names > 4000, "only {names} names");
}

#[test]
fn a_name_leads_to_its_definition() {
    use SymbolKind::*;
    const HEAD: &str = "import \"net.sr\"
type Shape 'a = Dot | Box 'a
var total : u64 = 0
var seen : Hash u32 u64 = Map.create 8
def twice (x : 'a) : ('a, 'a) = (x, x)
";
    for (last, hover, kind, definition) in [
        ("def f (n : u8) : u8 = $n", "n : u8", Local, "test.sr:6:8"),
        ("def f (n : u8) : u8 = let (n) = n in $n", "n : u8", Local, "test.sr:6:28"),
        ("def f : (u8, u8) = $twice 1", "twice : u8 -> (u8, u8)", Def, "test.sr:5:5"),
        ("def f : unit = $total := 1", "total : u64", Global, "test.sr:3:5"),
        ("def f : unit = Map.add $seen 1 1", "seen : Hash u32 u64", Map, "test.sr:4:5"),
        ("def f : Shape u8 = $Box 1", "Box : u8 -> Shape u8", Constructor, "test.sr:2:23"),
        (
            "def f (s : Shape u8) : u8 = match s with $Box n -> n | _ -> 0 end",
            "Box : u8 -> Shape u8",
            Constructor,
            "test.sr:2:23",
        ),
        ("def f : $Shape u8 = Dot", "Shape : Shape u8", Type, "test.sr:2:6"),
        ("def f (x : 'a) : $'a = x", "'a : 'a", TypeVariable, "test.sr:6:12"),
        ("def f (r : Net.Flow) : u16 = r.$port", "port : u16", Field, "net.sr:1:15"),
        ("def f : u16 = Net.$dns", "dns : u16", Def, "net.sr:2:5"),
        ("def f : u16 = $Net.dns", "Net : ?", Module, "net.sr:1:1"),
        ("def f : Option u8 = $None", "None : Option u8", Constructor, "<prelude>:4:18"),
        ("def f : u32 = Task.$pid ()", "pid : unit -> u32", BuiltInFunction, "built in"),
        (
            "var m : Array u8 = Map.$create 1",
            "create : nat -> Array u8",
            BuiltInFunction,
            "built in",
        ),
        ("def f : u8 = 1 as $u8", "u8 : u8", Type, "built in"),
        ("@terminates($n) def f (n : nat) : nat = f n", "n : ?", Local, "test.sr:6:23"),
        ("extern def f ($n : u8) : u8", "n : u8", Local, "test.sr:6:15"),
    ] {
        let cursor = Cursor::new(&format!("{HEAD}{last}"));
        let symbol = cursor.tree.symbol(cursor.symbol());
        let place = symbol.definition.map_or("built in".into(), |span| cursor.place(span));
        assert_eq!(
            (cursor.errors, &cursor.hover()[..], symbol.kind, &place[..]),
            (0, hover, kind, definition),
            "{last}"
        );
    }
}

#[test]
fn references_are_all_the_names_of_one_symbol() {
    let columns = |marked| {
        let cursor = Cursor::new(marked);
        let references = cursor.tree.references(cursor.symbol());
        references.map(|node| cursor.tree.sources().position(node.span).column).collect::<Vec<_>>()
    };
    assert_eq!(columns("def f ($x : nat) : nat = x + (fun x -> x) x"), [8, 25, 42]);
    assert_eq!(
        columns("def f (p : (u8, u8)) : u8 = match p with (0, a) | (a, _) -> $a end"),
        [46, 52, 61]
    );
    assert_eq!(columns("type R = { $a : u8 } def f ({ a } : R) : R = { a }"), [12, 30, 47]);
    assert_eq!(columns("type R = { a : u8 } def f ({ a } : R) : R = { $a }"), [30, 47]);
    assert_eq!(columns("def $f (x : nat) = f x +"), [5, 19]);
}

#[test]
fn patterns_and_expressions_have_types() {
    for (marked, hover) in [
        ("def f ($(a, _) : (u8, bool)) : u8 = a", "(a, _) : (u8, bool)"),
        ("def f ((a, $_) : (u8, bool)) : u8 = a", "_ : bool"),
        ("def f (x : int) : u8 = match x with $-1 -> 0 | _ -> 1 end", "-1 : int"),
        ("def f (x : u8) : bool = x $< 2", "x < 2 : bool"),
        ("def f : bool = let $same x = x in same true", "same : 't -> 't"),
    ] {
        let cursor = Cursor::new(marked);
        assert_eq!((cursor.errors, &cursor.hover()[..]), (0, hover));
    }
}

#[test]
fn a_definition_with_an_error_keeps_its_types() {
    for (body, hover) in [
        // Errors of names and types.
        ("absent ($x + 1)", "x : u8"),
        ("$true", "true : bool"),
        ("$absent", "absent : ?"),
        ("let y = 1 in absent $y", "y : 'number"),
        ("let $y = (x, absent x) in 0", "y : (u8, _)"),
        ("match o with Sum z -> z | Some y -> if $y then 1 else 0 end", "y : bool"),
        ("(1, $o)", "o : Option bool"),
        ("let r = Net.Flow { prot = 1, $open = true } in 0", "open : bool"),
        ("x |> absent $o", "o : Option bool"),
        // Errors of syntax.
        ("let y = x in $y +", "y : u8"),
        ("let y = x\n  let z = y in $z", "z : u8"),
        ("let y = x; let z = y; $z", "z : u8"),
        ("let y = (x + ) in if $y >", "y : u8"),
        ("match o with | Some b -> if $b then", "b : bool"),
        ("match o with | None => 0 | Some b => $b end", "b : bool"),
        ("let y = x ) # in $y", "y : u8"),
        ("let y = 99999999999999999999999 + x in $y", "y : u8"),
        ("List.fold (fun sum item -> sum + $item", "item : 'number"),
    ] {
        let head = "import \"net.sr\"\ndef f (x : u8) (o : Option bool) : u8 =";
        let cursor = Cursor::new(&format!("{head}\n  {body}\ndef g : u8 = f 1 None"));
        assert_eq!((cursor.errors, &cursor.hover()[..]), (1, hover), "{body}");
    }
}

#[test]
fn a_declaration_with_an_error_keeps_its_types() {
    for (marked, hover) in [
        ("def f x (y : u8) : u8 = x + $y", "y : u8"),
        ("def $f (y : u8) : = y", "f : u8 -> _"),
        ("@xdp(on_fault = Drop) def f (y : u8) : u8 = $y", "y : u8"),
        ("type T = { $a : u8, b : }", "a : u8"),
        ("type T = A | A\ndef f (y : u8) : u8 = $y", "y : u8"),
    ] {
        let cursor = Cursor::new(marked);
        assert_eq!((cursor.errors, &cursor.hover()[..]), (1, hover), "{marked}");
    }
    let cursor = Cursor::in_file("test.rl", "main : nat\nmain = (\\x : nat suc $x) .");
    assert_eq!((cursor.errors, &cursor.hover()[..]), (1, "x : nat"));
}

#[test]
fn the_tree_goes_on_past_the_last_error_shown() {
    let wrong: String = (0..30).map(|at| format!("def f{at} : nat = true\n")).collect();
    let cursor = Cursor::new(&format!("{wrong}def g (x : u8) : u8 = $x"));
    assert_eq!((cursor.errors, &cursor.hover()[..]), (20, "x : u8"));
}

#[test]
fn a_missing_field_can_be_completed() {
    let cursor = Cursor::new(
        "import \"net.sr\"\ndef f (r : Net.Flow) : u16 =\n  let p = r.$\n  let q = 1 in q",
    );
    assert_eq!(cursor.node().kind, NodeKind::Unresolved);
    let record = cursor.tree.node_at(cursor.file, cursor.offset - 1).unwrap();
    assert_eq!(cursor.names(cursor.tree.fields_of(record.ty.unwrap())), ["port", "open"]);
}

#[test]
fn a_missing_member_can_be_completed() {
    let cursor = Cursor::new("import \"net.sr\"\ndef f : u16 = Net.$");
    assert_eq!(cursor.node().kind, NodeKind::Unresolved);
    let module = cursor.tree.symbol_at(cursor.file, cursor.offset - 1).unwrap();
    let file = cursor.tree.symbol(module).definition.unwrap().file;
    assert_eq!(cursor.names(cursor.tree.declared_in(file)), ["Flow", "dns"]);
}

#[test]
fn locals_are_known_where_an_expression_is_missing() {
    for (body, locals) in [
        ("let b = 1 in let a = 2 in $", &["a", "b"][..]),
        ("let b = $ in let c = 2 in c", &["a"]),
        ("let b = $", &["a"]),
        ("let rec go n = $", &["n", "go", "a"]),
        ("match a with | suc b -> b | c -> $", &["c", "a"]),
        ("(fun b -> b) (1 + $)", &["a"]),
    ] {
        let cursor =
            Cursor::new(&format!("def f (a : nat) : nat = {body}\ndef g (z : nat) : nat = z"));
        assert_eq!(
            cursor.names(cursor.tree.locals_at(cursor.file, cursor.offset)),
            locals,
            "{body}"
        );
    }
}

/// A user who types a definition into a good file passes through each start of it.
#[test]
fn a_half_typed_definition_stays_in_the_tree_and_harms_no_other() {
    let mut tried = 0;
    for (name, source) in crate::fuzz::samples().into_iter().filter(|it| it.0 == "a.sr").step_by(4)
    {
        let examined = examine_files(&[(name, &source)]);
        let (tree, file) = (&examined.tree, examined.tree.root().unwrap());
        let is_def =
            |id: &SymbolId| tree.symbol(*id).kind == SymbolKind::Def && examined.errors.is_empty();
        let Some(def) = tree.declared_in(file).find(is_def) else { continue };
        let binder = tree.symbol(def).definition.unwrap();
        let whole = tree.node(tree.node_at(file, binder.start).unwrap().parent.unwrap()).span;
        let (start, end) = (binder.end as usize, whole.end as usize);
        for cut in (start..end).filter(|&at| source.as_bytes()[at] == b' ').take(40) {
            let typed = format!("{}{}", &source[..cut], &source[end..]);
            let half = examine_files(&[(name, &typed)]);
            assert!(half.tree.symbol_at(file, binder.start).is_some(), "{typed}");
            // A syntax error may blame the token after the definition.
            let next = half.errors.iter().filter(|it| it.labels[0].span.start as usize > cut);
            assert!(next.count() <= 1, "{typed}\n{:#?}", half.errors);
            tried += 1;
        }
    }
    assert!(tried > 200, "only {tried} cuts");
}
