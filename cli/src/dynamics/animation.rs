//! An animated GIF of shaded spheres, drawn a frame at a time.

use std::borrow::Cow;

use anyhow::Result;

use super::partial::PartialFile;
use crate::plot::COLOURS;

const SIDE: u16 = 360;
/// In hundredths of a second.
const FRAME_DELAY: u16 = 6;
/// Few shades compress well.
const SHADES: u8 = 10;
const BACKGROUND: u8 = 0;
const LINE: u8 = 1;

/// What one frame shows, around the origin.
pub struct Scene {
    /// The distance from the origin that fits in the picture. The first frame's holds for all.
    pub reach: f64,
    /// Half the sides of a box to draw.
    pub half_box: Option<[f64; 3]>,
    /// Whether the view is down the z axis, and not at an angle.
    pub is_from_above: bool,
    /// Whether the spheres leave trails.
    pub trails: bool,
    pub spheres: Vec<Sphere>,
}

pub struct Sphere {
    pub centre: [f64; 3],
    /// As a share of the scene's reach.
    pub radius: f64,
    pub colour: usize,
}

pub(super) struct Animation {
    encoder: gif::Encoder<PartialFile>,
    reach: Option<f64>,
    /// The background with the trails so far, and where each trail ends.
    backdrop: Canvas,
    trail_ends: Vec<[f64; 3]>,
}

impl Animation {
    pub fn new(file: PartialFile) -> Result<Self> {
        let mut palette = vec![255, 255, 255, 150, 150, 150];
        for colour in COLOURS {
            for shade in 0..SHADES {
                let light = f64::from(shade) / f64::from(SHADES - 1);
                let (diffuse, gleam) = (0.35 + 0.75 * light, 110.0 * light.powi(6));
                palette.extend(
                    [colour.0, colour.1, colour.2].map(|value| (f64::from(value) * diffuse + gleam) as u8),
                );
            }
        }
        let mut encoder = gif::Encoder::new(file, SIDE, SIDE, &palette)?;
        encoder.set_repeat(gif::Repeat::Infinite)?;
        Ok(Self { encoder, reach: None, backdrop: Canvas::blank(), trail_ends: Vec::new() })
    }

    pub fn add(&mut self, scene: &Scene) -> Result<()> {
        let half = 0.5 * f64::from(SIDE);
        let scale = 0.98 * half / *self.reach.get_or_insert(scene.reach);
        let (turn, tilt): (f64, f64) = if scene.is_from_above { (0.0, 0.0) } else { (0.45, 1.22) };
        let ((sin_turn, cos_turn), (sin_tilt, cos_tilt)) = (turn.sin_cos(), tilt.sin_cos());
        let project = |[x, y, z]: [f64; 3]| {
            let (right, back) = (x * cos_turn + y * sin_turn, y * cos_turn - x * sin_turn);
            let (up, near) = (back * cos_tilt + z * sin_tilt, z * cos_tilt - back * sin_tilt);
            [half + scale * right, half - scale * up, scale * near]
        };
        if scene.trails {
            let ends: Vec<_> = scene.spheres.iter().map(|sphere| project(sphere.centre)).collect();
            for ((&from, &to), sphere) in self.trail_ends.iter().zip(&ends).zip(&scene.spheres) {
                self.backdrop.line(from, to, shade_of(sphere.colour, 0.6));
            }
            self.trail_ends = ends;
        }
        let mut canvas = Canvas { pixels: self.backdrop.pixels.clone(), ..Canvas::blank() };
        if let Some(sides) = scene.half_box {
            let corner = |bits: usize| {
                project([0, 1, 2].map(|k| if bits >> k & 1 == 1 { sides[k] } else { -sides[k] }))
            };
            for (from, axis) in (0..8).flat_map(|from| [1, 2, 4].map(|axis| (from, axis))) {
                canvas.line(corner(from), corner(from | axis), LINE);
            }
        }
        for sphere in &scene.spheres {
            canvas.sphere(project(sphere.centre), (sphere.radius * half).clamp(1.2, half), sphere.colour);
        }
        let buffer = Cow::Owned(canvas.pixels);
        let frame =
            gif::Frame { width: SIDE, height: SIDE, delay: FRAME_DELAY, buffer, ..Default::default() };
        self.encoder.write_frame(&frame)?;
        Ok(self.encoder.get_mut().end_record()?)
    }

    pub fn file(&self) -> &PartialFile {
        self.encoder.get_ref()
    }

    /// Ends the picture, and leaves it under its partial name.
    pub fn close(self) -> Result<PartialFile> {
        let has_frames = self.reach.is_some();
        let mut file = self.encoder.into_inner()?;
        if has_frames {
            file.end_record()?;
        }
        Ok(file)
    }

    pub fn finish(self) -> Result<()> {
        let file = self.close()?;
        file.sync()?;
        Ok(file.commit()?)
    }
}

/// The palette's entry for a `colour` under `light` from 0 to 1.
fn shade_of(colour: usize, light: f64) -> u8 {
    2 + (colour % COLOURS.len()) as u8 * SHADES + ((light * f64::from(SHADES)) as u8).min(SHADES - 1)
}

/// Palette entries, with the nearness of what each shows. Points are `[column, row, nearness]`, in pixels.
struct Canvas {
    pixels: Vec<u8>,
    nearness: Vec<f64>,
}

impl Canvas {
    fn blank() -> Self {
        let area = usize::from(SIDE).pow(2);
        Self { pixels: vec![BACKGROUND; area], nearness: vec![f64::NEG_INFINITY; area] }
    }

    fn dot(&mut self, [column, row, nearness]: [f64; 3], entry: u8) {
        let inside = 0.0..f64::from(SIDE);
        if inside.contains(&column) && inside.contains(&row) {
            let place = row as usize * usize::from(SIDE) + column as usize;
            if nearness > self.nearness[place] {
                (self.pixels[place], self.nearness[place]) = (entry, nearness);
            }
        }
    }

    fn line(&mut self, from: [f64; 3], to: [f64; 3], entry: u8) {
        let dots = ((to[0] - from[0]).abs().max((to[1] - from[1]).abs()) as u16).clamp(1, 4 * SIDE) + 1;
        for dot in 0..=dots {
            let share = f64::from(dot) / f64::from(dots);
            self.dot([0, 1, 2].map(|k| from[k] + share * (to[k] - from[k])), entry);
        }
    }

    fn sphere(&mut self, [column, row, nearness]: [f64; 3], radius: f64, colour: usize) {
        let covered = |centre: f64| (centre - radius) as u16..((centre + radius + 1.0) as u16).min(SIDE);
        for y in covered(row).map(|y| f64::from(y) + 0.5) {
            for x in covered(column).map(|x| f64::from(x) + 0.5) {
                let (right, down) = ((x - column) / radius, (y - row) / radius);
                let squared = 1.0 - right * right - down * down;
                if squared >= 0.0 {
                    let out = squared.sqrt();
                    let light = 0.82 * out - 0.35 * right - 0.45 * down;
                    self.dot([x, y, nearness + radius * out], shade_of(colour, light));
                }
            }
        }
    }
}
