#!/usr/bin/env python3
"""Times each command on a usual input and on ten times as much, and tries the limits under caps.

Usage: benches/scaling.py [FOLDER]   # with navd and navctl; the default is target/release
Needs GNU time. It takes about six minutes, most of them to record the demo.
"""

import math
import os
import random
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

Vector = tuple[float, ...]
# An axis, a rate in deg/s, and seconds.
Turn = tuple[Vector, float, float]

PROGRAMS = Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parent.parent / "target/release").resolve()
HERTZ = 100
AXES: list[Vector] = [(1, 0, 0), (0, 1, 0), (0, 0, 1)]
RATES_DEG_S = [30, -30, 60, -60]
# Ten times the input may take this many times as long.
MAX_GROWTH = 15
# Shorter runs are mostly the program's start.
LEAST_S = 0.05
CAP_MB, CAP_S = 200, 5
MCAP_MAGIC_BYTES, MCAP_CHUNK = 8, 6

DRIVE = "--imu drive/imu.csv --gnss drive/gnss.csv"
COMMANDS = [
    "simulate drive --seconds {seconds} -o drive",
    "simulate handheld --seconds {seconds} -o hand",
    f"solve {DRIVE} -o solution.csv",
    f"solve {DRIVE} -o out.csv --report out.html",
    f"solve {DRIVE} -o out.csv --smooth",
    "solve --array array.csv --gnss parked.csv --config array.toml -o out.csv",
    "align --master drive/truth.csv --slave drive/imu.csv",
    "compare solution.csv drive/truth.csv",
    "track solution.csv -o out.gpx",
    "calibrate reference --reference hand/reference.csv --target hand/target.csv -o found.toml",
    "calibrate apply found.toml hand/target.csv -o out.csv",
    "calibrate poses poses.csv",
    "calibrate magnetometer poses.csv",
    "calibrate rate-table table.csv --plan plan.toml",
    "noise rest.csv",
    "decode --driver lines --columns time_s,gx,gy,gz,ax,ay,az,mx,my,mz poses.csv",
    "sessions info session.mcap",
    "sessions verify session.mcap",
    "sessions export session.mcap -o exported",
    "sessions repair session.mcap -o repaired.mcap",
    "solve session.mcap -o out.csv",
]


@dataclass(frozen=True)
class Run:
    status: int
    seconds: float
    megabytes: float
    errors: str


def navctl(line: str, folder: Path, capped: bool = False) -> Run:
    def cap() -> None:
        resource.setrlimit(resource.RLIMIT_AS, (CAP_MB << 20, CAP_MB << 20))
        resource.setrlimit(resource.RLIMIT_CPU, (CAP_S, CAP_S))

    command = ["time", "--quiet", "--format=%U %S %M", str(PROGRAMS / "navctl"), *line.split()]
    done = subprocess.run(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True,
        preexec_fn=cap if capped else None,
    )
    *errors, usage = done.stderr.splitlines()
    user, system, kilobytes = map(float, usage.split())
    return Run(done.returncode, user + system, kilobytes / 1000, " ".join(errors))


def write(path: Path, header: str, rows: Iterable[Iterable[float]]) -> None:
    with path.open("w") as file:
        print(header, file=file)
        file.writelines(",".join(f"{cell:.6f}" for cell in row) + "\n" for row in rows)


def noisy(values: Iterable[float], sd: float) -> Vector:
    return tuple(random.gauss(value, sd) for value in values)


def rotated(vector: Vector, axis: Vector, angle: float) -> Vector:
    along = sum(a * v for a, v in zip(axis, vector)) * (1 - math.cos(angle))
    cross = [axis[i - 2] * vector[i - 1] - axis[i - 1] * vector[i - 2] for i in range(3)]
    return tuple(v * math.cos(angle) + c * math.sin(angle) + a * along for v, c, a in zip(vector, cross, axis))


def write_imu(path: Path, turns: Iterable[Turn]) -> None:
    def rows() -> Iterator[Vector]:
        force: Vector = (0, 0, -9.80665)
        field: Vector = (20, 0, 45)
        count = 0
        for axis, rate_deg_s, seconds in turns:
            rate = math.radians(rate_deg_s)
            for _ in range(round(seconds * HERTZ)):
                force, field = (rotated(it, axis, -rate / HERTZ) for it in (force, field))
                count += 1
                yield count / HERTZ, *noisy((rate * it for it in axis), 1e-3), *noisy(force, 0.01), *noisy(field, 0.3)

    write(path, "t,gx,gy,gz,ax,ay,az,mx,my,mz", rows())


