//! A series of any length in bounded memory, for a plot.

const MAX_ITEMS: usize = 4000;

/// Keeps only the largest item of each run of items. The runs double in length as the series grows.
#[derive(Clone, Debug)]
pub struct Series<T> {
    items: Vec<(f64, T)>,
    run_length: usize,
    in_last_run: usize,
}

impl<T> Default for Series<T> {
    fn default() -> Self {
        Self { items: Vec::new(), run_length: 1, in_last_run: 1 }
    }
}

impl<T: Copy> Series<T> {
    /// Adds an item. If several in a run have the largest `size`, the first is kept.
    pub fn push(&mut self, size: f64, item: T) {
        let larger = |kept: (f64, T), next: (f64, T)| if next.0 > kept.0 { next } else { kept };
        if self.in_last_run == self.run_length && self.items.len() == MAX_ITEMS {
            self.items = self.items.chunks_exact(2).map(|pair| larger(pair[0], pair[1])).collect();
            self.run_length *= 2;
            self.in_last_run = self.run_length;
        }
        match self.items.last_mut().filter(|_| self.in_last_run < self.run_length) {
            Some(last) => {
                (*last, self.in_last_run) = (larger(*last, (size, item)), self.in_last_run + 1)
            }
            None => {
                self.items.push((size, item));
                self.in_last_run = 1;
            }
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = T> + Clone {
        self.items.iter().map(|(_, item)| *item)
    }

    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_series_stays_short_in_order_and_keeps_its_peak() {
        let mut series = Series::default();
        (0..100_000).for_each(|index| series.push(f64::from(index == 54_321), index));
        let kept: Vec<_> = series.iter().collect();
        assert!((MAX_ITEMS / 2..=MAX_ITEMS).contains(&kept.len()) && kept.is_sorted());
        assert!(kept.contains(&54_321) && kept[0] == 0 && kept[kept.len() - 1] > 99_900);
    }
}
