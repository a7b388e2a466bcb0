"""Takes navd's package through its life. packaging/check-service runs this inside its container."""

import gzip
import os
import re
import signal
import socket
import sys
import time
from pathlib import Path

from rig import MEMBER, VISITOR, Failure, SerialImu, attempt, expect, journal, run
from rig import serve_imu_over_tcp, status, unit, wait_until

MOST_EXPOSURE = 2.5
WARNING, INFO = 4, 6
IMU_PORT, NMEA_PORT = 4001, 10110
CONFIG = Path("/etc/navd/navd.toml")
STATE = Path("/var/lib/navd")
SHARE = Path("/usr/share")
CALIBRATION = Path("/mnt/calibration.toml")
BUS_NAME = "org.navd.Navigation1"
METHODS = [
    ["StartRecording", "s", "refused"],
    ["StopRecording"],
    ["InstallCalibration", "ssb", "", "", "false"],
    ["RevertCalibration", "s", ""],
    ["StartGimbals"],
    ["StopGimbals"],
]
RIG = f"""
sensor = [
  {{ name = "serial", role = "reference", driver = "lines", port = "{SerialImu.LINK}" }},
  {{ name = "chip", role = "target", driver = "mpu9150", port = "/dev/i2c-fake" }},
  {{ name = "remote", role = "aux", driver = "lines", port = "tcp://localhost:{IMU_PORT}" }},
  {{ name = "absent", role = "gnss", driver = "gnss", port = "/dev/absent" }},
]
calibration.directory = "{STATE}/calibrations"
nmea.tcp_port = {NMEA_PORT}
"""


def wait_for_streams() -> None:
    def streaming() -> set[str]:
        sensors = status()["sensors"]
        return {it["name"] for it in sensors if it["state"] == "streaming" and it["samples"] > 100}

    wait_until("three sensors to stream", lambda: streaming() == {"serial", "chip", "remote"})


def stored_files() -> dict[Path, bytes]:
    return {path: path.read_bytes() for path in STATE.rglob("*") if path.is_file()}


def install() -> str:
    run("dpkg", "--install", "/mnt/navd.deb")
    expect(run("dpkg", "--verify", "navd") == "", "the files do not match their checksums")
    groups = set(run("id", "-Gn", "navd").split())
    expect(groups == {"navd", "dialout", "i2c", "gpio"}, f"the user navd is in {groups}")
    expect(unit("ActiveState") == "inactive", "a first install started the service")
    complaints = attempt("systemd-analyze", "verify", "--man=no", "navd.service")
    expect(complaints.returncode == 0 and "navd" not in complaints.stderr, complaints.stderr)
    run("useradd", "--user-group", VISITOR)
    run("useradd", "--user-group", "--groups", "navd", MEMBER)
    return "installs, with its user and groups, and starts nothing"


def manual() -> str:
    for page in ["man1/navctl.1.gz", "man1/navctl-status.1.gz", "man8/navd.8.gz"]:
        expect(b".TH" in gzip.decompress((SHARE / "man" / page).read_bytes()), f"{page} is no man page")
    for name in ["navd", "navctl"]:
        run("bash", "-c", f". {SHARE}/bash-completion/completions/{name} && complete -p {name}")
        for path in [f"zsh/vendor-completions/_{name}", f"fish/vendor_completions.d/{name}.fish"]:
            expect(name in (SHARE / path).read_text(), f"{path} does not complete {name}")
    for path in ["copyright", "docs/config.md", "examples/70-navd.rules", "examples/full-rig.toml"]:
        expect((SHARE / "doc/navd" / path).is_file(), f"{path} is missing")
    return "has man pages, completions, docs and examples"


def start() -> str:
    run("systemctl", "enable", "--now", "navd")
    expect("gps" in run("navctl", "status", user=VISITOR), "the status lacks the config's sensor")
    owner = run("stat", "--format=%U", f"/proc/{unit('MainPID')}")
    expect(owner == "navd", f"the daemon runs as {owner}")
    wait_until("a line for `systemctl status`", lambda: unit("StatusText"))
    return "starts on the shipped config, and an ordinary user reads its status"


def bad_config() -> str:
    CONFIG.write_text("misspelt = true\n")
    expect(attempt("systemctl", "restart", "navd").returncode != 0, "a bad config started")
    wait_until("the cause in the journal", lambda: any("misspelt" in text for _, text in journal()))
    time.sleep(3)
    expect((unit("ActiveState"), unit("NRestarts")) == ("failed", "0"), "a bad config is retried")
    return "fails once on a bad config, and logs why"


def sensors() -> str:
    CONFIG.write_text(RIG)
    drop_in = Path("/etc/systemd/system/navd.service.d/fake-i2c.conf")
    drop_in.parent.mkdir()
    drop_in.write_text("[Service]\nEnvironment=LD_PRELOAD=/mnt/fake_i2c.so\n")
    run("systemctl", "daemon-reload")
    run("systemctl", "start", "navd")
    wait_for_streams()
    with socket.create_connection(("127.0.0.1", NMEA_PORT), timeout=30) as plotter:
        expect(plotter.recv(1) == b"$", "the NMEA port sends no sentence")
    return "streams from a pseudo-terminal, a fake I2C chip and a TCP host by name, and serves NMEA"


