"""The container's commands and its made-up sensors."""

import json
import os
import random
import shutil
import socket
import subprocess
import threading
import time
import tty
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

VISITOR = "visitor"
MEMBER = "member"


class Failure(Exception):
    """Something that should hold does not."""


def expect(holds: object, otherwise: str) -> None:
    if not holds:
        raise Failure(otherwise)


def attempt(*command: str, user: str = "root") -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        ["setpriv", f"--reuid={user}", f"--regid={user}", "--init-groups", "--reset-env", *command],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=120,
    )


def run(*command: str, user: str = "root") -> str:
    done = attempt(*command, user=user)
    expect(done.returncode == 0, f"`{' '.join(command)}` failed for {user}:\n{done.stdout}{done.stderr}")
    return done.stdout.strip()


def wait_until(what: str, holds: Callable[[], object], seconds: float = 30) -> None:
    deadline = time.monotonic() + seconds
    while not holds():
        expect(time.monotonic() < deadline, f"waited {seconds:g} s for {what}")
        time.sleep(0.2)


def unit(name: str) -> str:
    return run("systemctl", "show", "--value", "--property", name, "navd")


def status() -> dict[str, Any]:
    return json.loads(run("navctl", "status", "--json", user=VISITOR))


def journal() -> list[tuple[int, str]]:
    """The service's lines, each with its priority."""
    entries = map(json.loads, run("journalctl", "--output=json", "--identifier=navd").splitlines())
    return [(int(entry["PRIORITY"]), entry["MESSAGE"]) for entry in entries]


def stream_still_imu(send: Callable[[bytes], object]) -> None:
    noise = random.Random(1)
    while True:
        cells = (f"{noise.gauss(mean, 0.002):.5f}" for mean in (0, 0, 0, 0, 0, -9.81))
        send(",".join(cells).encode() + b"\n")
        time.sleep(0.01)


class SerialImu:
    """Prints samples on a pseudo-terminal that, like a real port, only the group dialout may open."""

    LINK = Path("/dev/check-imu")

    def __init__(self) -> None:
        self.plug_in()
        threading.Thread(target=stream_still_imu, args=(self.send,), daemon=True).start()

    def plug_in(self) -> None:
        """Unlike a real port, a pseudo-terminal stays locked after its reader is killed: make another."""
        master, slave = os.openpty()
        tty.setraw(slave)
        os.set_blocking(master, False)
        port = os.ttyname(slave)
        shutil.chown(port, "root", "dialout")
        os.chmod(port, 0o660)
        self.master = master
        self.LINK.unlink(missing_ok=True)
        self.LINK.symlink_to(port)

    def send(self, line: bytes) -> None:
        with suppress(BlockingIOError):
            os.write(self.master, line)


def serve_imu_over_tcp(port: int) -> None:
    listener = socket.create_server(("127.0.0.1", port))

    def serve() -> None:
        while True:
            with suppress(ConnectionError), listener.accept()[0] as client:
                stream_still_imu(client.sendall)

    threading.Thread(target=serve, daemon=True).start()
