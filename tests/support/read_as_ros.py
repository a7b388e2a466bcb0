"""Reads a session with rosbags, decoding standard messages by ROS 2's own definitions.

So a schema that navd got wrong cannot hide behind the copy that the file carries. Prints the
number of messages of each type as JSON.
"""

import json
import sys
from collections import Counter
from pathlib import Path

from rosbags.rosbag2 import Reader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore


def count_messages(path: Path) -> Counter[str]:
    store, counts = get_typestore(Stores.ROS2_JAZZY), Counter[str]()
    with Reader(path) as reader:
        for connection in reader.connections:
            for name, (_, fields) in get_types_from_msg(connection.msgdef.data, connection.msgtype).items():
                if not name.startswith("navd_msgs/") and fields != store.fielddefs[name][1]:
                    sys.exit(f"{name} is not as ROS 2 defines it")
            if connection.msgtype.startswith("navd_msgs/"):
                own = get_types_from_msg(connection.msgdef.data, connection.msgtype)
                store.register({connection.msgtype: own[connection.msgtype]})
        for connection, _, data in reader.messages():
            message = store.deserialize_cdr(data, connection.msgtype)
            if bytes(store.serialize_cdr(message, connection.msgtype)) != data:
                sys.exit(f"a message on {connection.topic} does not encode back to its bytes")
            counts[connection.msgtype] += 1
    return counts


if __name__ == "__main__":
    json.dump(count_messages(Path(sys.argv[1])), sys.stdout)
