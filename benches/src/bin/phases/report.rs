//! Tables in Markdown, and the efficiency chart.

use std::fmt::Write;
use std::ops::Range;

use anyhow::Result;
use phasetree_benches::distance::{self, FEWEST_SAMPLES};
use phasetree_benches::rounds::Spread;
use plotters::prelude::*;

use crate::cases::{Against, Case, Group};
use crate::contestants::{ALL, DEFAULT_GRAIN, FLOOR, PHASETREE, PLAIN, TIGHT_FLOOR};
use crate::trial::Sample;
use crate::work::Work;

/// Every round of every contestant in one case.
pub struct Results {
    pub case: Case,
    pub samples: Vec<(&'static str, Vec<Sample>)>,
}

impl Results {
    /// The samples at each distance between the cores, if there is more than one.
    pub fn by_distance(&self) -> Vec<Self> {
        let all = self.samples.iter().flat_map(|(_, samples)| samples);
        let crossings: Vec<f64> = all.filter_map(|sample| sample.crossing).collect();
        let part = |(band, label): (Range<f64>, String)| {
            let belongs = |sample: &Sample| sample.crossing.is_some_and(|crossing| band.contains(&crossing));
            let keep = |samples: &[Sample]| samples.iter().copied().filter(belongs).collect::<Vec<_>>();
            let samples = self.samples.iter().map(|(name, samples)| (*name, keep(samples)));
            let mut case = self.case.clone();
            case.name += &format!(", {label}");
            Self { case, samples: samples.filter(|(_, samples)| samples.len() >= FEWEST_SAMPLES).collect() }
        };
        distance::bands(&crossings).map(part).collect()
    }

    pub fn column(&self, name: &str, field: impl Fn(&Sample) -> f64) -> Option<Vec<f64>> {
        self.samples
            .iter()
            .find(|(found, _)| *found == name)
            .map(|(_, samples)| samples.iter().map(field).collect())
    }

    pub fn times(&self, name: &str) -> Option<Vec<f64>> {
        self.column(name, |sample| sample.nanos)
    }

    fn best(&self, against: Against) -> Option<(&'static str, Vec<f64>)> {
        let names = self.samples.iter().map(|(name, _)| *name).filter(|name| match against {
            Against::BestOf(names) => names.contains(name),
            Against::BestPeer => ![PLAIN, FLOOR, TIGHT_FLOOR].contains(name) && !name.starts_with(PHASETREE),
        });
        let timed = names.filter_map(|name| Some((name, self.times(name)?)));
        timed.min_by(|a, b| Spread::of(&a.1).median.total_cmp(&Spread::of(&b.1).median))
    }
}

/// Our times over the others'.
pub fn ratios(all: &[&Results]) -> String {
    let mut table =
        "| case | ours | against | ratio of times | tiles at home |\n|---|---|---|--:|--:|\n".to_owned();
    let parts: Vec<Vec<Results>> = all.iter().map(|results| results.by_distance()).collect();
    for results in all.iter().zip(&parts).flat_map(|(&whole, parts)| std::iter::once(whole).chain(parts)) {
        for (ours, &against) in results
            .case
            .ours()
            .iter()
            .flat_map(|ours| results.case.ratios.iter().map(move |ratio| (ours, ratio)))
        {
            let (Some(times), Some((peer, theirs))) = (results.times(ours), results.best(against)) else {
                continue;
            };
            let ratio = Spread::of_ratio(&times, &theirs);
            let shares =
                results.column(ours, |sample| sample.at_home.unwrap_or(f64::NAN)).unwrap_or_default();
            let share = Some(Spread::of(&shares).median).filter(|share| !share.is_nan());
            let share = share.map_or(String::new(), |share| format!("{:.1}%", 100.0 * share));
            let _ = writeln!(table, "| {} | {ours} | {peer} | {ratio} | {share} |", results.case.name);
        }
    }
    table
}

/// One figure for each contestant in each case, in microseconds.
pub fn figures(all: &[&Results], field: fn(&Sample) -> f64, with_spread: bool) -> String {
    let heads: String = all.iter().map(|results| format!(" {} |", results.case.name)).collect();
    let mut table = format!("| |{heads}\n|---|{}\n", "--:|".repeat(all.len()));
    for (name, _) in ALL {
        let cells = all.iter().map(|results| {
            let Some(values) = results.column(name, |sample| field(sample) / 1e3) else {
                return " |".to_owned();
            };
            let spread = Spread::of(&values);
            let digits = (2 - spread.median.log10().floor() as i32).clamp(0, 3) as usize;
            let half_range = 50.0 * (spread.high - spread.low) / spread.median;
            let suffix = if with_spread { format!(" ±{half_range:.0}%") } else { String::new() };
            format!(" {:.digits$}{suffix} |", spread.median)
        });
        let row: String = cells.collect();
        if row.contains(|c: char| c.is_ascii_digit()) {
            let _ = writeln!(table, "| {name} |{row}");
        }
    }
    table
}

/// The speed-up over the plain loop for each thread, against the work in a phase, as SVG.
pub fn efficiency(all: &[&Results]) -> Result<String> {
    let swept = |results: &&&Results| {
        results.case.group == Group::Sweep
            && results.case.threads == 2
            && matches!(results.case.work, Work::Steps(_))
    };
    let mut svg = String::new();
    {
        let area = SVGBackend::with_string(&mut svg, (760, 420)).into_drawing_area();
        area.fill(&WHITE)?;
        let mut chart = ChartBuilder::on(&area)
            .margin(16)
            .x_label_area_size(44)
            .y_label_area_size(56)
            .build_cartesian_2d((0.08..1500.0).log_scale(), 0.0..1.05)?;
        chart
            .configure_mesh()
            .light_line_style(TRANSPARENT)
            .label_style(("sans-serif", 16))
            .x_label_formatter(&|micros| format!("{micros}"))
            .x_desc("plain loop's time for a phase, µs")
            .y_desc("efficiency on two cores (0.5 is the plain loop)")
            .draw()?;
        let mut colours = [
            (150, 150, 150),
            (213, 60, 0),
            (230, 159, 0),
            (0, 114, 178),
            (86, 180, 233),
            (0, 158, 115),
            (204, 121, 167),
            (90, 90, 90),
        ]
        .into_iter()
        .cycle();
        for (name, _) in ALL.iter().filter(|(name, _)| *name != PLAIN) {
            let point = |results: &&Results| {
                let (plain, own) = (results.times(PLAIN)?, results.times(name)?);
                Some((Spread::of(&plain).median / 1e3, Spread::of_ratio(&plain, &own).median / 2.0))
            };
            let points: Vec<_> = all.iter().filter(swept).filter_map(point).collect();
            if !points.is_empty()
                && let Some((red, green, blue)) = colours.next()
            {
                let style =
                    RGBColor(red, green, blue).stroke_width(if *name == DEFAULT_GRAIN { 4 } else { 2 });
                let legend = move |(x, y)| PathElement::new([(x, y), (x + 20, y)], style);
                chart.draw_series(LineSeries::new(points, style))?.label(*name).legend(legend);
            }
        }
        let mut labels = chart.configure_series_labels();
        labels
            .position(SeriesLabelPosition::LowerRight)
            .label_font(("sans-serif", 16))
            .background_style(WHITE)
            .draw()?;
        area.present()?;
    }
    Ok(svg)
}