def sandbox() -> str:
    report = run("systemd-analyze", "security", "--no-pager", "navd")
    exposure = float(re.findall(r"exposure level for navd.service: ([\d.]+)", report)[0])
    expect(exposure <= MOST_EXPOSURE, report)
    process = Path("/proc", unit("MainPID"))
    for line in ["Seccomp:\t2", "NoNewPrivs:\t1", "CapBnd:\t0000000000000000"]:
        expect(line in (process / "status").read_text(), f"the daemon lacks {line!r}")
    for path in ["proc/cpuinfo", "sys/class", "sys/bus"]:
        expect((process / "root" / path).exists(), f"the daemon cannot see /{path}")
    # A container does not enforce a device list, so one that crept in would fail only on a Pi.
    expect((unit("DevicePolicy"), unit("DeviceAllow")) == ("auto", ""), "the unit has a device list")
    return f"is confined, with an exposure of {exposure}"


def priorities() -> str:
    def logged(priority: int, start: str) -> bool:
        return any(level == priority and text.startswith(start) for level, text in journal())

    wait_until("a warning about the absent sensor", lambda: logged(WARNING, "absent: "))
    wait_until("news of the serial sensor", lambda: logged(INFO, "serial: streaming"))
    return "logs warnings and news with their priorities"


def refusals() -> str:
    CALIBRATION.write_text(
        "format_version = 1\n[gyro]\nbias = [0.001, 0.0, 0.0]\n"
        "matrix = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]\n"
    )
    for command in ["record start", f"calibrate install {CALIBRATION} --sensor=chip", "gimbals start"]:
        done = attempt("navctl", *command.split(), user=VISITOR)
        expect(done.returncode == 1 and "group" in done.stderr, f"not refused: {done}")
    call = ["busctl", "call", BUS_NAME, "/org/navd/Navigation1", BUS_NAME]
    for method in METHODS:
        done = attempt(*call, *method, user=VISITOR)
        expect("Access denied" in done.stderr, f"not refused: {done}")
    expect(not stored_files(), "a refused call left a file")
    return "refuses recording, calibrations and gimbals outside the group"


def writes() -> str:
    run("navctl", "calibrate", "install", str(CALIBRATION), "--sensor=chip", user=MEMBER)
    expect((STATE / "calibrations/chip.toml").is_file(), "the calibration was not kept")
    for user in [MEMBER, "root"]:
        run("navctl", "record", "start", user, user=user)
        time.sleep(1)
        run("navctl", "record", "stop", user=user)
        session = run("navctl", "sessions", "info", f"{STATE}/sessions/{user}.mcap", user=VISITOR)
        expect("chip" in session, f"the session lacks a sensor:\n{session}")
    return "records for the group and root, and takes a calibration from the group"


def watchdog(imu: SerialImu) -> str:
    timeout_s = int(unit("WatchdogUSec").removesuffix("s"))
    daemon, started_us = unit("MainPID"), int(unit("ExecMainStartTimestampMonotonic"))
    time.sleep(max(0, started_us / 1e6 + timeout_s + 2 - time.monotonic()))
    expect((unit("MainPID"), unit("NRestarts")) == (daemon, "0"), "a healthy daemon was restarted")

    os.kill(int(daemon), signal.SIGSTOP)
    stopped = time.monotonic()
    imu.plug_in()
    wait_until("a restart", lambda: (unit("NRestarts"), unit("SubState")) == ("1", "running"), 3 * timeout_s)
    took_s = time.monotonic() - stopped
    expect("Watchdog timeout" in run("journalctl", "--unit=navd"), "it was not the watchdog")
    wait_for_streams()
    return f"feeds the watchdog, and runs again {took_s:.0f} s after it is frozen"


def upgrade() -> str:
    daemon = unit("MainPID")
    run("dpkg", "--install", "/mnt/upgrade.deb")
    expect(CONFIG.read_text() == RIG, "the upgrade changed the config")
    expect(unit("SubState") == "running" and unit("MainPID") != daemon, "the upgrade did not restart it")
    wait_for_streams()
    chip = next(sensor for sensor in status()["sensors"] if sensor["name"] == "chip")
    expect("gyro" in chip["calibration"], "the calibration is no longer in force")
    return "restarts on an upgrade, with the edited config and the calibration"


def removal() -> str:
    daemon, before = unit("MainPID"), stored_files()
    run("dpkg", "--remove", "navd")
    expect(not Path("/proc", daemon).exists(), "the daemon still runs")
    expect(not Path("/usr/bin/navd").exists(), "the program is still there")
    expect(CONFIG.read_text() == RIG, "removal changed the config")
    run("dpkg", "--purge", "navd")
    expect(not CONFIG.exists(), "the purge left the config")
    expect(not list(Path("/etc/systemd/system").glob("*.wants/navd.service")), "it is still enabled")
    expect(stored_files() == before, "sessions or calibrations changed")
    return "stops on removal, and a purge leaves the sessions and calibrations"


def main() -> None:
    expect(Path("/run/systemd/container").exists(), "not in a container")
    imu = SerialImu()
    serve_imu_over_tcp(IMU_PORT)
    steps = [install, manual, start, bad_config, sensors, sandbox, priorities, refusals, writes]
    try:
        for step in [*steps, lambda: watchdog(imu), upgrade, removal]:
            print("ok  ", step())
    except (Failure, OSError) as failure:
        sys.exit(f"FAIL {failure}\n\n{attempt('journalctl', '--unit=navd', '--lines=40').stdout}")
    Path("/mnt/passed").touch()


if __name__ == "__main__":
    main()
