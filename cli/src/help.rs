//! The examples at the end of `--help`.

use clap::builder::StyledStr;
use clap::builder::styling::Styles;

/// Each is a command line, and what it does.
pub fn examples(examples: &[(&str, &str)]) -> StyledStr {
    let heading = *Styles::default().get_header();
    let mut text = format!("{heading}Examples:{heading:#}");
    for (command, effect) in examples {
        text += &format!("\n  {command}\n      {effect}");
    }
    text.into()
}
