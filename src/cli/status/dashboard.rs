//! The live view: attitude, track and timing, laid out for 80 by 24 or more.

use std::collections::VecDeque;
use std::fmt::{self, Display, Formatter};

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Stylize};
use ratatui::text::{Line, Text};
use ratatui::widgets::canvas::{self, Canvas};
use ratatui::widgets::{Block, Paragraph};

use super::screen::{Screen, clock, problems, recording_line, sensor_table};
use crate::bus::Report;
use crate::pipeline::status::{SensorState, SolutionStatus};
use crate::report::{rounded, wrapped};

/// The track keeps this many points, which is ten minutes at the rate of refreshing.
const TRACK_POINTS: usize = 3000;
const LEAST_TRACK_M: f64 = 10.0;
/// The pitch that moves the horizon from the middle of its panel to the edge.
const PITCH_SHOWN_DEG: f64 = 45.0;
const PANEL_ROWS: u16 = 11;

#[derive(Default)]
pub struct Dashboard {
    report: Option<Report>,
    /// The recent positions, in metres east and north.
    track: VecDeque<(f64, f64)>,
    pub shows_text: bool,
}

struct Written<F>(F);

impl<F: Fn(&mut Formatter<'_>) -> fmt::Result> Display for Written<F> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.0(f)
    }
}

