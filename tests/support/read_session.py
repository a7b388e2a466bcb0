"""Decodes every message of a session with the MCAP project's own readers.

Prints each topic's message count and last message as JSON.
"""

import json
import sys
from collections import Counter
from pathlib import Path

from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory


def fields(value: object) -> object:
    """The JSON form of a decoded message or a byte array."""
    if isinstance(value, bytes):
        return value.hex()
    return {name: getattr(value, name) for name in getattr(value, "__slots__")}


def read_topics(path: Path) -> dict[str, dict[str, object]]:
    counts: Counter[str] = Counter()
    last: dict[str, object] = {}
    with path.open("rb") as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        summary = reader.get_summary()
        if summary is None or summary.statistics is None or not summary.chunk_indexes:
            sys.exit(f"{path} has no index")
        for _, channel, _, decoded in reader.iter_decoded_messages():
            counts[channel.topic] += 1
            last[channel.topic] = decoded
    if sum(counts.values()) != summary.statistics.message_count:
        sys.exit(f"{path} does not hold the number of messages that its summary states")
    return {topic: {"count": count, "last": last[topic]} for topic, count in counts.items()}


if __name__ == "__main__":
    json.dump(read_topics(Path(sys.argv[1])), sys.stdout, default=fields)
