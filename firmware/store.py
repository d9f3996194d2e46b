"""A small JSON record in two checksummed copies. A cut during a write can spoil only the older one.

It relies on no rename, so it is as safe on FAT as on littlefs.
"""

import json
import os
from binascii import crc32

VERSION = 1
_MAGIC = "packalign-store"
_MAX_BYTES = 12_000


class Store:
    """The copies are `<name>.a` and `<name>.b`: a line "packalign-store VERSION SEQUENCE CRC32", then the JSON."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._sequence = 0
        self._crc: int | None = None

    def load(self) -> dict:
        """The newest whole record, or an empty one."""
        newest: dict = {}
        self._sequence, self._crc = 0, None
        for parity in (0, 1):
            try:
                with open(self._path(parity), "rb") as file:
                    head, body = file.read(_MAX_BYTES + 64).split(b"\n", 1)
                magic, version, sequence, crc = head.decode().split()
                whole = magic == _MAGIC and int(crc, 16) == crc32(body, crc32((version + " " + sequence).encode()))
            except (OSError, ValueError):
                continue
            if whole and int(version) > VERSION:
                raise ValueError("%s is of version %s, which this firmware cannot read" % (self._path(parity), version))
            if whole and int(sequence) > self._sequence:
                self._sequence, self._crc, newest = int(sequence), crc32(body), json.loads(body)
        return newest

    def save(self, record: dict) -> None:
        """Stalls the processor, so call it with the outputs off. An unchanged record is not written. Raises OSError."""
        body = json.dumps(record).encode()
        if len(body) > _MAX_BYTES:
            raise OSError(27)
        if crc32(body) == self._crc:
            return
        sequence = self._sequence + 1
        stamp = "%d %d" % (VERSION, sequence)
        head = "%s %s %08x\n" % (_MAGIC, stamp, crc32(body, crc32(stamp.encode())))
        with open(self._path(sequence), "wb") as file:
            written = file.write(head.encode()) + file.write(body)
        os.sync()  # The STM32 keeps a sector in RAM until told.
        if written != len(head) + len(body):
            raise OSError(28)
        self._sequence, self._crc = sequence, crc32(body)

    def _path(self, sequence: int) -> str:
        return self._name + (".a" if sequence % 2 else ".b")