fn lines(write: impl Fn(&mut Formatter<'_>) -> fmt::Result) -> Vec<Line<'static>> {
    Written(write).to_string().lines().map(|line| Line::from(line.to_owned())).collect()
}

impl Dashboard {
    /// Takes the latest report, which is `None` while the daemon does not answer.
    pub fn update(&mut self, report: Option<Report>) {
        match report.as_ref().map(|report| &report.status.solution) {
            Some(solution) => self.track.extend(solution.east_m.zip(solution.north_m)),
            // A restarted daemon has a new origin, so the old track would not fit.
            None => self.track.clear(),
        }
        self.track.drain(..self.track.len().saturating_sub(TRACK_POINTS));
        self.report = report;
    }

    pub fn draw(&self, frame: &mut Frame) {
        let [title, rest] =
            Layout::vertical([Constraint::Length(1), Constraint::Fill(1)]).areas(frame.area());
        frame
            .render_widget(Line::from("Tab: details   q: quit ").right_aligned().reversed(), title);
        let Some(report) = &self.report else {
            return frame
                .render_widget(Line::from(" navd does not answer; waiting for it").bold(), title);
        };
        let (status, solution) = (&report.status, &report.status.solution);
        let source =
            status.navigation.imu.as_ref().map(|imu| format!(", from {imu}")).unwrap_or_default();
        frame.render_widget(Line::from(format!(" navd: {}{source}", solution.mode)).bold(), title);
        if self.shows_text {
            return frame.render_widget(Paragraph::new(Screen(report.clone()).to_string()), rest);
        }

        let below = details(report);
        let panel_rows = rest.height.saturating_sub(below.len() as u16).max(PANEL_ROWS);
        let [panels, bottom] =
            Layout::vertical([Constraint::Length(panel_rows), Constraint::Fill(1)]).areas(rest);
        let [left, middle, right] =
            Layout::horizontal([Constraint::Fill(1), Constraint::Length(32), Constraint::Fill(1)])
                .areas(panels);
        draw_horizon(frame, left, solution);
        frame.render_widget(
            Paragraph::new(numbers(solution)).block(Block::bordered().title("Solution")),
            middle,
        );
        self.draw_track(frame, right);
        frame.render_widget(Paragraph::new(below), bottom);
    }

    fn draw_track(&self, frame: &mut Frame, area: Rect) {
        let Some(&(east, north)) = self.track.back() else {
            return frame.render_widget(
                Paragraph::new("no position").block(Block::bordered().title("Track")),
                area,
            );
        };
        let extent = |part: fn(&(f64, f64)) -> f64| {
            let (low, high) = self
                .track
                .iter()
                .map(part)
                .fold((f64::MAX, f64::MIN), |(low, high), it| (low.min(it), high.max(it)));
            ((low + high) / 2.0, high - low)
        };
        let ((x, width), (y, height), aspect) =
            (extent(|it| it.0), extent(|it| it.1), aspect(area));
        let half = 0.55 * height.max(width / aspect).max(LEAST_TRACK_M);
        let title = format!("Track, {} m wide", rounded(2.0 * half * aspect));
        let canvas = Canvas::default()
            .block(Block::bordered().title(title).title_bottom("north is up"))
            .x_bounds([x - half * aspect, x + half * aspect])
            .y_bounds([y - half, y + half])
            .paint(|context| {
                for (from, to) in self.track.iter().zip(self.track.iter().skip(1)) {
                    context.draw(&canvas::Line::new(from.0, from.1, to.0, to.1, Color::Cyan));
                }
                context.print(east, north, "●".yellow());
            });
        frame.render_widget(canvas, area);
    }
}

/// Width over height inside a border, for cells twice as tall as wide.
fn aspect(area: Rect) -> f64 {
    f64::from(area.width.max(3) - 2) / f64::from(area.height.max(3) - 2) / 2.0
}

/// Draws the horizon as a pilot sees it: the ground is dotted, and the aircraft stays in the
/// middle.
fn draw_horizon(frame: &mut Frame, area: Rect, solution: &SolutionStatus) {
    let block = Block::bordered().title("Attitude");
    let Some((roll, pitch)) = solution.roll_deg.zip(solution.pitch_deg) else {
        return frame.render_widget(Paragraph::new("not known").block(block), area);
    };
    let heading = solution.yaw_deg.map_or("heading unknown".into(), |yaw| {
        let point = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"][(yaw / 45.0).round() as usize % 8];
        format!("heading {yaw:03.0}° {point}")
    });
    let ((sin, cos), aspect) = (roll.to_radians().sin_cos(), aspect(area));
    let (columns, rows) = (2 * area.width.max(3) - 4, 4 * area.height.max(3) - 8);
    let across = |index: u16, count: u16| 2.0 * f64::from(index) / f64::from(count - 1) - 1.0;
    let mut ground = Vec::new();
    for (column, row) in (0..columns).flat_map(|column| (0..rows).map(move |row| (column, row))) {
        let (x, y) = (across(column, columns) * aspect, across(row, rows));
        let depth = x * sin - y * cos - (pitch / PITCH_SHOWN_DEG).clamp(-0.95, 0.95);
        let is_edge = depth < 3.0 / f64::from(rows);
        ground.extend(
            (depth >= 0.0 && (is_edge || column % 2 == 0 && row % 2 == 0)).then_some((x, y)),
        );
    }
    let canvas = Canvas::default()
        .block(block.title_bottom(heading))
        .x_bounds([-aspect, aspect])
        .y_bounds([-1.0, 1.0])
        .paint(|context| {
            context.draw(&canvas::Points { coords: &ground, color: Color::Green });
            context.print(-aspect * 8.0 / f64::from(columns), 0.0, "──o──".yellow().bold());
        });
    frame.render_widget(canvas, area);
}

fn numbers(it: &SolutionStatus) -> Text<'static> {
    let row = |label: &str, value: Option<f64>, digits: usize, sd: Option<f64>, unit: &str| {
        let Some(value) = value else { return format!("{label:7}{:>12}", "-") };
        let sd =
            sd.map(|sd| format!("±{sd:.*}", if sd < 10.0 { 2 } else { 0 })).unwrap_or_default();
        format!("{label:7}{value:12.digits$} {sd}{unit}")
    };
    let (speed, course) = it
        .vn
        .zip(it.ve)
        .map(|(vn, ve)| (vn.hypot(ve), ve.atan2(vn).to_degrees().rem_euclid(360.0)))
        .unzip();
    let speed_sd = it.sd_vn.zip(it.sd_ve).map(|(north, east)| north.max(east));
    let is_under_way = speed.is_some_and(|speed| speed > 3.0 * speed_sd.unwrap_or(0.0));
    let yaw = if it.lat_deg.is_some() { "yaw" } else { "yaw mag" };
    Text::from_iter([
        row("roll", it.roll_deg, 2, it.sd_roll_deg, "°"),
        row("pitch", it.pitch_deg, 2, it.sd_pitch_deg, "°"),
        row(yaw, it.yaw_deg, 2, it.sd_yaw_deg, "°"),
        row("lat", it.lat_deg, 7, it.sd_n, " m"),
        row("lon", it.lon_deg, 7, it.sd_e, " m"),
        row("height", it.height_m, 2, it.sd_d, " m"),
        row("speed", speed, 2, speed_sd, " m/s"),
        row("course", course.filter(|_| is_under_way), 1, None, "°"),
        row("climb", it.vd.map(|down| -down), 2, it.sd_vd, " m/s"),
    ])
}

/// The lines of detail, the most pressing first, because a small terminal cuts off the last.
fn details(report: &Report) -> Vec<Line<'static>> {
    let status = &report.status;
    let mut table = lines(|f| sensor_table(f, &status.sensors)).into_iter();
    let mut all: Vec<_> = table.next().map(Stylize::bold).into_iter().collect();
    all.extend(table.zip(&status.sensors).map(|(line, sensor)| match sensor.state {
        SensorState::Streaming => line,
        _ => line.red(),
    }));
    all.extend(lines(|f| clock(f, &status.clock)));
    all.extend(lines(|f| recording_line(f, &report.recording)).into_iter().take(1));
    let problems =
        lines(|f| problems(report).iter().try_for_each(|it| f.write_str(&wrapped("! ", it))));
    all.extend(problems.into_iter().map(Stylize::yellow));
    let heave = status.solution.heave_m.map(|up| ("heave", format!("{up:.2} m")));
    let facts = heave.into_iter().chain(status.navigation.installation.facts());
    all.extend(facts.map(|(label, text)| Line::from(format!("{label:12}{text}"))));
    all.extend(lines(|f| f.write_str(&status.special_mode_text().unwrap_or_default())));
    all
}

