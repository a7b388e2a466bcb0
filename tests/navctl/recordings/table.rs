//! A CSV file as columns of numbers.

use std::path::Path;

/// An empty cell is NaN, so that a figure made from a withheld value never passes.
pub struct Table {
    names: Vec<String>,
    columns: Vec<Vec<f64>>,
}

impl Table {
    pub fn read(path: &Path) -> Self {
        let mut reader =
            csv::Reader::from_path(path).unwrap_or_else(|it| panic!("{}: {it}", path.display()));
        let names = Vec::from_iter(reader.headers().unwrap().iter().map(str::to_owned));
        let (mut columns, mut row) = (vec![Vec::new(); names.len()], csv::StringRecord::new());
        while reader.read_record(&mut row).unwrap() {
            for (column, cell) in columns.iter_mut().zip(&row) {
                column.push(cell.parse().unwrap_or(f64::NAN));
            }
        }
        Self { names, columns }
    }

    pub fn write(&self, path: &Path) {
        let mut writer = csv::Writer::from_path(path).unwrap();
        writer.write_record(&self.names).unwrap();
        for row in self.rows() {
            writer.write_record(self.columns.iter().map(|it| it[row].to_string())).unwrap();
        }
        writer.flush().unwrap();
    }

    pub fn has(&self, name: &str) -> bool {
        self.names.iter().any(|it| it == name)
    }

    pub fn rows(&self) -> std::ops::Range<usize> {
        0..self["t"].len()
    }

    pub fn with_constant(mut self, name: &str, value: f64) -> Self {
        self.columns.push(vec![value; self.rows().len()]);
        self.names.push(name.to_owned());
        self
    }

    /// The rows whose time is wanted.
    pub fn during(&self, is_wanted: impl Fn(f64) -> bool) -> Self {
        let times = &self["t"];
        let rows = Vec::from_iter(self.rows().filter(|&row| is_wanted(times[row])));
        let kept = |column: &Vec<f64>| rows.iter().map(|&row| column[row]).collect();
        Self { names: self.names.clone(), columns: self.columns.iter().map(kept).collect() }
    }

    /// The rows in this span of seconds, counted from the first.
    pub fn span(&self, seconds: std::ops::Range<f64>) -> Self {
        let first = self["t"][0];
        self.during(|t| seconds.contains(&(t - first)))
    }

    /// Interpolated, and NaN outside the table's times.
    pub fn at(&self, name: &str, t: f64) -> f64 {
        let (times, values) = (&self["t"], &self[name]);
        match times.partition_point(|&it| it < t) {
            next if times.get(next) == Some(&t) => values[next],
            next if next == 0 || next == times.len() => f64::NAN,
            next => {
                let share = (t - times[next - 1]) / (times[next] - times[next - 1]);
                values[next - 1] + share * (values[next] - values[next - 1])
            }
        }
    }

    /// From the first row that is not over 2 ms before `t`, for what must not be interpolated.
    pub fn next(&self, name: &str, t: f64) -> f64 {
        let row = self["t"].partition_point(|&it| it < t - 0.002);
        self[name][row.min(self.rows().end - 1)]
    }
}

impl std::ops::Index<&str> for Table {
    type Output = [f64];

    fn index(&self, name: &str) -> &[f64] {
        let column = self.names.iter().position(|it| it == name);
        &self.columns[column.unwrap_or_else(|| panic!("there is no column {name}"))]
    }
}
