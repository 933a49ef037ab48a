//! A plan as nested boxes: a box for each node, and a cell for each worker.
//!
//! Boxes wrap into rows, so hundreds of workers fit a screen with legible numbers. A tree drawn with edges would
//! be one row of leaves, metres wide.

use std::collections::BTreeSet;
use std::fmt::Write;

use phasetree::Preview;
use phasetree::plan::Node;
use phasetree::topology::Level;

const CELL: Size = Size { width: 32, height: 32 };
const GAP: usize = 4;
/// The height of a box's title, and the width of one of its letters.
const TITLE: usize = 15;
const LETTER: usize = 7;
const MARGIN: usize = 16;
/// The picture aims at the proportions of a screen, but is not wrapped to less than this width.
const NARROWEST: usize = 720;
const ASPECT: f64 = 1.5;

#[derive(Clone, Copy)]
struct Size {
    width: usize,
    height: usize,
}

/// A node's box, and its children's at their offsets within it.
struct Frame<'a> {
    node: &'a Node,
    size: Size,
    title: Option<String>,
    children: Vec<(usize, usize, Frame<'a>)>,
}

pub fn draw(preview: &Preview) -> String {
    let frame = arrange_on_page(preview.plan().tree());
    let mut picture = Picture { preview, body: String::new(), levels: BTreeSet::new(), slower: false };
    let top = MARGIN + 62;
    picture.frame(&frame, MARGIN, top);

    let shaping = preview.settings().iter().filter(|setting| {
        setting.name().starts_with("fan-out") || ["placement", "smt", "release"].contains(&setting.name())
    });
    let settings =
        Vec::from_iter(shaping.map(|setting| format!("{} {}", setting.name(), setting.value()))).join(", ");
    let machine = preview.topology().to_string();
    picture.text(MARGIN, MARGIN + 14, "heading", &machine);
    picture.text(MARGIN, MARGIN + 34, "note", &super::plan_summary(preview));
    picture.text(MARGIN, MARGIN + 51, "note", &settings);
    let bottom = top + frame.size.height + 12;
    let legend_end = picture.legend(bottom);

    let width = frame.size.width.max(settings.len() * LETTER).max(legend_end).max(NARROWEST) + 2 * MARGIN;
    let height = bottom + 42 + MARGIN;
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\" \
         font-family=\"sans-serif\" font-size=\"11\" fill=\"#1c2330\">\n<title>{machine}</title>\n\
         <style>.heading{{font-size:17px;font-weight:bold}}.note{{font-size:12px}}\
         .worker{{text-anchor:middle;font-size:12px;font-weight:bold}}.cpu{{text-anchor:middle;fill:#4a5568}}</style>\n\
         <rect width=\"{width}\" height=\"{height}\" fill=\"white\"/>\n{}</svg>\n",
        picture.body
    )
}

/// The arrangement, among those for several widths, that is largest when scaled to fit a screen.
fn arrange_on_page(root: &Node) -> Frame<'_> {
    let widths = std::iter::successors(Some(NARROWEST), |width| Some(width + width / 8));
    let enough = NARROWEST.max(3 * CELL.width * root.workers().len().isqrt() * 2);
    let screen_width = |frame: &Frame<'_>| frame.size.width.max((frame.size.height as f64 * ASPECT) as usize);
    let frames = widths.take_while(|&width| width <= enough).map(|width| arrange(root, None, width));
    frames.min_by_key(screen_width).expect("the narrowest width is tried")
}

/// Lays out `node` in at most `room` of width, if it can, with the least height.
fn arrange(node: &Node, parent: Option<Level>, room: usize) -> Frame<'_> {
    if node.children().is_empty() {
        return Frame { node, size: CELL, title: None, children: Vec::new() };
    }
    let inner = room.saturating_sub(2 * GAP);
    let frames: Vec<_> =
        node.children().iter().map(|child| arrange(child, Some(node.level()), inner)).collect();
    let rows = |columns: usize| frames.chunks(columns);
    let width_with =
        |columns| rows(columns).map(|row| row.iter().map(|f| f.size.width + GAP).sum()).max().unwrap_or(0);
    let most =
        (1..=frames.len()).take_while(|&columns| width_with(columns) <= inner + GAP).last().unwrap_or(1);
    // The fewest columns that need no more rows, so that the rows are even.
    let columns = frames.len().div_ceil(frames.len().div_ceil(most));
    let width = width_with(columns) + GAP;

    // The smallest boxes, and those that only divide their parent, are told by their colour.
    let titled = parent.is_none() || parent != Some(node.level()) && node.level() > Level::L2;
    let full = format!("{} · workers {}–{}", node.level(), node.workers().start, node.workers().end - 1);
    let fits = full.chars().count() * LETTER <= width;
    let title = titled.then(|| if fits { full } else { node.level().to_string() });

    let (mut x, mut y) = (GAP, if titled { TITLE + 2 } else { GAP });
    let mut bottom = y;
    let mut children = Vec::new();
    for (index, frame) in frames.into_iter().enumerate() {
        if index % columns == 0 {
            (x, y) = (GAP, bottom);
        }
        let Size { width, height } = frame.size;
        children.push((x, y, frame));
        (x, bottom) = (x + width + GAP, bottom.max(y + height + GAP));
    }
    Frame { node, size: Size { width, height: bottom }, title, children }
}

