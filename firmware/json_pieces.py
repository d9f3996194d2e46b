"""JSON in short pieces. A small heap may have plenty free, and still no room for a long text in one block."""

import json

from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

PIECE_BYTES = const(256)


def pieces(record: dict) -> "Iterator[bytes]":
    """Cut only between the members of a dictionary, at any depth."""
    text = b"{"
    for key, value in sorted(record.items()):  # A copy, since the record may change between two pieces.
        if isinstance(value, dict):
            yield text + json.dumps(str(key)).encode() + b":"
            yield from pieces(value)
            text = b","
        else:
            if len(text) >= PIECE_BYTES:
                yield text
                text = b""
            text += json.dumps({key: value}, separators=(",", ":"))[1:-1].encode() + b","
    yield text.rstrip(b",") + b"}"
