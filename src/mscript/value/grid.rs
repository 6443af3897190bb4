//! The numbers of an array that have two small indexes, as in a table that is filled in order.

use super::list::GAP;
use super::number;

/// How far past the last row, or past a row's end, a cell may be added.
const SLACK: usize = 2;
/// What the allocator may add to a row.
const ROW_OVERHEAD: usize = 8;

/// An element that is a gap here may still be in the array's hash table.
#[derive(Default)]
pub struct Grid {
    rows: Vec<Vec<f64>>,
    count: usize,
    cells: usize,
}

pub type Place = (usize, usize);

/// How many items a vector must gain to have room for `index`.
fn shortfall<T>(items: &Vec<T>, index: usize) -> usize {
    if index < items.capacity() { 0 } else { index + index / 2 + 4 - items.capacity() }
}

fn cover<T: Clone>(items: &mut Vec<T>, index: usize, filler: T) {
    if index >= items.len() {
        items.reserve_exact(items.capacity() + shortfall(items, index) - items.len());
        items.resize(index + 1, filler);
    }
}

impl Grid {
    pub fn count(&self) -> usize {
        self.count
    }

    /// What a pass over it costs.
    pub fn extent(&self) -> usize {
        self.rows.len() + self.cells
    }

    #[inline(always)]
    pub fn number_mut(&mut self, row: f64, column: f64) -> Option<&mut f64> {
        let row = self.rows.get_mut(number::natural(row)? as usize)?;
        row.get_mut(number::natural(column)? as usize).filter(|cell| !cell.is_nan())
    }

    pub fn get(&self, (row, column): Place) -> Option<f64> {
        self.rows.get(row)?.get(column).copied().filter(|cell| !cell.is_nan())
    }

    pub fn reaches(&self, (row, column): Place) -> bool {
        row < self.rows.len() + SLACK && column < self.rows.get(row).map_or(0, Vec::len) + SLACK
    }

    /// The memory that [`set`](Self::set) takes.
    pub fn growth(&self, (row, column): Place) -> usize {
        let cells = shortfall(self.rows.get(row).unwrap_or(&Vec::new()), column);
        shortfall(&self.rows, row) * (size_of::<Vec<f64>>() + ROW_OVERHEAD) + cells * size_of::<f64>()
    }

    /// Says whether there was a number before.
    pub fn set(&mut self, (row, column): Place, number: f64) -> bool {
        cover(&mut self.rows, row, Vec::new());
        let row = &mut self.rows[row];
        self.cells += (column + 1).saturating_sub(row.len());
        cover(row, column, GAP);
        let was_there = !std::mem::replace(&mut row[column], number).is_nan();
        self.count += usize::from(!was_there);
        was_there
    }

    /// Says whether there was a number.
    pub fn remove(&mut self, place: Place) -> bool {
        let was_there = self.get(place).is_some();
        if was_there {
            self.rows[place.0][place.1] = GAP;
            self.count -= 1;
        }
        was_there
    }

    pub fn iter(&self) -> impl Iterator<Item = (Place, f64)> {
        let rows = self.rows.iter().enumerate();
        let cells = rows.flat_map(|(row, cells)| (0..).zip(cells).map(move |(column, cell)| ((row, column), *cell)));
        cells.filter(|(_, cell)| !cell.is_nan())
    }

    pub fn footprint(&self) -> usize {
        self.rows.capacity() * (size_of::<Vec<f64>>() + ROW_OVERHEAD)
            + self.rows.iter().map(Vec::capacity).sum::<usize>() * size_of::<f64>()
    }
}
