//! The table of energies on the screen.

use anyhow::Result;

use super::interface::Column;
use crate::output;

/// The names of `columns`, which start with the time, and below them any units.
pub(super) fn print_heading(columns: &[Column]) -> Result<()> {
    let print = |first: &str, cell: fn(&Column) -> &'static str| {
        let rest: String = columns[1..].iter().map(|column| format!(" {:>14}", cell(column))).collect();
        output::line(format_args!("{first:>9} {:>10}{rest}", cell(&columns[0])))
    };
    print("step", |column| column.name.trim_end_matches("_energy"))?;
    if columns[0].unit.is_some() { print("", |column| column.unit.unwrap_or("")) } else { Ok(()) }
}

pub(super) fn print_line(step: u64, time: f64, values: &[f64]) -> Result<()> {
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
