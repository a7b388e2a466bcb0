//! The manual, checked against the code.

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};

use clap::{Arg, Command, CommandFactory};

use super::Cli;
use crate::config::Config;

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn pages() -> Vec<(PathBuf, String)> {
    let paths = root().join("docs").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let paths = paths.filter(|path| path.extension().is_some_and(|it| it == "md"));
    let read = |path: PathBuf| (path.clone(), fs::read_to_string(path).unwrap());
    paths.chain([root().join("README.md")]).map(read).collect()
}

fn page(name: &str) -> String {
    fs::read_to_string(root().join("docs").join(name)).unwrap()
}

/// Whether the word stands in one of the page's code spans.
fn names(page: &str, word: &str) -> bool {
    let mut words = page
        .split('`')
        .skip(1)
        .step_by(2)
        .flat_map(|span| span.split(|it: char| !it.is_alphanumeric() && it != '_'));
    words.any(|it| it == word)
}

fn row(arg: &Arg) -> String {
    let choices =
        Vec::from_iter(arg.get_possible_values().iter().map(|it| it.get_name().to_owned()));
    let value = match arg.get_value_names() {
        _ if !arg.get_action().takes_values() => String::new(),
        _ if !choices.is_empty() => choices.join("|"),
        names => names.map_or(arg.get_id().as_str().to_uppercase(), |names| names.join(" ")),
    };
    let (short, long) = (arg.get_short().map(|it| format!("-{it}, ")), arg.get_long());
    let flag = short.unwrap_or_default() + &long.map_or(String::new(), |it| format!("--{it} "));
    let defaults = arg.get_default_values().iter().filter(|_| !value.is_empty());
    let default = String::from_iter(defaults.map(|it| format!(" [default: {}]", it.display())));
    let help = arg.get_help().map(ToString::to_string).unwrap_or_default() + &default;
    let name = (flag + &value).trim().replace('|', "\\|");
    format!("| `{name}` | {} |", help.replace('|', "\\|"))
}

fn describe(command: &Command, name: &str, inherited: &[String], out: &mut String) {
    let (tables, own): (Vec<_>, Vec<_>) = (command.get_arguments())
        .filter(|it| !it.is_hide_set() && !inherited.contains(&row(it)))
        .filter(|it| !["help", "version"].contains(&it.get_id().as_str()))
        .partition(|it| it.get_help_heading() == Some("Reading tables"));
    let rows = Vec::from_iter(own.into_iter().map(row));
    if !rows.is_empty() || !command.has_subcommands() {
        let about = command.get_about().unwrap().to_string();
        let flags = if tables.is_empty() {
            ""
        } else {
            " It takes the [flags for tables](tables.md#flags)."
        };
        writeln!(out, "\n## {name}\n\n{}.{flags}", about.trim_end_matches('.')).unwrap();
    }
    if !rows.is_empty() {
        writeln!(out, "\n| Argument | Meaning |\n|---|---|\n{}", rows.join("\n")).unwrap();
    }
    for below in command.get_subcommands().filter(|it| !it.is_hide_set() && it.get_name() != "help")
    {
        describe(below, &format!("{name} {}", below.get_name()), &[inherited, &rows].concat(), out);
    }
}

#[test]
fn the_page_of_commands_is_current() {
    let mut text = "# Commands\n\nMade from the programs' own help by \
        `UPDATE_MANUAL=1 cargo test --lib page_of_commands`.\n\
        They exit with 0 on success, 1 on failure and 2 on wrong usage.\n"
        .to_owned();
    for mut program in [crate::daemon::command(), Cli::command()] {
        program.build();
        describe(&program, program.get_name(), &[], &mut text);
    }
    if std::env::var_os("UPDATE_MANUAL").is_some() {
        fs::write(root().join("docs/commands.md"), &text).unwrap();
    }
    assert!(page("commands.md") == text, "run this test again with UPDATE_MANUAL=1");
}

#[test]
fn every_example_command_parses() {
    let mut examples = 0;
    for (path, text) in pages() {
        for line in text.split("```").skip(1).step_by(2).flat_map(str::lines) {
            let line = line.split(" #").next().unwrap().trim_start_matches("sudo ");
            let words = line.split_whitespace().take_while(|it| !["|", ">"].contains(it));
            let words = Vec::from_iter(words.map(|it| it.trim_matches('\'')));
            let program = match words.first() {
                Some(&"navctl") => Cli::command(),
                Some(&"navd") => crate::daemon::command(),
                _ => continue,
            };
            if let Err(error) = program.try_get_matches_from(words) {
                panic!("{}: {line}\n{error}", path.display());
            }
            examples += 1;
        }
    }
    assert!(examples > 30, "{examples}");
}

#[test]
fn every_link_leads_somewhere() {
    let anchor = |heading: &str| {
        let kept = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        kept.replace(|it: char| !it.is_alphanumeric() && !"-_".contains(it), "")
    };
    for (path, text) in pages() {
        let links = text.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.starts_with("http")) {
            let (file, section) = link.split_once('#').unwrap_or((link, ""));
            let target =
                if file.is_empty() { path.clone() } else { path.with_file_name("").join(file) };
            let has_section = |text: String| {
                text.lines().any(|line| line.starts_with('#') && anchor(line) == section)
            };
            let leads = target.exists()
                && (section.is_empty() || has_section(fs::read_to_string(&target).unwrap()));
            assert!(leads, "{}: {link}", path.display());
        }
    }
}

#[test]
fn every_config_key_is_on_its_page() {
    let sections = [
        ("", "config.md"),
        ("[navigation]", "config.md"),
        ("[recording]", "config.md"),
        ("[calibration]", "config.md"),
        ("[dbus]", "config.md"),
        ("[navigation.kwon]", "kwon.md"),
        ("[transfer]", "transfer-alignment.md"),
        ("[array]", "gyro-free.md"),
        ("[rotary]", "rotary.md"),
        ("[nmea]", "nmea.md"),
        ("[pps]", "timing.md"),
    ];
    for (section, name) in sections {
        // The refusal of an unknown key lists the known ones.
        let refusal =
            format!("{:#}", Config::parse(&format!("{section}\nunknown = 1")).unwrap_err());
        let (_, known) = refusal.split_once("expected").unwrap();
        for key in known.split('`').skip(1).step_by(2) {
            assert!(names(&page(name), key), "{name} lacks {section} {key}");
        }
    }
}

#[test]
fn every_driver_and_stored_name_is_on_its_page() {
    for driver in navd_drivers::Decoder::names() {
        assert!(names(&page("devices.md"), driver), "{driver}");
    }
    let sessions = page("sessions.md");
    assert!(sessions.contains(&format!("version {}", crate::session::format::FORMAT_VERSION)));
    for example in ["full-rig", "gyro-free", "rotary", "car"] {
        let config = Config::read(&root().join(format!("config/{example}.toml"))).unwrap();
        for channel in crate::session::channels::all(&config) {
            for name in [channel.topic.as_str(), channel.schema] {
                assert!(names(&sessions, name.rsplit('/').next().unwrap()), "{name}");
            }
        }
    }
    let calibration =
        fs::read_to_string(root().join("tests/fixtures/calibration-v1.toml")).unwrap();
    for (key, _) in calibration.lines().filter_map(|line| line.split_once(" = ")) {
        assert!(names(&page("calibration.md"), &key.replace("_sd", "")), "{key}");
    }
}
