#!/usr/bin/env python3
"""Prints navd's sensors, and then its solutions as they come.

Needs jeepney (`apt install python3-jeepney`). Usage: client.py [system|session] [COUNT]
"""

import itertools
import sys
from typing import Any

from jeepney import DBusAddress, MatchRule, Properties, message_bus
from jeepney.io.blocking import Proxy, open_dbus_connection
from jeepney.wrappers import unwrap_msg

NAME = "org.navd.Navigation1"
NAVD = DBusAddress("/org/navd/Navigation1", bus_name=NAME, interface=NAME)
SHOWN = ("mode", "lat_deg", "lon_deg", "roll_deg", "pitch_deg", "yaw_deg")


def plain(dictionary: dict[str, tuple[str, Any]]) -> dict[str, Any]:
    """Each value comes with its D-Bus type."""
    return {key: value for key, (_, value) in dictionary.items()}


def main(bus: str = "system", count: str | None = None) -> None:
    with open_dbus_connection(bus.upper()) as connection:
        ((_, sensors),) = unwrap_msg(connection.send_and_get_reply(Properties(NAVD).get("Sensors")))
        for sensor in map(plain, sensors):
            print(f"{sensor['name']}: {sensor['state']}, {sensor['rate_hz']:.0f} Hz")

        rule = MatchRule(type="signal", interface=NAME, member="SolutionUpdated")
        Proxy(message_bus, connection).AddMatch(rule)
        with connection.filter(rule) as signals:
            for _ in range(int(count)) if count else itertools.count():
                solution = plain(connection.recv_until_filtered(signals).body[0])
                # What navd does not know is left out.
                print(*(f"{key}={solution[key]}" for key in SHOWN if key in solution), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
