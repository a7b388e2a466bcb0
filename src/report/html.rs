//! A page as one HTML file that loads nothing and runs no script.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::{Element, Page, Plot, Table, Tone};

const STYLE: &str = include_str!("style.css");

impl Page {
    pub fn to_html(&self) -> String {
        let tone = match self.tone {
            Tone::Good => "good",
            Tone::Doubtful => "doubtful",
            Tone::Bad => "bad",
        };
        let both_plots =
            |a: &Element, b: &Element| matches!((a, b), (Element::Plot(_), Element::Plot(_)));
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (self.title) }
                    style { (PreEscaped(STYLE)) }
                }
                body {
                    h1 { (self.title) }
                    p.subject { (self.subject) }
                    section.verdict.(tone) {
                        p { (self.verdict) }
                        ul { @for (kind, text) in &self.caveats { li { b { (kind) ": " } (text) } } }
                    }
                    @for run in self.blocks.chunk_by(both_plots) {
                        @if matches!(run[0], Element::Plot(_)) {
                            div.plots { @for plot in run { (block(plot)) } }
                        } @else {
                            (block(&run[0]))
                        }
                    }
                    footer { "navd " (env!("CARGO_PKG_VERSION")) ". Each ± is one sigma." }
                }
            }
        };
        page.into_string()
    }
}

fn block(block: &Element) -> Markup {
    match block {
        Element::Heading(text) => html! { h2 { (text) } },
        Element::Paragraph(text) => html! { p { (text) } },
        Element::Table(cells) => table(cells),
        Element::Plot(plot) => figure(plot),
    }
}

fn table(table: &Table) -> Markup {
    html! {
        div.table { table {
            @if !table.head.is_empty() { thead { tr { @for cell in &table.head { th { (cell) } } } } }
            tbody {
                @for row in &table.rows {
                    tr { th { (row[0]) } @for cell in &row[1..] { td { (cell) } } }
                }
            }
        } }
    }
}

fn figure(plot: &Plot) -> Markup {
    html! {
        figure {
            h3 { (plot.title) }
            // The plotting crate escapes the labels that it draws.
            (PreEscaped(plot.to_svg()))
            figcaption {
                @for (name, colour) in plot.legend() {
                    span.key { i style={ "background:" (colour) } {} (name) } " "
                }
                p { (plot.note) }
            }
        }
    }
}
