//! Line and scatter plots, as SVG of a bounded size.

use std::collections::HashSet;
use std::error::Error;
use std::ops::Range;

use plotters::prelude::*;

type Point = (f64, f64);

/// A plot's size in pixels. It is twice the size shown, because `plotters` places points on whole
/// pixels.
const SIZE: (u32, u32) = (800, 560);
const MARGIN: u32 = 24;
/// Room for half of the last label of the x axis.
const RIGHT_MARGIN: u32 = 52;
const LABEL_AREAS: (u32, u32) = (120, 76);
const FONT_SIZE: u32 = 32;
const MAX_LINE_POINTS: usize = 1400;
const MAX_DOTS: usize = 700;
/// A larger value cannot be a measurement, and would overflow the axes.
const MAX_VALUE: f64 = 1e30;
/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];
const BAND: RGBColor = RGBColor(200, 221, 238);
/// The axes are scaled to hold this share of a band's points, because a band of sigmas often starts
/// many times wider than it goes on.
const BAND_SHOWN: f64 = 0.9;
const GUIDE: RGBColor = RGBColor(130, 138, 148);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Mark {
    Line,
    Dots,
    Guide,
    /// An outline, filled behind all else.
    Band,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Axes {
    Linear,
    Equal,
    Logarithmic,
}

#[derive(Clone, Debug)]
struct Series {
    name: String,
    mark: Mark,
    points: Vec<Point>,
}

impl Series {
    /// The points that the axes must hold.
    fn shown(&self) -> Vec<Point> {
        let mut points = self.points.clone();
        if self.mark == Mark::Band {
            points.sort_by(|a, b| a.1.total_cmp(&b.1));
            let cut = (points.len() as f64 * (1.0 - BAND_SHOWN) / 2.0) as usize;
            return points[cut..points.len() - cut].to_vec();
        }
        points
    }
}

#[derive(Clone, Debug)]
pub struct Plot {
    pub(super) title: String,
    pub(super) note: String,
    labels: [String; 2],
    axes: Axes,
    series: Vec<Series>,
}

impl Plot {
    pub fn new(title: impl Into<String>, x: impl Into<String>, y: impl Into<String>) -> Self {
        let (title, labels) = (title.into(), [x.into(), y.into()]);
        Self { title, note: String::new(), labels, axes: Axes::Linear, series: Vec::new() }
    }

    /// Adds a note on how to read the plot.
    pub fn note(self, note: impl Into<String>) -> Self {
        Self { note: note.into(), ..self }
    }

    pub fn log_log(self) -> Self {
        Self { axes: Axes::Logarithmic, ..self }
    }

    /// Gives both axes one scale, so that circles stay round.
    pub fn equal_axes(self) -> Self {
        Self { axes: Axes::Equal, ..self }
    }

    /// A point that is not finite breaks the line. A long line is thinned, and keeps its peaks.
    pub fn line(self, name: &str, points: impl IntoIterator<Item = Point>) -> Self {
        self.with(name, Mark::Line, keep_peaks(points.into_iter().collect()))
    }

    /// A grey line that shows what is expected. An empty name stays out of the legend.
    pub fn guide(self, name: &str, points: impl IntoIterator<Item = Point>) -> Self {
        self.with(name, Mark::Guide, keep_peaks(points.into_iter().collect()))
    }

    /// A line that may turn back on itself.
    pub fn path(self, name: &str, points: impl IntoIterator<Item = Point>) -> Self {
        self.with(name, Mark::Line, points.into_iter().collect())
    }

    pub fn guide_path(self, name: &str, points: impl IntoIterator<Item = Point>) -> Self {
        self.with(name, Mark::Guide, points.into_iter().collect())
    }

    /// Shades a band, given each point's x, middle and half-width. An empty band is left out.
    pub fn band(self, name: &str, points: impl IntoIterator<Item = (f64, f64, f64)>) -> Self {
        let points: Vec<_> = points.into_iter().collect();
        let thinned = || points.iter().step_by(points.len().div_ceil(MAX_LINE_POINTS).max(1));
        let upper = thinned().map(|(x, middle, half)| (*x, middle + half));
        let outline: Vec<_> =
            upper.chain(thinned().rev().map(|(x, middle, half)| (*x, middle - half))).collect();
        if outline.is_empty() { self } else { self.with(name, Mark::Band, outline) }
    }

    /// Adds dots. If there are many, they are thinned where they crowd, so that outliers stay.
    pub fn dots(self, name: &str, points: impl IntoIterator<Item = Point>) -> Self {
        self.with(name, Mark::Dots, keep_spread(points.into_iter().collect()))
    }

    fn with(mut self, name: &str, mark: Mark, points: Vec<Point>) -> Self {
        self.series.push(Series { name: name.to_owned(), mark, points });
        self
    }

    fn coloured(&self) -> impl Iterator<Item = (&Series, RGBColor)> {
        let mut colours = COLOURS.into_iter().cycle();
        self.series.iter().map(move |series| match series.mark {
            Mark::Guide => (series, GUIDE),
            Mark::Band => (series, BAND),
            _ => (series, colours.next().unwrap_or(GUIDE)),
        })
    }

    /// Names, and their colours in CSS.
    pub(super) fn legend(&self) -> impl Iterator<Item = (&str, String)> {
        let named = self.coloured().filter(|(it, _)| !it.name.is_empty() && !it.points.is_empty());
        named.map(|(series, RGBColor(r, g, b))| (&*series.name, format!("rgb({r},{g},{b})")))
    }

    /// Where a point lies on the axes, if it can be drawn.
    fn placed(&self, &(x, y): &Point) -> Option<Point> {
        let (x, y) = if self.axes == Axes::Logarithmic { (x.log10(), y.log10()) } else { (x, y) };
        (x.abs() < MAX_VALUE && y.abs() < MAX_VALUE).then_some((x, y))
    }

    fn ranges(&self) -> [Range<f64>; 2] {
        let shown: Vec<_> = self.series.iter().flat_map(Series::shown).collect();
        let points = || shown.iter().filter_map(|point| self.placed(point));
        let span = |part: fn(Point) -> f64| {
            let low = points().map(part).reduce(f64::min).unwrap_or(0.0);
            let high = points().map(part).reduce(f64::max).unwrap_or(1.0);
            let margin = (0.03 * (high - low)).max(1e-9 * high.abs()).max(1e-12);
            match self.axes {
                Axes::Logarithmic => low.floor()..high.ceil().max(low.floor() + 1.0),
                _ => low - margin..high + margin,
            }
        };
        let ranges = [span(|(x, _)| x), span(|(_, y)| y)];
        if self.axes != Axes::Equal {
            return ranges;
        }
        let pixels = [SIZE.0 - LABEL_AREAS.0 - (RIGHT_MARGIN - MARGIN), SIZE.1 - LABEL_AREAS.1];
        let pixels = pixels.map(|side| f64::from(side - 2 * MARGIN));
        let per_pixel = |i: usize| (ranges[i].end - ranges[i].start) / pixels[i];
        [0, 1].map(|i| {
            let middle = (ranges[i].start + ranges[i].end) / 2.0;
            let half = per_pixel(0).max(per_pixel(1)) * pixels[i] / 2.0;
            middle - half..middle + half
        })
    }

    pub(super) fn to_svg(&self) -> String {
        let mut svg = String::new();
        if let Err(error) = self.draw(&mut svg) {
            tracing::warn!("cannot draw {:?}: {error}", self.title);
        }
        svg
    }

    fn draw(&self, svg: &mut String) -> Result<(), Box<dyn Error>> {
        let area = SVGBackend::with_string(svg, SIZE).into_drawing_area();
        let ([x, y], logarithmic) = (self.ranges(), self.axes == Axes::Logarithmic);
        let ticks = |range: &Range<f64>| match logarithmic {
            true => ((range.end - range.start) as usize + 1).min(8),
            false => 7,
        };
        let (x_ticks, y_ticks) = (ticks(&x), ticks(&y));
        let mut chart = ChartBuilder::on(&area)
            .margin(MARGIN)
            .margin_right(RIGHT_MARGIN)
            .y_label_area_size(LABEL_AREAS.0)
            .x_label_area_size(LABEL_AREAS.1)
            .build_cartesian_2d(x, y.clone())?;
        for band in self.series.iter().filter(|series| series.mark == Mark::Band) {
            let outline = band.points.iter().filter_map(|point| self.placed(point));
            let outline: Vec<_> = outline.map(|(x, at)| (x, at.clamp(y.start, y.end))).collect();
            chart.draw_series([Polygon::new(outline, BAND.filled())])?;
        }
        let label = |at: &f64| tick_label(if logarithmic { 10f64.powf(*at) } else { *at });
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(RGBColor(226, 230, 235).stroke_width(2))
            .label_style(("sans-serif", FONT_SIZE))
            .x_labels(x_ticks)
            .y_labels(y_ticks)
            .x_label_formatter(&label)
            .y_label_formatter(&label)
            .x_desc(&self.labels[0])
            .y_desc(&self.labels[1])
            .draw()?;
        for (series, colour) in self.coloured().filter(|(series, _)| series.mark != Mark::Band) {
            let placed: Vec<_> = series.points.iter().map(|point| self.placed(point)).collect();
            if series.mark == Mark::Dots {
                let radius = if placed.len() < 60 { 7 } else { 3 };
                let dot = |&at: &Point| Circle::new(at, radius, colour.mix(0.65).filled());
                chart.draw_series(placed.iter().flatten().map(dot))?;
                continue;
            }
            let style = colour.stroke_width(if placed.len() < 400 { 4 } else { 2 });
            for run in placed.split(Option::is_none).filter(|run| run.len() > 1) {
                chart.draw_series(LineSeries::new(run.iter().flatten().copied(), style))?;
            }
        }
        Ok(area.present()?)
    }
}

/// The shortest text for a round number, without the noise in its last bits.
fn tick_label(value: f64) -> String {
    let value: f64 = format!("{value:.9e}").parse().unwrap_or(value);
    match value.abs() {
        ..1e-14 => "0".into(),
        1e-3..1e6 => value.to_string(),
        _ => format!("{value:e}"),
    }
}

/// Thins dots to one per cell, of the finest grid that leaves few enough.
fn keep_spread(mut points: Vec<Point>) -> Vec<Point> {
    points.retain(|(x, y)| x.is_finite() && y.is_finite());
    let span = |part: fn(&Point) -> f64| {
        let values = || points.iter().map(part);
        values().fold(f64::MIN, f64::max) - values().fold(f64::MAX, f64::min)
    };
    let (width, height, mut cells) = (span(|it| it.0), span(|it| it.1), 200.0);
    while points.len() > MAX_DOTS {
        let mut taken = HashSet::new();
        let cell = |value: f64, span: f64| (value / span * cells).floor() as i64;
        points.retain(|&(x, y)| taken.insert((cell(x, width), cell(y, height))));
        cells *= 0.8;
    }
    points
}

/// Thins a long line by keeping only the lowest and the highest point of each short run.
fn keep_peaks(points: Vec<Point>) -> Vec<Point> {
    if points.len() <= MAX_LINE_POINTS {
        return points;
    }
    let peaks = |run: &[Point]| {
        let by_height = |a: &usize, b: &usize| run[*a].1.total_cmp(&run[*b].1);
        let low = (0..run.len()).min_by(by_height).unwrap_or(0);
        let high = (0..run.len()).max_by(by_height).unwrap_or(0);
        [run[low.min(high)], run[low.max(high)]]
    };
    points.chunks(points.len().div_ceil(MAX_LINE_POINTS / 2)).flat_map(peaks).collect()
}