def make_tables(folder: Path, times: int) -> None:
    """Two minutes of each, and ten at rest, so many times over."""
    rest, seconds = AXES[0], 120 * times
    write_imu(folder / "rest.csv", [(rest, 0, 5 * seconds)])
    moves = ([(random.choice(AXES), random.uniform(40, 120), 1), (rest, 0, 3)] for _ in range(seconds // 4))
    write_imu(folder / "poses.csv", [(rest, 0, 10), *(turn for move in moves for turn in move)])
    steps = [(axis, rate) for axis in AXES for rate in RATES_DEG_S]
    write_imu(folder / "table.csv", [(axis, rate, seconds / len(steps)) for axis, rate in steps])
    plan = (f"[[step]]\nrate_deg_s = {[rate * it for it in axis]}\n" for axis, rate in steps)
    (folder / "plan.toml").write_text("".join(plan))
    cube_at_rest = [-9.80665 / math.sqrt(2) * it for it in (0, 1, 1, 1, 1, 0)]
    channels = ((row / HERTZ, *noisy(cube_at_rest, 1e-3)) for row in range(seconds * HERTZ))
    write(folder / "array.csv", "t,a1,a2,a3,a4,a5,a6", channels)
    fixes = ((row / 10, 45, 9, 0, *noisy([0] * 6, 0.03)) for row in range(seconds * 10))
    write(folder / "parked.csv", "t,lat_deg,lon_deg,height_m,vn,ve,vd,roll_deg,pitch_deg,yaw_deg", fixes)
    (folder / "array.toml").write_text("[array]\ncube_half_side_m = 0.1\n")


def start_demo(folder: Path, seconds: int) -> "subprocess.Popen[bytes]":
    private = {**os.environ, "XDG_RUNTIME_DIR": str(folder), "DBUS_SESSION_BUS_ADDRESS": f"unix:path={folder}/none"}
    command = [str(PROGRAMS / "navd"), "--demo", "--duration", str(seconds)]
    return subprocess.Popen(command, cwd=folder, env=private, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def grows_in_step(folders: dict[int, Path], line: str) -> bool:
    usual, large = (navctl(line.format(seconds=120 * times), folder) for times, folder in folders.items())
    holds = usual.status == large.status == 0 and large.seconds <= MAX_GROWTH * max(usual.seconds, LEAST_S)
    figures = f"{usual.seconds:5.2f} to {large.seconds:5.2f} s, {usual.megabytes:3.0f} to {large.megabytes:3.0f} MB"
    print("ok   " if holds else "SHORT", figures, line, "" if holds else usual.errors + large.errors, flush=True)
    return holds


def limits_hold(folder: Path) -> bool:
    header = b"t,gx,gy,gz\n0,0,0,0\n"
    sensor = "[[sensor]]\nname = 'a{}'\nrole = 'aux'\ndriver = 'lines'\nport = 'p'\n"
    places = [[0.01 * it, 0, 0] for it in range(1000)]
    session = (folder / "session.mcap").read_bytes()
    first_chunk = MCAP_MAGIC_BYTES
    while session[first_chunk] != MCAP_CHUNK:
        first_chunk += 9 + int.from_bytes(session[first_chunk + 1:][:8], "little")
    endless_chunk = session[:first_chunk + 1] + (1 << 40).to_bytes(8, "little") + session[first_chunk + 9:][:100]
    cases = [
        ("noise", header + b"1" * (300 << 20), "runs past"),
        ("noise", b"1" * (300 << 20), "runs past"),
        ("noise", header + b"1," * 30_000 + b"\n", "columns"),
        ("config check", b"# comment\n" * (30 << 20), "KiB"),
        ("config check", "".join(map(sensor.format, range(1000))).encode(), "sensors"),
        ("config check", f"[array]\npositions_m = {places}\ndirections = {[[1, 0, 0]] * 1000}".encode(), "64"),
        ("sessions info", endless_chunk + bytes(300 << 20), "damaged"),
    ]
    verdicts = []
    for command, content, cause in cases:
        (folder / "large").write_bytes(content)
        run = navctl(f"{command} large", folder, capped=True)
        verdicts.append(run.status == 1 and cause in run.errors)
        print("ok   " if verdicts[-1] else "SHORT", f"{run.seconds:5.2f} s, {run.megabytes:3.0f} MB", run.errors)
    return all(verdicts)


def main() -> bool:
    random.seed(1)
    with tempfile.TemporaryDirectory() as work:
        folders = {times: Path(tempfile.mkdtemp(dir=work)) for times in (1, 10)}
        demos = [start_demo(folder, 30 * times) for times, folder in folders.items()]
        for demo, (times, folder) in zip(demos, folders.items()):
            make_tables(folder, times)
            demo.wait()
            next(folder.glob("navd-demo/*.mcap")).rename(folder / "session.mcap")
        print("Processor time and peak memory, for a usual input and for ten times as much:")
        verdicts = [grows_in_step(folders, line) for line in COMMANDS]
        print(f"Past a limit, with {CAP_MB} MB of address space and {CAP_S} s:")
        return limits_hold(folders[1]) and all(verdicts)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
