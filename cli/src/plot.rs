//! Line plots as SVG.

use std::io::Write;
use std::ops::Range;

use anyhow::Result;
use plotters::prelude::*;

use crate::file::OutputFile;

/// Okabe and Ito's palette, which colour-blind readers can tell apart.
pub const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];

/// Curves over common axes.
#[derive(Debug)]
pub struct LinePlot<'a> {
    pub title: &'a str,
    pub x_label: &'a str,
    pub y_label: &'a str,
    /// The name and the points of each curve. Two or more get a legend. Points that are not finite are left out.
    pub curves: Vec<(&'a str, Vec<(f64, f64)>)>,
}

impl LinePlot<'_> {
    /// Draws the plot into `file` and gives it its name.
    pub fn write(&self, mut file: OutputFile) -> Result<()> {
        file.write_all(self.svg()?.as_bytes())?;
        Ok(file.commit()?)
    }

    fn svg(&self) -> Result<String> {
        let finite = |&&(x, y): &&(f64, f64)| x.is_finite() && y.is_finite();
        let points = || self.curves.iter().flat_map(|(_, points)| points).filter(finite);
        let (xs, ys) = (span(points().map(|p| p.0), 0.0), span(points().map(|p| p.1), 0.05));
        let legend = emptiest_spot(points().map(|&(x, y)| [share(&xs, x), share(&ys, y)]));
        let mut svg = String::new();
        {
            let area = SVGBackend::with_string(&mut svg, (720, 440)).into_drawing_area();
            area.fill(&WHITE)?;
            let mut chart = ChartBuilder::on(&area)
                .caption(self.title, ("sans-serif", 22))
                .margin(16)
                .x_label_area_size(44)
                .y_label_area_size(76)
                .build_cartesian_2d(xs, ys)?;
            chart
                .configure_mesh()
                .x_desc(self.x_label)
                .y_desc(self.y_label)
                .x_label_formatter(&tick)
                .y_label_formatter(&tick)
                .label_style(("sans-serif", 16))
                .max_light_lines(0)
                .bold_line_style(BLACK.mix(0.08))
                .draw()?;
            for ((name, points), colour) in self.curves.iter().zip(COLOURS.into_iter().cycle()) {
                let style = colour.stroke_width(2);
                let line = LineSeries::new(points.iter().filter(finite).copied(), style);
                chart
                    .draw_series(line.point_size(if points.len() == 1 { 3 } else { 0 }))?
                    .label(*name)
                    .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], style));
            }
            if self.curves.len() > 1 {
                chart
                    .configure_series_labels()
                    .position(legend)
                    .label_font(("sans-serif", 16))
                    .background_style(WHITE.mix(0.85))
                    .draw()?;
            }
            area.present()?;
        }
        Ok(svg)
    }
}

/// A range that holds `values` with a share `margin` to spare, and is never empty.
fn span(values: impl Iterator<Item = f64>, margin: f64) -> Range<f64> {
    let (low, high) = values.fold((f64::MAX, f64::MIN), |(low, high), v| (low.min(v), high.max(v)));
    if low > high {
        return 0.0..1.0;
    }
    let flat = high - low <= 1e-9 * high.abs();
    let spare = if flat { (0.05 * high.abs()).max(0.5) } else { margin * (high - low) };
    low - spare..high + spare
}

fn share(range: &Range<f64>, value: f64) -> f64 {
    (value - range.start) / (range.end - range.start)
}

/// The spot at the left or right edge where a legend hides the fewest `points`, which are shares of the axes.
fn emptiest_spot(points: impl Iterator<Item = [f64; 2]>) -> SeriesLabelPosition {
    use SeriesLabelPosition::{LowerLeft, LowerRight, MiddleLeft, MiddleRight, UpperLeft, UpperRight};
    let mut hidden = [[0; 3]; 2];
    for [x, y] in points.filter(|[x, _]| (x - 0.5).abs() > 0.25) {
        hidden[usize::from(x < 0.5)][((3.0 * (1.0 - y)) as usize).min(2)] += 1;
    }
    let spots = [UpperRight, MiddleRight, LowerRight, UpperLeft, MiddleLeft, LowerLeft];
    spots
        .into_iter()
        .zip(hidden.as_flattened())
        .min_by_key(|&(_, count)| count)
        .map_or(UpperRight, |(spot, _)| spot)
}

/// A tick's value without the noise of binary fractions.
fn tick(&value: &f64) -> String {
    let rounded: f64 = format!("{value:.9e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e7).contains(&rounded.abs()) {
        format!("{}", rounded + 0.0)
    } else {
        format!("{rounded:e}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn empty_flat_and_broken_curves_are_drawn() {
        for points in [vec![], vec![(1.0, 2.0)], vec![(0.0, 3.0), (1.0, f64::NAN), (2.0, 3.0)]] {
            let plot = LinePlot { title: "a < b", x_label: "x", y_label: "y", curves: vec![("c", points)] };
            let svg = plot.svg().unwrap();
            assert!(svg.contains("a &lt; b") && svg.ends_with("</svg>\n") && !svg.contains("NaN"));
        }
    }

    #[test]
    fn ticks_are_short() {
        assert_eq!([0.1 + 0.2, -0.0, 2e-9, 1500.0].map(|value| tick(&value)), ["0.3", "0", "2e-9", "1500"]);
    }
}
