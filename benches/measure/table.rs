//! Markdown tables of sysr beside its rivals.

use std::fmt;

/// How much work an input makes for its program.
#[derive(Clone, Copy, PartialEq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Length {
    Short,
    Typical,
    Long,
}

impl Length {
    pub(crate) const ALL: [Self; 3] = [Self::Short, Self::Typical, Self::Long];
}

impl fmt::Display for Length {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(match self {
            Self::Short => "short",
            Self::Typical => "typical",
            Self::Long => "long",
        })
    }
}

/// A figure for each build, with sysr's first. One that the verifier refused has none.
pub(crate) type Figures = Vec<Option<f64>>;

fn cells(figures: &Figures) -> String {
    let cell = |figure: &Option<f64>| figure.map_or("refused".into(), |it| format!("{it:.0}"));
    Vec::from_iter(figures.iter().map(cell)).join(" | ")
}

pub(crate) fn print_figures(title: &str, builds: &[&str], rows: &[(&str, Figures)]) {
    println!("| {title} | {} |\n|---|{}", builds.join(" | "), "--:|".repeat(builds.len()));
    rows.iter().for_each(|(program, figures)| println!("| {program} | {} |", cells(figures)));
    println!();
}

/// One program on one input.
pub(crate) struct Timing {
    pub program: String,
    pub length: Length,
    pub nanoseconds: Figures,
    /// Of sysr's time to the rival's, if that was loaded.
    pub ratio: Option<f64>,
}

fn geometric_mean<'a>(timings: impl Iterator<Item = &'a Timing>) -> f64 {
    let logarithms: Vec<_> = timings.filter_map(|timing| Some(timing.ratio?.ln())).collect();
    (logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp()
}

pub(crate) fn print_timings(builds: &[&str], timings: &[Timing]) {
    println!("| Run time, ns | Input | {} | Ratio |", builds.join(" | "));
    println!("|---|---|{}", "--:|".repeat(builds.len() + 1));
    for Timing { program, length, nanoseconds, ratio } in timings {
        let ratio = ratio.map_or(String::new(), |ratio| format!("{ratio:.2}"));
        println!("| {program} | {length} | {} | {ratio} |", cells(nanoseconds));
    }
    let [short, typical, long] =
        Length::ALL.map(|length| geometric_mean(timings.iter().filter(|it| it.length == length)));
    println!(
        "\nThe geometric mean of the ratios is {:.2}: {short:.2} on the short inputs, \
         {typical:.2} on the typical and {long:.2} on the long.\n",
        geometric_mean(timings.iter())
    );
}
