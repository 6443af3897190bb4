//! Ellipses and arcs.

use super::{Image, Ink, Point, clip};

impl Image {
    /// Draws the part of an ellipse from `start` to `end`, in degrees clockwise from 3 o'clock.
    pub fn arc(&mut self, centre: Point, radii: Point, (start, end): (f64, f64), colour: Ink) {
        let (across, down) = (radii.0.abs() as f64, radii.1.abs() as f64);
        let sweep = if (end - start).abs() >= 360.0 { 360.0 } else { (end - start).rem_euclid(360.0) };
        let (width, height) = (self.width, self.height);
        let mut plot = |x: f64, y: f64, always: bool| {
            let angle = || (y / down.max(0.5)).atan2(x / across.max(0.5)).to_degrees();
            if always || sweep >= 360.0 || (angle() - start).rem_euclid(360.0) <= sweep {
                self.set((centre.0 + x.round() as i64, centre.1 + y.round() as i64), colour);
            }
        };
        // Each column gives a pixel where the curve is flat, and each row where it is steep, so it has no gaps.
        let offsets = |middle: i64, radius: f64, size: usize| {
            let reach = (radius * radius / across.hypot(down).max(1.0) + 0.5).min(radius) as i64;
            clip(middle - reach, middle + reach, size).map(move |at| (at as i64 - middle) as f64)
        };
        let other = |offset: f64, own: f64, other: f64| other * (1.0 - (offset / own.max(0.5)).powi(2)).max(0.0).sqrt();
        for x in offsets(centre.0, across, width) {
            [-1.0, 1.0].into_iter().for_each(|side| plot(x, side * other(x, across, down), false));
        }
        for y in offsets(centre.1, down, height) {
            [-1.0, 1.0].into_iter().for_each(|side| plot(side * other(y, down, across), y, false));
        }
        // A pie slice's straight edges are drawn to these two, and must meet the arc.
        for angle in [start, end].map(f64::to_radians).into_iter().filter(|_| sweep < 360.0) {
            plot(across * angle.cos(), down * angle.sin(), true);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::palette::Palette;
    use super::*;

    #[test]
    fn every_ellipse_holds_a_fill() {
        for radii in (2..45).flat_map(|across| (2..45).map(move |down| (across, down))) {
            let mut image = Image::new(100, 100, Palette::standard());
            image.arc((50, 50), radii, (0.0, 360.0), 1);
            image.flood_fill((50, 50), 2);
            assert_eq!(
                [(0, 0), (50 + radii.0, 50), (50, 50 - radii.1)].map(|at| image.get(at).unwrap()),
                [0, 1, 1],
                "{radii:?}"
            );
        }
    }
}