struct Picture<'a> {
    preview: &'a Preview,
    body: String,
    /// What the legend has to explain.
    levels: BTreeSet<Level>,
    slower: bool,
}

impl Picture<'_> {
    fn frame(&mut self, frame: &Frame<'_>, x: usize, y: usize) {
        if frame.children.is_empty() {
            let worker = frame.node.workers().start;
            let cpu = self.preview.plan().cpu(worker).expect("the tree's workers are the plan's");
            let slower = self.preview.topology().class(cpu) > Some(0);
            self.slower |= slower;
            self.rectangle(x, y, CELL, if slower { SLOWER_CELL } else { FAST_CELL });
            self.text(x + CELL.width / 2, y + 14, "worker", &worker.to_string());
            self.text(x + CELL.width / 2, y + 27, "cpu", &cpu.to_string());
            return;
        }
        self.levels.insert(frame.node.level());
        self.rectangle(x, y, frame.size, colours(frame.node.level()));
        if let Some(title) = &frame.title {
            self.text(x + GAP + 1, y + TITLE - 3, "title", title);
        }
        frame.children.iter().for_each(|(right, down, child)| self.frame(child, x + right, y + down));
    }

    /// Returns where the row of colours ends.
    fn legend(&mut self, y: usize) -> usize {
        let mut entries: Vec<_> =
            self.levels.iter().map(|&level| (colours(level), level.to_string())).collect();
        entries.extend(self.slower.then(|| (SLOWER_CELL, "slower core".into())));
        let mut x = MARGIN;
        for (colours, name) in entries {
            self.rectangle(x, y, Size { width: 22, height: 16 }, colours);
            self.text(x + 27, y + 12, "note", &name);
            x += 44 + name.len() * LETTER;
        }
        let key =
            "A box is a node of the tree: one arrival leaves it. A cell is a worker (bold) above its CPU.";
        self.text(MARGIN, y + 36, "note", key);
        x
    }

    fn rectangle(&mut self, x: usize, y: usize, Size { width, height }: Size, (fill, stroke): Colours) {
        let _ = writeln!(
            self.body,
            "<rect x=\"{x}.5\" y=\"{y}.5\" width=\"{width}\" height=\"{height}\" rx=\"3\" fill=\"{fill}\" stroke=\"{stroke}\"/>"
        );
    }

    /// `text` needs no escaping: it is made of numbers and fixed words.
    fn text(&mut self, x: usize, y: usize, class: &str, text: &str) {
        let _ = writeln!(self.body, "<text x=\"{x}\" y=\"{y}\" class=\"{class}\">{text}</text>");
    }
}

/// A fill and an outline.
type Colours = (&'static str, &'static str);

const FAST_CELL: Colours = ("#ffffff", "#9aa3b0");
const SLOWER_CELL: Colours = ("#d5d8de", "#5c6573");

fn colours(level: Level) -> Colours {
    match level {
        Level::Cpu => ("#f6d3d0", "#b5524a"),
        Level::Core | Level::L1 => ("#cfe3f7", "#5b8fc4"),
        Level::L2 => ("#c8ecec", "#3d9494"),
        Level::L3 | Level::L4 => ("#dcefd0", "#5f9a43"),
        Level::Numa => ("#fdf0c4", "#b8962e"),
        Level::Die => ("#f8dcea", "#b25a88"),
        Level::Package => ("#fbdfc6", "#c47a3a"),
        Level::Group => ("#e5dcf4", "#8468b8"),
        _ => ("#f1f2f5", "#6b7482"),
    }
}
