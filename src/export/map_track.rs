//! A track as GPX 1.1 or KML 2.2, for maps.

use std::io::{self, Write};
use std::path::Path;

use crate::earth::{Geodetic, wrap_angle};
use crate::time::{Monotonic, NANOS_PER_SECOND, Utc};

/// Points are at least this many seconds apart, because map programs cannot cope with one per IMU
/// sample. It is just under 0.2 s so that a 5 Hz track keeps every point.
const INTERVAL_S: f64 = 0.199;
/// A gap of this many seconds begins a new segment, so that no straight line is drawn across it.
const MAX_GAP_S: f64 = 120.0;
/// A `t` of at least this many seconds, which is the year 2001, is taken to be UTC.
const FIRST_UTC_S: i64 = 1_000_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MapFormat {
    Gpx,
    Kml,
}

impl MapFormat {
    pub fn of(path: &Path) -> Option<Self> {
        match path.extension()?.to_ascii_lowercase().to_str()? {
            "gpx" => Some(Self::Gpx),
            "kml" => Some(Self::Kml),
            _ => None,
        }
    }

    /// What opens and closes a segment, and what closes the file.
    fn tags(self) -> [&'static str; 3] {
        match self {
            Self::Gpx => ["<trkseg>", "</trkseg>", "</trk></gpx>"],
            Self::Kml => [
                "<LineString><tessellate>1</tessellate><coordinates>",
                "</coordinates></LineString>",
                "</MultiGeometry></Placemark></kml>",
            ],
        }
    }
}

pub struct MapTrack<W> {
    output: W,
    format: MapFormat,
    /// The time of the open segment's latest point.
    latest: Option<Monotonic>,
    points: u64,
}

impl<W: Write> MapTrack<W> {
    /// The track is named after `source`.
    pub fn new(mut output: W, format: MapFormat, source: &Path) -> io::Result<Self> {
        let name =
            source.file_stem().unwrap_or_default().to_string_lossy().replace(char::is_control, " ");
        let name = maud::html! { name { (name) } }.into_string();
        writeln!(output, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
        match format {
            MapFormat::Gpx => writeln!(
                output,
                r#"<gpx version="1.1" creator="navd" xmlns="http://www.topografix.com/GPX/1/1"><trk>{name}"#
            )?,
            MapFormat::Kml => writeln!(
                output,
                r#"<kml xmlns="http://www.opengis.net/kml/2.2"><Placemark>{name}<MultiGeometry>"#
            )?,
        }
        Ok(Self { output, format, latest: None, points: 0 })
    }

    pub fn write(&mut self, t: Monotonic, position: &Geodetic) -> io::Result<()> {
        let [open, close, _] = self.format.tags();
        let since = self.latest.map(|latest| t.seconds_since(latest));
        match since {
            Some(..INTERVAL_S) => return Ok(()),
            Some(MAX_GAP_S..) => writeln!(self.output, "{close}{open}")?,
            Some(_) => {}
            None => writeln!(self.output, "{open}")?,
        }
        (self.latest, self.points) = (Some(t), self.points + 1);
        let [lat, lon] = [position.latitude, wrap_angle(position.longitude)].map(f64::to_degrees);
        let (output, height) = (&mut self.output, position.height);
        if self.format == MapFormat::Kml {
            // KML needs two points for a line, so a segment's first point is doubled in case no
            // other follows.
            let copies = if since.is_none_or(|seconds| seconds >= MAX_GAP_S) { 2 } else { 1 };
            return (0..copies).try_for_each(|_| writeln!(output, "{lon:.8},{lat:.8},{height:.3}"));
        }
        write!(output, r#"<trkpt lat="{lat:.8}" lon="{lon:.8}"><ele>{height:.3}</ele>"#)?;
        if t.0 / NANOS_PER_SECOND >= FIRST_UTC_S {
            write!(output, "<time>{}</time>", Utc(t.0))?;
        }
        writeln!(output, "</trkpt>")
    }

    /// Closes the file, and returns the number of points in it.
    pub fn finish(mut self) -> anyhow::Result<u64> {
        anyhow::ensure!(
            self.points > 0,
            "there is no position to put on a map; that takes GNSS fixes"
        );
        let [_, close, end] = self.format.tags();
        writeln!(self.output, "{close}{end}")?;
        Ok(self.points)
    }
}
