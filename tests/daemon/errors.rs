//! Exit codes, and errors that name their cause.

use crate::support::sensors::RIG;
use crate::support::*;

#[test]
fn wrong_usage_exits_2() {
    let sandbox = Sandbox::new();
    sandbox.navd(&["--dmeo"]).fails(2, &["--dmeo"]);
    sandbox.navd(&["--demo", "--config", "navd.toml"]).fails(2, &["--demo", "--config"]);
    sandbox.navd(&["--demo", "--duration", "soon"]).fails(2, &["soon", "seconds"]);
    sandbox.navctl(&[]).fails(2, &["Usage"]);
    sandbox.navctl(&["stauts"]).fails(2, &["stauts"]);
    sandbox.navctl(&["status", "--bus", "tram"]).fails(2, &["tram", "session"]);
    sandbox.navctl(&["sessions", "export", "lap.mcap"]).fails(2, &["--output"]);
}

#[test]
fn a_mistyped_config_key_is_named_with_its_place() {
    let sandbox = Sandbox::new();
    for (config, cause) in [
        ("[recording]\nautostrat = true".to_owned(), ["navd.toml", "line 2", "autostrat"]),
        (RIG.replace("baud = 38400", "buad = 38400"), ["navd.toml", "\"gps\"", "buad"]),
    ] {
        sandbox.daemon(&config).fails(1, &cause);
        sandbox.navctl(&["config", "check", "navd.toml"]).fails(1, &cause);
    }
}

#[test]
fn a_missing_config_bus_or_daemon_is_named() {
    let sandbox = Sandbox::new();
    sandbox.navd(&["--config", "absent.toml"]).fails(1, &["no config at absent.toml"]);
    sandbox.daemon(RIG).fails(1, &["cannot connect to the session bus"]);
    sandbox.navctl(&["record", "start"]).fails(1, &["navd is not running"]);
}

#[test]
fn a_foreign_file_is_not_taken_for_a_session() {
    let sandbox = Sandbox::new();
    sandbox.write("table.mcap", "t,gx,gy,gz\n0,0,0,0\n".repeat(10));
    for command in [&["info"][..], &["verify"], &["export", "-o", "out"], &["repair", "-o", "out"]]
    {
        let mut navctl = sandbox.navctl(&["sessions"]);
        navctl.args(command).arg("table.mcap").fails(1, &["table.mcap", "not a"]);
        assert!(!sandbox.path("out").exists(), "{command:?} left an output");
    }
    let listing = sandbox.navctl_json(&["sessions", "list", "."]);
    assert_mentions(text(&listing["sessions"][0]["error"]), &["not a"]);
}
