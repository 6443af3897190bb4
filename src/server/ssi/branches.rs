//! Which branch of each open `#if` a file is in.

#[derive(Clone, Copy, PartialEq, Eq)]
enum Branch {
    Shown,
    /// No condition has held yet.
    Waiting,
    /// An earlier branch was shown, or none may be.
    Done,
}

#[derive(Default)]
pub struct Branches(Vec<Branch>);

impl Branches {
    pub fn is_shown(&self) -> bool {
        self.0.last().is_none_or(|branch| *branch == Branch::Shown)
    }

    pub fn are_closed(&self) -> bool {
        self.0.is_empty()
    }

    /// For `#if`, before its condition is looked at.
    pub fn open(&mut self) {
        self.0.push(if self.is_shown() { Branch::Waiting } else { Branch::Done });
    }

    /// For `#elif` and `#else`. With no `#if` it is false, and what follows is hidden.
    pub fn advance(&mut self) -> bool {
        let was_open = !self.are_closed();
        let last = self.0.pop();
        self.0.push(if last == Some(Branch::Waiting) { Branch::Waiting } else { Branch::Done });
        was_open
    }

    pub fn is_waiting(&self) -> bool {
        self.0.last() == Some(&Branch::Waiting)
    }

    /// Takes the condition's value. One that has none hides all further branches.
    pub fn decide(&mut self, holds: Option<bool>) {
        self.0.pop();
        self.0.push(holds.map_or(Branch::Done, |holds| if holds { Branch::Shown } else { Branch::Waiting }));
    }

    /// For `#endif`. It is false with no `#if`.
    pub fn close(&mut self) -> bool {
        self.0.pop().is_some()
    }
}
