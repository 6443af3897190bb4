//! Straight lines, and the shapes made of them.

use super::{Image, Ink, Point, clip};

/// In pixels.
#[derive(Clone, Copy)]
pub struct LineStyle {
    pub dash: i64,
    /// With 0, lines are solid.
    pub gap: i64,
    pub thickness: i64,
}

impl Default for LineStyle {
    fn default() -> Self {
        Self { dash: 1, gap: 0, thickness: 1 }
    }
}

impl Image {
    pub fn line(&mut self, from: Point, to: Point, colour: Ink) {
        self.styled_line(from, to, self.line_style, colour);
    }

    fn styled_line(&mut self, from: Point, to: Point, style: LineStyle, colour: Ink) {
        // The walk goes along the longer axis, so a steep line is drawn with its axes swapped.
        let steep = (to.1 - from.1).abs() > (to.0 - from.0).abs();
        let turned = |(a, b): Point| if steep { (b, a) } else { (a, b) };
        let origin = turned(from).0;
        let (start, end) = (turned(from).min(turned(to)), turned(from).max(turned(to)));
        let (length, rise) = ((end.0 - start.0).max(1), end.1 - start.1);
        let (before, after) = ((style.thickness - 1) / 2, style.thickness / 2);
        if rise == 0 && style.gap == 0 {
            return self.fill_box(turned((start.0, start.1 - before)), turned((end.0, end.1 + after)), colour);
        }
        for along in clip(start.0, end.0, if steep { self.height } else { self.width }).map(|along| along as i64) {
            if style.gap > 0 && (along - origin).abs() % (style.dash + style.gap) >= style.dash {
                continue;
            }
            let across = start.1 + rise.signum() * (((along - start.0) * rise.abs() + length / 2) / length);
            for across in across - before..=across + after {
                self.set(turned((along, across)), colour);
            }
        }
    }

    /// Joins the corners, and the last to the first.
    pub fn outline(&mut self, corners: &[Point], colour: Ink) {
        edges(corners).for_each(|(from, to)| self.line(from, to, colour));
    }

    /// Fills by the even-odd rule, edges included.
    pub fn fill_polygon(&mut self, corners: &[Point], colour: Ink) {
        let mut crossings = Vec::new();
        for y in 0..self.height as i64 {
            let crossing = |(from, to): (Point, Point)| {
                ((from.1 <= y) != (to.1 <= y))
                    .then(|| from.0 as f64 + ((y - from.1) * (to.0 - from.0)) as f64 / (to.1 - from.1) as f64)
            };
            crossings.clear();
            crossings.extend(edges(corners).filter_map(crossing).map(|x| x.round() as i64));
            crossings.sort_unstable();
            crossings.chunks_exact(2).for_each(|pair| self.fill_box((pair[0], y), (pair[1], y), colour));
        }
        edges(corners).for_each(|(from, to)| self.styled_line(from, to, LineStyle::default(), colour));
    }
}

fn edges(corners: &[Point]) -> impl Iterator<Item = (Point, Point)> {
    corners.iter().copied().zip(corners.iter().copied().cycle().skip(1))
}
