//! The table of energies on the screen.

use anyhow::Result;

use crate::output;

pub(super) fn print_line(heading: Option<&[&str]>, step: u64, time: f64, values: &[f64]) -> Result<()> {
    if let Some(columns) = heading {
        let names: String =
            columns.iter().map(|name| format!(" {:>14}", name.trim_end_matches("_energy"))).collect();
        output::line(format_args!("{:>9} {:>10}{names}", "step", "time"))?;
    }
    let cells: String = values.iter().map(|&value| format!(" {:>14}", significant(value, 9))).collect();
    output::line(format_args!("{step:>9} {:>10}{cells}", trimmed(time)))
}

/// `value` with so many significant `digits`, and an exponent only if it is very large or small.
fn significant(value: f64, digits: i32) -> String {
    let magnitude = if value == 0.0 { 0 } else { value.abs().log10().floor() as i32 };
    if (-3..digits).contains(&magnitude) {
        format!("{value:.*}", (digits - 1 - magnitude) as usize)
    } else {
        format!("{value:.*e}", digits as usize - 2)
    }
}

/// `value` to 7 digits, without trailing zeros.
fn trimmed(value: f64) -> String {
    format!("{:?}", format!("{value:.6e}").parse().unwrap_or(value))
}
