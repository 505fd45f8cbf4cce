//! What people bring from other languages, and what to write here instead.
//!
//! None of these words is reserved, so a hint is given only where the program does not define it.

/// Spellings between spaces, with their hint.
type Habits = &'static [(&'static str, &'static str)];

pub(crate) const COMMENT: &str = "a comment starts with `--`, and runs to the end of its line";
const IMPORT: &str =
    "write `import \"net.sr\"` for a file of your own; the library needs no import";
const DEF: &str = "a function is defined as `def f (x : nat) : nat = x + 1`";
const CONSTANT: &str = "a constant is `def limit : nat = 8`, and a global `var seen : u64 = 0`";
const ATTRIBUTE: &str = "an attribute is written like `@xdp(on_fault = Drop)`, before its `def`";
pub(crate) const RANGE_FORM: &str =
    "a range is a pattern such as `1..9` or `'a'..'z'`, and has both of its ends";
pub(crate) const LAMBDA: &str = "a function without a name is written `fun x -> x + 1`";
pub(crate) const MUTABLE: &str =
    "a local name never changes: bind it again with `let`, or declare a global with `var`";
pub(crate) const COMPARE_OR_ASSIGN: &str =
    "to compare, write `==`; to assign to a `var`, write `:=`; to name a value, write `let`";

/// Words that shape an expression elsewhere, so that a syntax error may follow far behind.
const KEYWORDS: Habits = &[
    ("return", "there is no `return`: a function's result is the value of its body"),
    (
        "for foreach while loop do",
        "there are no loops: write a recursive function, or fold with `List.fold` or `Bytes.fold`",
    ),
    ("break continue goto", "there are no loops to leave: a recursion ends by not calling itself"),
    ("elif elsif elseif", "write `else if`"),
    ("switch case of function", "write `match value with | pattern -> result end`"),
    ("when", "a guard is written `| pattern if condition -> result`"),
    ("where", "name the parts first, with `let name = value in body`"),
    ("and", "write `&&`; functions that call each other are plain `def`s, in any order"),
    ("or", "write `||`"),
    ("not", "write `!`, as in `!(a == b)`"),
    ("mod", "the remainder is `a % b`"),
    ("lambda fn", LAMBDA),
    ("mut mutable ref", MUTABLE),
    ("begin", "parentheses group, as in `(a; b)`"),
    ("try catch except", "no program can catch a fault; test first, or return an `Option`"),
];

const VALUES: Habits = &[
    ("True False", "the truth values are `true` and `false`"),
    ("null NULL nil nullptr Nothing", "a value that is absent is `None`, of the type `Option`"),
    ("Just", "write `Some`"),
    ("Left Right Error", "a `Result` is `Ok x` or `Err e`"),
    ("Nil Cons", "lists are written `[]`, `x :: rest` and `[a, b]`"),
    ("pass", "to do nothing, write `()`; the verdict is `Pass`"),
    ("otherwise", "the pattern that matches everything is `_`"),
    ("raise throw panic failwith undefined unreachable todo", "`error` stops with a fault"),
    (
        "print println printf printk bpf_printk print_endline putStrLn",
        "a program prints nothing: return a value from `main`, or report one with `Ring.send`",
    ),
    ("land lor lxor lsl lsr xor", "the operators on words are `& | ^ << >> ~`"),
    (
        "nat int u8 u16 u32 u64 uint8_t uint16_t uint32_t uint64_t",
        "this is a type; a conversion follows its value, as in `n as u32`",
    ),
    ("fst snd", "take a pair apart with `let (a, b) = pair in ...`"),
    ("XDP_PASS XDP_DROP XDP_TX XDP_ABORTED", "the verdicts are `Pass`, `Drop`, `Tx` and `Aborted`"),
];

