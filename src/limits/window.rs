//! Counting events over a sliding stretch of time, in little room however many there are.

/// Events that are less than this part of the stretch apart may be forgotten together, with the later one.
const GRAINS: u64 = 64;

/// For each group of events, when it stops counting and how many it has.
#[derive(Default)]
pub struct Window(Vec<[u64; 2]>);

impl Window {
    pub fn decode(bytes: &[u8]) -> Self {
        let numbers: Vec<u64> = bytes.as_chunks().0.iter().copied().map(u64::from_be_bytes).collect();
        Self(numbers.as_chunks().0.to_vec())
    }

    pub fn encode(&self) -> Vec<u8> {
        self.0.iter().flatten().flat_map(|number| number.to_be_bytes()).collect()
    }

    pub fn count(&self, now: u64) -> u64 {
        self.0.iter().filter(|[until, _]| *until > now).fold(0, |sum, [_, count]| sum.saturating_add(*count))
    }

    /// Counts an event, unless `most` have been counted within `span` of `now`.
    pub fn admit(&mut self, now: u64, span: u64, most: u64) -> bool {
        self.0.retain(|[until, _]| *until > now);
        if self.count(now) >= most {
            return false;
        }
        let (until, grain) = (now.saturating_add(span), (span / GRAINS).max(1));
        match self.0.last_mut() {
            Some([last, count]) if *last / grain >= until / grain => (*last, *count) = (until.max(*last), *count + 1),
            _ => self.0.push([until, 1]),
        }
        true
    }

    /// When nothing counts any more.
    pub fn end(&self) -> u64 {
        self.0.last().map_or(0, |[until, _]| *until)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_stretch_holds_more_than_the_limit_and_the_record_stays_small() {
        let (mut window, mut admitted) = (Window::default(), Vec::new());
        for now in (0..30_000).step_by(3) {
            window = Window::decode(&window.encode());
            admitted.extend(window.admit(now, 6_400, 1_000).then_some(now));
            assert!(window.0.len() <= 66);
        }
        assert!(admitted.windows(1_001).all(|events| events[1_000] - events[0] >= 6_400));
        assert!(admitted.len() > 4_900, "{}", admitted.len());
    }
}
