//! How a table writes its numbers: `1250.5`, `1250,5`, `1.250,5`, `1,250.5` or `1 250,5`.

use crate::dynamics::Error;
use crate::dynamics::format::text::{self, Line, quote};

/// Marks that stand between thousands and never before decimals.
const SPACERS: [char; 6] = [' ', '\u{A0}', '\u{202F}', '\u{2009}', '\'', '\u{2019}'];

/// A table's decimal mark. The other of point and comma may stand between thousands.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Notation {
    decimal: char,
    thousands: char,
}

const POINT: Notation = Notation { decimal: '.', thousands: ',' };
const COMMA: Notation = Notation { decimal: ',', thousands: '.' };

impl Notation {
    /// The notation that all the `cells` of numbers agree on.
    pub(super) fn of<'a>(cells: impl Iterator<Item = (Line<'a>, &'a str)> + Clone) -> Result<Self, Error> {
        if !cells.clone().any(|(_, cell)| cell.contains(',')) {
            return Ok(POINT);
        }
        let first_only_in = |own: Self, other: Self| {
            cells.clone().find(|(_, cell)| own.parse(cell).is_some() && other.parse(cell).is_none())
        };
        let ambiguous = |mark: char| {
            let is_both = |cell: &str| POINT.parse(cell).is_some() && COMMA.parse(cell).is_some();
            cells.clone().find(|(_, cell)| cell.contains(mark) && is_both(cell))
        };
        let notation = match (first_only_in(POINT, COMMA), first_only_in(COMMA, POINT)) {
            (Some((point_line, point)), Some((line, comma))) => {
                return Err(line.error(format!(
                    "{} has a decimal comma, but {} on line {} has a decimal point; use one of them throughout",
                    quote(comma),
                    quote(point),
                    point_line.number
                )));
            }
            (Some(_), None) => POINT,
            (None, Some(_)) => COMMA,
            // Spreadsheets separate with semicolons where the comma is the decimal mark.
            (None, None) if cells.clone().all(|(line, _)| line.text.contains(';')) => COMMA,
            (None, None) => POINT,
        };
        // `1,250` is taken for 1250 only beside a number that is sure to have its thousands marked so.
        let is_grouped =
            |cell: &str| cell.contains(notation.thousands) && notation.other().parse(cell).is_none();
        match ambiguous(notation.thousands) {
            Some((line, cell)) if !cells.clone().any(|(_, cell)| is_grouped(cell)) => {
                Err(line.error(format!(
                    "the `{}` in {} may mark decimals or thousands; write the numbers with a decimal point \
                 and no mark between thousands",
                    notation.thousands,
                    quote(cell)
                )))
            }
            _ => Ok(notation),
        }
    }

    fn other(self) -> Self {
        if self == POINT { COMMA } else { POINT }
    }

    fn parse(self, cell: &str) -> Option<f64> {
        let (whole, decimals) = cell.split_once(self.decimal).unwrap_or((cell, ""));
        let is_mark = |c: char| c == self.thousands || SPACERS.contains(&c);
        if !whole.contains(is_mark) {
            return text::real(&cell.replacen(self.decimal, ".", 1));
        }
        let mut groups = whole.trim_start_matches(['+', '-', '\u{2212}']).split(is_mark);
        let starts_well =
            groups.next().is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0'));
        let is_three_digits =
            |group: &str| group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit());
        let is_grouped = starts_well && groups.all(is_three_digits);
        text::real(&format!("{}.{decimals}", whole.replace(is_mark, ""))).filter(|_| is_grouped)
    }

    /// The finite number in `cell`.
    pub(super) fn real(self, line: Line<'_>, what: &str, cell: &str) -> Result<f64, Error> {
        self.parse(cell).filter(|value| value.is_finite()).map_or_else(|| line.real(what, cell), Ok)
    }
}
