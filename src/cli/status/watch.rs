//! Runs the dashboard in a terminal, through restarts of the daemon.

use std::time::Duration;

use anyhow::{Context, Result};
use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, KeyCode, KeyModifiers};

use super::dashboard::Dashboard;
use crate::bus::client::Client;
use crate::cli::bus_arg::BusArg;

const REFRESH: Duration = Duration::from_millis(200);

pub fn run(daemon: Client, bus: &BusArg) -> Result<()> {
    let mut terminal = ratatui::try_init().context("cannot take over the terminal")?;
    let shown = show(&mut terminal, Some(daemon), bus);
    ratatui::restore();
    shown
}

fn show(terminal: &mut DefaultTerminal, mut daemon: Option<Client>, bus: &BusArg) -> Result<()> {
    let mut dashboard = Dashboard::default();
    loop {
        daemon = daemon.or_else(|| bus.connect().ok());
        let report = daemon.as_ref().and_then(|daemon| daemon.report().ok());
        daemon.take_if(|_| report.is_none());
        dashboard.update(report);
        terminal.draw(|frame| dashboard.draw(frame))?;
        let key = if event::poll(REFRESH)? { event::read()?.as_key_press_event() } else { None };
        match key.map(|key| (key.code, key.modifiers.contains(KeyModifiers::CONTROL))) {
            Some((KeyCode::Char('q') | KeyCode::Esc, _) | (KeyCode::Char('c'), true)) => {
                return Ok(());
            }
            Some((KeyCode::Tab, _)) => dashboard.shows_text ^= true,
            _ => {}
        }
    }
}
