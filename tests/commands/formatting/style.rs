//! What the layout looks like.

use super::format;
use crate::trials;
use libtest_mimic::Trial;

pub(super) fn trials() -> Vec<Trial> {
    trials![
        every_form_is_laid_out,
        spacing_is_mended,
        guards_ranges_and_short_forms_are_laid_out,
        long_lines_are_broken,
        comments_stay_put,
        a_closing_comment_stays_with_its_code
    ]
}

/// Formatted already.
pub(super) const EVERY_FORM: &str = r#"type Shape 'a =
  | Dot  -- No size.
  -- Two of anything.
  | Pair 'a 'a
type Flow = { source : u32, port : u16 }
@kernel("file") type File = { f_flags : u32 }

param ports : (u16, u16) = (0x3_5, 0b101)
var last : Flow = Flow {
  source = 0o17,
  port = 1_000,
}
extern def send : int -> (int -> int) -> unit

@fuel(8)
@terminates({m [n k]})
def down (m : nat) (n : nat) (k : nat) : nat = if m == 0 then n + k else down (m - 1) n k

@terminating(hi - lo)
def range (lo : nat) (hi : nat) : List nat =
  if lo < hi then lo :: range (lo + 1) hi else []

def table : List (u8, Str 4) = [
  ('\x41', "a--"), ('\'', "\""),

  -- The rest.
  ('-', "")
  -- No more.
]

pub def step (x : int) (Flow { port = p, source } : Flow) : int =
  last := { last with port = ~p, source };

  @fuel(3)
  let rec twice (n : int) : int = if n <= 0 then - -n else 2 * twice (n - 1) in
  let sign =
    match x with
    | -1 | 1 -> x
    | _ -> match x > 0 with true -> 1 | false -> -1 end
    end
  in
  if !(x < 0) then (
    assert (last.port != 0);
    send (@fuel(2) twice x) (fun y -> y - 1)
  ) else ();
  [1, 2]
  |> List.each (fun (n : int) ->
    send n (fun y -> y * sign));
  x
"#;

#[track_caller]
fn becomes(written: &str, formatted: &str) {
    assert_eq!(format(written), formatted);
    assert_eq!(format(formatted), formatted);
}

fn every_form_is_laid_out() {
    becomes(EVERY_FORM, EVERY_FORM);
    let lines = EVERY_FORM.lines().map(|line| format!("{}\t\r\n", line.trim()));
    becomes(&lines.collect::<String>(), EVERY_FORM);
}

fn spacing_is_mended() {
    becomes("", "");
    becomes("\n\n-- Alone.  ", "-- Alone.\n");
    becomes(
        "\n\nimport\"a.sr\"def f(x:A . T)( ):(nat,u8)=\n(x . n- 1 ,- g[ ]{a=1}as u8)\n\n\n\ntype T=\nA|B",
        "import \"a.sr\"\ndef f (x : A.T) () : (nat, u8) = (x.n - 1, -g [] { a = 1 } as u8)\n\n\
         type T =\n  | A\n  | B\n",
    );
}

fn guards_ranges_and_short_forms_are_laid_out() {
    becomes(
        "type  alias P 'a='a->nat\ndef f:nat=match x with- 5 .. - 1|Some('a' ..'z'|1)if(y)->if y then z end",
        "type alias P 'a = 'a -> nat\n\
         def f : nat = match x with -5..-1 | Some ('a'..'z' | 1) if (y) -> if y then z end\n",
    );
    let formatted = "\
def f (p : packet) : Verdict =
  let Some ip = Ipv4.find p else Pass in
  let Some header = a_function_with_a_long_name the_first_argument the_second_argument the_third
  else Drop in
  if a then b else if c then d;
  if the_first_parameter > the_second_parameter then
    a_function_with_a_long_name the_first_argument the_second_argument;
  match header with
  | Some (1000000000 | 2000000000 | 3000000000 | 4000000000 | 5000000000 | 6000000000 | 7000000000
      | 8000000000) ->
    Drop
  | Some the_first_parameter
      if the_first_parameter > the_second_parameter + the_third_parameter + the_fourth_parameter ->
    Pass
  end
";
    let one_line = Vec::from_iter(formatted.split_whitespace()).join(" ");
    becomes(&one_line.replace("with |", "with"), formatted);
    becomes(
        "def f : nat =\n  1\n  --- Two.\ndef g : nat = 2",
        "def f : nat = 1\n--- Two.\ndef g : nat = 2\n",
    );
}

fn long_lines_are_broken() {
    let formatted = "\
def a_function_with_a_long_name (the_first_parameter : nat) (the_second_parameter : nat)
    (the_third_parameter : nat) : nat =
  let numbers = [
    1000000, 2000000, 3000000, 4000000, 5000000, 6000000, 7000000, 8000000, 9000000, 10000000,
    11000000
  ] in
  if the_first_parameter > the_second_parameter + the_third_parameter
    && the_third_parameter > the_second_parameter
  then
    a_function_with_a_long_name (the_first_parameter - 1) (the_second_parameter - 1)
      (the_third_parameter - 1)
  else if the_first_parameter == 0 then 0
  else
    match the_first_parameter with
    | 1 -> the_second_parameter
    | _ ->
      the_first_parameter * the_first_parameter + the_second_parameter * the_second_parameter
      + the_third_parameter * the_third_parameter
    end
";
    let one_line = Vec::from_iter(formatted.split_whitespace()).join(" ");
    becomes(&one_line.replace("with |", "with"), formatted);
}

fn comments_stay_put() {
    let long = "-- A long comment does not break up the code before it. ".repeat(2);
    let long = long.trim();
    becomes(&format!("def f : nat = 1 + 2 {long}"), &format!("def f : nat = 1 + 2  {long}\n"));
    becomes(
        "def f : nat = -- one\ng -- two\n1 . -- three\nx\n\n\n   --expect:  =>1 \n",
        "def f : nat =  -- one\n  g  -- two\n    1.  -- three\n      x\n\n--expect:  =>1 \n",
    );
    // On a line of its own, this would become an expect line.
    becomes(
        "def f : nat = match 1 with | -- expect: => 2\n_ -> 1 end",
        "def f : nat =\n  match 1 with\n  |  -- expect: => 2\n    _ -> 1\n  end\n",
    );
}

fn a_closing_comment_stays_with_its_code() {
    let formatted = "\
type T =
  | A
  -- | Old

def f (n : nat) : nat =
  n + 2
  -- + 3
-- About `g`.
def g (n : nat) : nat =
  if n == 1 then
    2
    -- About the 2.
  -- About the rest.
  else
    match n with
    | 0 ->
      1
      -- About the 1.
    -- About the other arm.
    | _ -> 3
    end
  -- The last word.
";
    becomes(formatted, formatted);
    becomes(&String::from_iter(formatted.lines().map(|line| format!("   {line}\n"))), formatted);
    becomes("def f : nat = 1\n\t-- + 2", "def f : nat =\n  1\n  -- + 2\n");
}
