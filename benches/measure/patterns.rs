//! The time to scan one packet for one pattern, and for a hundred that are joined.

use crate::{Fallible, milliseconds, sysr_build, time};
use aya::Ebpf;
use aya::programs::{TestRun, TestRunOptions, Xdp};
use fastrand::Rng;
use std::path::Path;
use std::time::Duration;

const TURNS: usize = 24;
const REPEATS: u32 = 200;
const PACKET_BYTES: usize = 1500;
const PASS: u32 = 2;

fn word(random: &mut Rng) -> String {
    (0..random.usize(4..10)).map(|_| random.lowercase()).collect()
}

/// Of the kinds that signatures have. Each needs a character that no packet here holds.
fn patterns(random: &mut Rng, count: usize) -> Vec<String> {
    let pattern = |position: usize| {
        let (first, second) = (word(random), word(random));
        match position % 4 {
            0 => format!(r"/{first}/{second}\\.(php|asp)\\?"),
            1 => format!(r"(?i:{first}\\s+{second});"),
            2 => format!(r"{first}=[0-9]{{2,4}}&{second}"),
            _ => format!("{first}-{second}!"),
        }
    };
    (0..count).map(pattern).collect()
}

/// Random bytes leave the table's first state seldom, and the starts of the patterns all the time.
fn packets(random: &mut Rng, patterns: &[String]) -> [Vec<u8>; 3] {
    let bytes = std::iter::repeat_with(|| random.u8(..)).take(PACKET_BYTES).collect();
    let mut text = |piece: &dyn Fn(&mut Rng) -> String| {
        let pieces = std::iter::repeat_with(|| piece(random) + " ");
        pieces.flat_map(String::into_bytes).take(PACKET_BYTES).collect()
    };
    let start = |random: &mut Rng| {
        let pattern = patterns[random.usize(..patterns.len())].trim_start_matches("(?i:");
        pattern.chars().take_while(|&it| it.is_ascii_lowercase() || "/-=".contains(it)).collect()
    };
    [bytes, text(&word), text(&start)]
}

pub(crate) fn run(folder: &Path) -> Fallible<()> {
    let mut random = Rng::with_seed(1);
    let patterns = patterns(&mut random, 100);
    let packets = packets(&mut random, &patterns);
    let (source, object) = (folder.join("patterns.sr"), folder.join("patterns.o"));
    println!(
        "| Patterns | Compile, ms | Object, KiB | Random bytes, ns | Words, ns | Near misses, ns |"
    );
    println!("|--:|--:|--:|--:|--:|--:|");
    for count in [1, patterns.len()] {
        let search =
            format!("@fuel(1501) Regex.contains \"{}\" p 0 1500", patterns[..count].join("|"));
        std::fs::write(
            &source,
            format!(
                "@xdp(on_fault = Aborted) def scan (p : packet) : Verdict = if {search} then Drop else Pass"
            ),
        )?;
        let compile = milliseconds(time(&mut sysr_build(&source, &object), 0)?);
        let mut ebpf = Ebpf::load_file(&object)?;
        let program: &mut Xdp = ebpf.program_mut("scan").ok_or("no such program")?.try_into()?;
        program.load()?;
        print!("| {count} | {compile:.0} | {} |", std::fs::metadata(&object)?.len() >> 10);
        for packet in &packets {
            let mut best = Duration::MAX;
            for _ in 0..TURNS {
                let options =
                    TestRunOptions { data_in: Some(packet), repeat: REPEATS, ..Default::default() };
                let run = program.test_run(options)?;
                if run.return_value != PASS {
                    return Err(format!("the scan returned {}", run.return_value).into());
                }
                best = best.min(run.duration);
            }
            print!(" {} |", best.as_nanos());
        }
        println!();
    }
    Ok(())
}
