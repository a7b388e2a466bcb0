//! Results as people read them. One [`Page`] gives both the terminal's text and the HTML report.

mod html;
mod plot;
mod text;

pub use crate::fusion::output::rounding::rounded;
pub use plot::Plot;
pub use text::wrapped;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tone {
    Good,
    Doubtful,
    Bad,
}

#[derive(Clone, Debug)]
enum Element {
    Heading(String),
    Paragraph(String),
    Table(Table),
    Plot(Plot),
}

/// A verdict, its caveats, and then the evidence. Every string is plain text.
#[derive(Clone, Debug)]
pub struct Page {
    title: String,
    /// What the result was made from.
    subject: String,
    verdict: String,
    tone: Tone,
    /// Each caveat, after its kind such as "warning".
    caveats: Vec<(&'static str, String)>,
    blocks: Vec<Element>,
}

impl Page {
    pub fn new(title: impl Into<String>, verdict: impl Into<String>) -> Self {
        Self {
            title: title.into(),
            subject: String::new(),
            verdict: verdict.into(),
            tone: Tone::Good,
            caveats: Vec::new(),
            blocks: Vec::new(),
        }
    }

    /// The page of a run that gave no result.
    pub fn refusal(title: impl Into<String>, cause: &anyhow::Error) -> Self {
        Self { tone: Tone::Bad, ..Self::new(title, format!("No result: {cause:#}")) }
    }

    pub fn about(self, subject: impl Into<String>) -> Self {
        Self { subject: subject.into(), ..self }
    }

    pub fn caveats(&mut self, kind: &'static str, texts: &[String]) -> &mut Self {
        if self.tone == Tone::Good && !texts.is_empty() {
            self.tone = Tone::Doubtful;
        }
        self.caveats.extend(texts.iter().map(|text| (kind, text.clone())));
        self
    }

    /// Sets the verdict's colour, overruling the one that its caveats so far have given it.
    pub fn tone(&mut self, tone: Tone) -> &mut Self {
        self.tone = tone;
        self
    }

    pub fn heading(&mut self, text: impl Into<String>) -> &mut Self {
        self.push(Element::Heading(text.into()))
    }

    pub fn paragraph(&mut self, text: impl Into<String>) -> &mut Self {
        self.push(Element::Paragraph(text.into()))
    }

    pub fn table(&mut self, table: Table) -> &mut Self {
        self.push(Element::Table(table))
    }

    /// Adds a plot, which only the HTML shows.
    pub fn plot(&mut self, plot: Plot) -> &mut Self {
        self.push(Element::Plot(plot))
    }

    pub fn plots(&mut self, plots: impl IntoIterator<Item = Plot>) -> &mut Self {
        self.blocks.extend(plots.into_iter().map(Element::Plot));
        self
    }

    fn push(&mut self, block: Element) -> &mut Self {
        self.blocks.push(block);
        self
    }
}

/// Rows of a label and some values.
#[derive(Clone, Debug, Default)]
pub struct Table {
    /// Empty, or a title for the labels and then one for each column.
    head: Vec<String>,
    rows: Vec<Vec<String>>,
}

impl Table {
    pub fn new(head: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { head: head.into_iter().map(Into::into).collect(), rows: Vec::new() }
    }

    pub fn row(&mut self, label: impl Into<String>, cells: impl IntoIterator<Item = String>) {
        self.rows.push([label.into()].into_iter().chain(cells).collect());
    }
}

/// Formats a value and its sigma, both to the decimal place of the sigma's second digit.
pub fn with_sd(value: f64, sd: f64) -> String {
    let decimals = if sd > 0.0 { (1.0 - sd.log10().floor()).clamp(0.0, 9.0) as usize } else { 6 };
    format!("{value:.decimals$} ±{sd:.decimals$}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_string_stays_text_in_html() {
        let name = "<script>alert('&')</script>";
        let mut table = Table::new([name, name]);
        table.row(name, [name.to_owned()]);
        let plot = Plot::new(name, name, name).line(name, [(0.0, 1.0), (1.0, 2.0)]).dots("b", []);
        let mut page = Page::new(name, name).about(name);
        page.caveats("warning", &[name.into()]).heading(name).paragraph(name).table(table);
        let html = page.plot(plot.note(name)).to_html();
        assert!(!html.contains("<script") && html.matches("&lt;script&gt;").count() >= 15);
    }

    #[test]
    fn awkward_numbers_give_a_plot_without_nan() {
        let awkward = [f64::NAN, f64::INFINITY, 0.0, -1.0, 1e300, -1e308, 1e-300];
        for value in awkward {
            for points in [vec![], vec![(value, value); 3], vec![(1.0, 1.0), (value, -value)]] {
                let plot = Plot::new("", "", "")
                    .band("c", [(0.0, value, value), (value, 1.0, 1.0)])
                    .line("a", points.clone())
                    .dots("b", points);
                let mut page = Page::new("", "");
                page.plot(plot.clone()).plot(plot.clone().log_log()).plot(plot.equal_axes());
                assert!(!page.to_html().contains("NaN"));
            }
        }
    }

    #[test]
    fn text_puts_the_verdict_first_and_lines_up_the_columns() {
        let mut table = Table::new(["", "x", "y"]);
        table.row("bias", [with_sd(-1.23456, 0.0123), with_sd(250.4, 31.0)]);
        table.row("gain", [rounded(0.012345), rounded(1234.5)]);
        let mut page = Page::new("Title", "Fine.");
        page.caveats("warning", &["but".into()]).heading("Gyro").table(table);
        page.heading("Only plots").plot(Plot::new("", "", ""));
        let wanted = "Fine.\n  warning: but\n\nGyro\n                    x        y\n  \
            bias  -1.235 ±0.012  250 ±31\n  gain         0.0123     1234\n";
        assert_eq!(page.to_string(), wanted);
    }
}