#[cfg(test)]
mod tests {
    use ratatui::Terminal;
    use ratatui::backend::TestBackend;

    use super::*;
    use crate::pipeline::scripted::Script;

    fn rows(dashboard: &Dashboard, width: u16, height: u16) -> Vec<String> {
        let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
        let buffer = terminal.draw(|frame| dashboard.draw(frame)).unwrap().buffer.clone();
        (0..height).map(|y| (0..width).map(|x| buffer[(x, y)].symbol()).collect()).collect()
    }

    #[test]
    fn the_full_rig_fits_80_by_24_and_a_roll_to_the_right_lifts_the_ground_on_the_right() {
        let mut report =
            Report { status: Script::new(1, 8.0).run().0.status(), ..Report::default() };
        (report.status.solution.roll_deg, report.status.solution.pitch_deg) =
            (Some(30.0), Some(0.0));
        let mut dashboard = Dashboard::default();
        dashboard.update(Some(report));
        let shown = rows(&dashboard, 80, 24);
        for wanted in
            ["30.00 ±", "m wide", "Timing", "fog", "mems", "gps", "mpu", "2026-06-15", "Recording"]
        {
            assert!(shown.concat().contains(wanted), "no {wanted} in {shown:#?}");
        }
        let ground = |column| {
            shown
                .iter()
                .filter(|row| ('⠁'..='⣿').contains(&row.chars().nth(column).unwrap()))
                .count()
        };
        assert!(ground(21) > ground(2) + 3, "{shown:#?}");

        for (width, height) in [(1, 1), (10, 3), (33, 12), (300, 100)] {
            assert_eq!(rows(&dashboard, width, height).len(), usize::from(height));
        }
        dashboard.update(None);
        assert!(rows(&dashboard, 80, 24)[0].contains("does not answer"));
    }
}
