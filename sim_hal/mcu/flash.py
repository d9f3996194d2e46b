"""The board's file system, in memory, with the worse habits of both littlefs and FAT."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from sim_hal.mcu.core import Mcu

ERASE_US = 400_000
PAGE_US = 3_000
PAGE_BYTES = 256


class Flash:
    """Opening for writing empties a file at once and stalls the processor; the data lands page by page."""

    def __init__(self, mcu: "Mcu") -> None:
        self.mcu = mcu
        self.files: dict[str, bytes] = {}
        self.full = False
        self.writes = 0
        self.on_stall: Callable[[], None] | None = None

    def open(self, path: str, mode: str = "r") -> "File":
        path = path.lstrip("/")
        if "w" in mode:
            self.stall(0)
            self.files[path] = b""
            self.writes += 1
            self.stall(ERASE_US)
        elif path not in self.files:
            raise OSError(2)
        return File(self, path, "b" not in mode)

    def stall(self, delay_us: int) -> None:
        if self.on_stall:
            self.on_stall()
        self.mcu.spend(delay_us)

    def remove(self, path: str) -> None:
        self.stall(PAGE_US)
        if self.files.pop(path.lstrip("/"), None) is None:
            raise OSError(2)

    def listdir(self, path: str = "") -> list[str]:
        return list(self.files)

    def sync(self) -> None:
        self.stall(0)


class File:
    def __init__(self, flash: Flash, path: str, text: bool) -> None:
        self._flash = flash
        self._path = path
        self._text = text
        self._position = 0

    def read(self, length: int = -1) -> bytes | str:
        data = self._flash.files[self._path][self._position :]
        data = data if length < 0 else data[:length]
        self._position += len(data)
        return data.decode() if self._text else data

    def write(self, data: bytes | str) -> int:
        raw = data.encode() if isinstance(data, str) else bytes(data)
        if self._flash.full:
            raise OSError(28)
        for start in range(0, len(raw), PAGE_BYTES):
            self._flash.stall(PAGE_US)
            self._flash.files[self._path] += raw[start : start + PAGE_BYTES]
        return len(data)

    def close(self) -> None:
        self._position = 0

    def __enter__(self) -> "File":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()
