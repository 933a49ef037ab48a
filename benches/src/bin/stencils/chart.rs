//! Time a cell against the size of the grid, in one panel for each stencil.

use anyhow::{Result, ensure};
use plotters::prelude::*;

use crate::{COLUMNS, REACH};

/// One for each of [`COLUMNS`], told apart with any kind of colour vision.
const COLOURS: [RGBColor; COLUMNS.len()] = [
    RGBColor(213, 60, 0),
    RGBColor(230, 159, 0),
    RGBColor(150, 150, 150),
    RGBColor(0, 114, 178),
    RGBColor(86, 180, 233),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
];

/// The times that are marked on the axis, in nanoseconds.
const TICKS: [f64; 12] = [0.1, 0.2, 0.3, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0, 20.0, 30.0, 50.0];

/// A line of the table that the benchmark prints.
struct Row<'a> {
    stencil: &'a str,
    mebibytes: f64,
    nanos: Vec<Option<f64>>,
}

impl<'a> Row<'a> {
    /// `None` for a heading or any other text.
    fn parse(line: &'a str) -> Option<Self> {
        let mut cells = line.strip_prefix('|')?.split('|').map(str::trim);
        let (stencil, mebibytes) = (cells.next()?.split(' ').next()?, cells.next()?.parse().ok()?);
        let nanos = Vec::from_iter(cells.map(|cell| cell.parse().ok()));
        (nanos.len() > COLUMNS.len()).then_some(Self { stencil, mebibytes, nanos })
    }
}

/// The chart of the benchmark's `table`, as SVG.
pub fn draw(table: &str) -> Result<String> {
    let all = Vec::from_iter(table.lines().filter_map(Row::parse));
    let stencils =
        Vec::from_iter(all.chunk_by(|a, b| a.stencil == b.stencil).filter(|sizes| sizes.len() > 2));
    ensure!(!stencils.is_empty(), "the table has no stencil at three sizes or more");
    let (mut svg, rows) = (String::new(), stencils.len().div_ceil(2));
    {
        let area = SVGBackend::with_string(&mut svg, (860, 330 * rows as u32)).into_drawing_area();
        area.fill(&WHITE)?;
        for (index, (sizes, panel)) in stencils.into_iter().zip(area.split_evenly((rows, 2))).enumerate() {
            let line = |column: usize| {
                Vec::from_iter(sizes.iter().filter_map(|row| Some((row.mebibytes, row.nanos[column]?))))
            };
            let lines = Vec::from_iter((0..COLUMNS.len()).map(line));
            let times = || lines.iter().flatten().map(|&(_, time)| time);
            let (fastest, slowest) = (times().fold(f64::MAX, f64::min), times().fold(0.0, f64::max));
            let shown = 0.8 * fastest..1.2 * slowest;
            let ticks = Vec::from_iter(TICKS.into_iter().filter(|tick| shown.contains(tick)));
            let mut chart = ChartBuilder::on(&panel)
                .caption(sizes[0].stencil, ("sans-serif", 18))
                .margin(10)
                .margin_right(24)
                .x_label_area_size(40)
                .y_label_area_size(50)
                .build_cartesian_2d((0.01..1000.0).log_scale(), shown.log_scale().with_key_points(ticks))?;
            chart
                .configure_mesh()
                .light_line_style(TRANSPARENT)
                .label_style(("sans-serif", 14))
                .x_label_formatter(&|size| format!("{size}"))
                .y_label_formatter(&|time| format!("{time:.1}"))
                .x_desc("size of the grid, MiB")
                .y_desc("ns a cell and phase")
                .draw()?;
            for ((name, points), colour) in COLUMNS.into_iter().zip(lines).zip(COLOURS) {
                let style = colour.stroke_width(if name == REACH { 4 } else { 2 });
                let legend = move |(x, y)| PathElement::new([(x, y), (x + 20, y)], style);
                chart.draw_series(LineSeries::new(points, style))?.label(name).legend(legend);
            }
            if index == 0 {
                let mut labels = chart.configure_series_labels();
                labels.position(SeriesLabelPosition::UpperMiddle).label_font(("sans-serif", 14)).draw()?;
            }
        }
        area.present()?;
    }
    Ok(svg)
}
