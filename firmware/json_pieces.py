"""JSON in short pieces. A small heap may have plenty free, and still no room for a long text in one block."""

import json

from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

PIECE_BYTES = const(256)


def pieces(record: dict) -> "Iterator[bytes]":
    """Cut only between the members of a dictionary, at any depth."""
    small, large = {}, []  # Copies, since the record may change between two pieces.
    for key, value in record.items():
        if value and isinstance(value, (dict, list)):
            large.append((str(key), value))
        else:
            small[key] = value
    text, comma = _dumps(small)[:-1], b"," if small else b""
    small.clear()
    large.sort()
    for key, value in large:
        text += comma + _dumps(key) + b":"
        comma = b","
        if len(text) >= PIECE_BYTES or isinstance(value, dict):
            yield text
            text = b""
        if isinstance(value, dict):
            yield from pieces(value)
        else:
            text += _dumps(value)
    yield text + b"}"


def _dumps(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()
