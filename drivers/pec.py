"""The LTC68xx packet error code: CRC-15, polynomial 0x4599, seed 0x0010."""

from array import array

import micropython

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    ptr8: Any
    ptr16: Any


def _entry(byte: int) -> int:
    remainder = byte << 7
    for _ in range(8):
        remainder <<= 1
        if remainder & 0x8000:
            remainder ^= 0xC599
    return remainder


_TABLE = array("H", [_entry(byte) for byte in range(256)])


def seal(frame: bytearray, start: int, length: int) -> None:
    """Put the PEC of `length` bytes after them."""
    remainder = 16
    for at in range(start, start + length):
        remainder = (remainder << 8 ^ _TABLE[remainder >> 7 ^ frame[at]]) & 0x7FFF
    frame[start + length] = remainder >> 7
    frame[start + length + 1] = remainder << 1 & 0xFF


@micropython.viper
def unpack(reply: object, chips: int, words: object, first: int) -> int:
    """Copy each chip's three words to `words[12 * chip + first :]`. Returns the chips read before a bad PEC."""
    data = ptr8(reply)  # noqa: F821
    table = ptr16(_TABLE)  # noqa: F821
    out = ptr16(words)  # noqa: F821
    chip = 0
    while chip < chips:
        at = 4 + 8 * chip
        remainder = 16
        for index in range(at, at + 6):
            remainder = (remainder << 8 ^ table[remainder >> 7 ^ data[index]]) & 0x7FFF
        if remainder << 1 != data[at + 6] << 8 | data[at + 7]:
            break
        out[first] = data[at] | data[at + 1] << 8
        out[first + 1] = data[at + 2] | data[at + 3] << 8
        out[first + 2] = data[at + 4] | data[at + 5] << 8
        first += 12
        chip += 1
    return chip
