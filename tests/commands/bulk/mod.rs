//! What the analyses make of vectors, `Buf`s and packets that are made of `Buf`s.

mod demand;
mod fuel;
mod verify;

use libtest_mimic::Trial;

pub(crate) fn trials() -> Vec<Trial> {
    let all = [fuel::trials(), demand::trials(), verify::trials()];
    all.into_iter().flatten().map(|trial| trial.with_kind("bulk")).collect()
}

/// Each expression, a `u64`, uses `n : nat` and no effect.
const EXPRESSIONS: [&str; 20] = [
    "Vec.get squares n",
    "Vec.fold (fun a b -> a * 3 + b) 0 (Vec.set squares n 7)",
    "Vec.get (Vec.map (fun x -> x + n as u64) squares) 4",
    "if Vec.set squares n 4 == squares then 1 else 0",
    "Vec.get (Vec.of_list [fun x -> x + 1, fun x -> x * n as u64] : Vec 2 (u64 -> u64)) n 20",
    "Buf.byte word n as u64",
    "hash (Buf.push (Buf.sub word 0 n) 0)",
    "hash (twice (Buf.sub word n 4))",
    "hash (Buf.append (Buf.sub word 0 n) word : Buf 9)",
    r#"if Buf.sub word n 1 == Buf.sub word 2 1 then 1 else 0"#,
    "hash (Buf.of_str (Str.of_nat (n * n * 37) : Str 4) : Buf 8)",
    r#"hash (Buf.of_str (Str.lower (Str.sub "@AZ[az" n 3 : Str 8) : Str 8) : Buf 8)"#,
    r#"Str.len (Str.push (Buf.to_str (Buf.sub word n 9) : Str 6) (n as u8) : Str 6) as u64"#,
    "Packet.be16 (Packet.of_buf word) n as u64",
    "Packet.le32 (Packet.of_buf word) n as u64",
    r#"if Packet.matches (Packet.of_buf (Buf.push word 0)) n "o\0" then 1 else 0"#,
    "hash (Packet.bytes (Packet.of_buf word) n 3 : Buf 2)",
    "Str.len (Packet.str (Packet.of_buf word) 1 n : Str 4) as u64",
    r#"if Regex.contains "^l+o$" (Packet.of_buf word) n 9 then 1 else 0"#,
    r#"if Regex.test "[1-3]6" (Str.of_nat (n * n) : Str 4) then 1 else 0"#,
];

/// What those expressions name.
const DEFINITIONS: &str = r#"def squares : Vec 5 u64 = Vec.init (fun i -> (i * i) as u64)
def word : Buf 6 = Buf.of_str "Hello"
def twice (b : Buf 'n) : Buf 'n = Buf.append b b
def hash_from (b : Buf 'n) (i : nat) : u64 =
  if i >= Buf.len b then 1 else hash_from b (i + 1) * 257 + Buf.byte b i as u64
def hash (b : Buf 'n) : u64 = hash_from b 0
"#;

/// A `main` that picks one of the expressions by its first argument.
fn sampler() -> String {
    let arms = EXPRESSIONS.iter().enumerate().map(|(at, it)| format!("  | {at} -> {it}\n"));
    let arms: String = arms.collect();
    format!(
        "{DEFINITIONS}def main (which : nat) (n : nat) : u64 =\n  match which with\n{arms}  | _ -> 0\n  end\n"
    )
}