const TYPES: Habits = &[
    ("i8 i16 i32 i64 isize long short Integer s32 s64", "the one signed type is `int`, of 64 bits"),
    ("usize size_t uint unsigned", "lengths and offsets are `nat`; the words are `u8` to `u64`"),
    ("char Char byte uint8_t __u8", "a byte or a character is a `u8`"),
    ("uint16_t __u16 __be16", "write `u16`"),
    ("uint32_t __u32 __be32", "write `u32`"),
    ("uint64_t __u64 __be64", "write `u64`"),
    ("float double f32 f64 Float Double", "there are no fractions: scale a `nat` or an `int`"),
    ("void None", "write `unit`"),
    ("str", "write `string`, or `Str 16` for a size of your own"),
    ("Maybe Optional", "write `Option`, as in `Option u8`"),
    ("Vec", "write `List`, as in `List u8`"),
    ("Map HashMap dict", "a map's type is like `Hash u32 u64`"),
    ("of", "a constructor's fields follow it directly: `type T = Pair nat bool`"),
];

/// Words that start a declaration elsewhere.
const DECLARATIONS: Habits = &[
    ("fn func function fun val void int unsigned", DEF),
    ("let", "`let` stands within an expression; at the top level, write `def name : nat = 1`"),
    ("const static", CONSTANT),
    ("struct class record typedef", "a record is declared as `type Flow = { port : u16 }`"),
    ("enum data union newtype", "a variant is declared as `type Shape = Dot | Line nat`"),
    ("use open from include require using", IMPORT),
    ("module mod namespace package", "each file is a module, named after the file"),
    ("impl trait instance", "there are no methods or classes: write a `def` that takes the value"),
    ("SEC", ATTRIBUTE),
];

/// Of two that start alike, the longer comes first.
const SYMBOLS: Habits = &[
    ("#include", IMPORT),
    ("#define", CONSTANT),
    ("#![ #[", ATTRIBUTE),
    ("// /* (* {- #", COMMENT),
    ("\"\"\"", "a comment starts with `--`, and a string has one `\"` at each end"),
    ("===", "write `==`"),
    ("=>", "the arrow is written `->`"),
    ("!== <>", "write `!=`"),
    ("/=", "to compare, write `!=`; to divide a `var`, write `x := x / 2`"),
    (";;", "a definition needs nothing to end it"),
    ("<<= >>= += -= *= %= |= &= ^=", "change a `var` with `:=`, as in `seen := seen + 1`"),
    ("++", "add one with `x + 1`; join with `List.append a b` or `Str.append a b`"),
    ("**", "there is no operator for powers: write `n * n`, or for 2 to the `n`, `1 << n as u64`"),
    ("..= ...", RANGE_FORM),
    ("?", "write `if condition then a else b`, and take an `Option` apart with `match`"),
    ("$ `", "apply a function with parentheses, `f (g x)`, or with `g x |> f`"),
];

fn find(habits: Habits, word: &str) -> Option<&'static str> {
    let found = habits.iter().find(|(words, _)| words.split(' ').any(|other| other == word));
    found.map(|&(_, hint)| hint)
}

pub(crate) fn keyword(word: &str) -> Option<&'static str> {
    find(KEYWORDS, word)
}

pub(crate) fn value(word: &str) -> Option<&'static str> {
    keyword(word).or_else(|| find(VALUES, word))
}

pub(crate) fn type_name(word: &str) -> Option<&'static str> {
    find(TYPES, word)
}

pub(crate) fn declaration(word: &str) -> Option<&'static str> {
    find(DECLARATIONS, word)
}

/// Whether the library's `member` does what another language calls `word`.
pub(crate) fn is_synonym(word: &str, member: &str) -> bool {
    [word, member].iter().all(|name| matches!(*name, "len" | "length"))
}

/// The foreign symbol that `text` starts with, and its hint.
pub(crate) fn symbol(text: &str) -> Option<(&'static str, &'static str)> {
    SYMBOLS.iter().find_map(|&(symbols, hint)| {
        Some((symbols.split(' ').find(|symbol| text.starts_with(symbol))?, hint))
    })
}
