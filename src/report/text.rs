//! A page for the terminal.

use std::fmt::{self, Display, Formatter};

use super::{Element, Page, Table};

const WIDTH: usize = 79;

impl Display for Page {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        out.write_str(&wrapped("", &self.verdict))?;
        for (kind, text) in &self.caveats {
            out.write_str(&wrapped(&format!("  {kind}: "), text))?;
        }
        // A heading is printed only once something follows it, because the text leaves plots out.
        let (mut heading, mut after_table) = (None, false);
        for block in &self.blocks {
            let (text, is_table) = match block {
                Element::Heading(text) => {
                    heading = Some(text);
                    continue;
                }
                Element::Plot(_) => continue,
                Element::Paragraph(text) => (wrapped("  ", text), false),
                Element::Table(table) => (table.to_string(), true),
            };
            match heading.take() {
                Some(heading) => writeln!(out, "\n{heading}")?,
                None if after_table && is_table => writeln!(out)?,
                None => {}
            }
            out.write_str(&text)?;
            after_table = is_table;
        }
        Ok(())
    }
}

impl Display for Table {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let rows = || [&self.head].into_iter().chain(&self.rows).filter(|row| !row.is_empty());
        let width = |column: usize| {
            rows().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max()
        };
        for row in rows() {
            for (column, cell) in row.iter().enumerate() {
                let width = width(column).unwrap_or(0);
                if column == 0 {
                    write!(out, "  {cell:<width$}")?;
                } else {
                    write!(out, "  {cell:>width$}")?;
                }
            }
            writeln!(out)?;
        }
        Ok(())
    }
}

/// Lines that fit a terminal, the first after `prefix` and the rest indented as far.
pub fn wrapped(prefix: &str, text: &str) -> String {
    let mut lines = vec![prefix.to_owned()];
    for (index, word) in text.split_whitespace().enumerate() {
        match lines.last_mut() {
            Some(line) if index == 0 => *line += word,
            Some(line) if line.chars().count() + word.chars().count() < WIDTH => {
                *line += &format!(" {word}")
            }
            _ => lines.push(format!("{:1$}{word}", "", prefix.len())),
        }
    }
    lines.join("\n") + "\n"
}
