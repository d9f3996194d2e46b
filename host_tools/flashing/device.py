"""A board's raw REPL and file system, through mpremote."""

import contextlib
import errno
import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from mpremote.transport import TransportError, TransportExecError  # type: ignore[import-untyped]
from mpremote.transport_serial import SerialTransport  # type: ignore[import-untyped]

from host_tools.errors import InputError
from host_tools.serial_port import open_port

# The processor field of sys.implementation._mpy, as mpy-cross names its values.
_ARCHS = (None, "x86", "x64", "armv6", "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp")
_MPY_VERSION = (6, 3)
_CHUNK_BYTES = 1024
_BATCH = 20
_SILENCE_S = 10

_HELPERS = """
import binascii, hashlib, os, sys
def exists(path):
    try:
        return bool(os.stat(path))
    except OSError:
        return False
def digest(path):
    if not exists(path):
        return None
    sha = hashlib.sha256()
    with open(path, "rb") as file:
        while chunk := file.read(256):
            sha.update(chunk)
    return binascii.hexlify(sha.digest()).decode()
def can_import(module):
    kept = sys.path[:]
    sys.path[:] = [folder for folder in kept if folder not in ("", os.getcwd())]
    for name in list(sys.modules):
        if name.split(".")[0] == "boards":
            del sys.modules[name]
    try:
        __import__(module)
        print("yes")
    except ImportError:
        pass
    sys.path[:] = kept
def remove(path):
    if exists(path):
        os.remove(path)
    while (path := path.rpartition("/")[0]) and exists(path) and not os.listdir(path):
        os.rmdir(path)
def make_folders(path):
    parts = path.split("/")
    for depth in range(1, len(parts)):
        if not exists("/".join(parts[:depth])):
            os.mkdir("/".join(parts[:depth]))
"""


def arch_of(mpy_field: int) -> str | None:
    arch = mpy_field >> 10 & 0x0F
    return _ARCHS[arch] if arch < len(_ARCHS) else None


@dataclass(frozen=True)
class Identity:
    platform: str
    version: str
    arch: str | None


class Device:
    """Paths are relative to the board's start-up folder: / on a Pico, /flash on a pyboard."""

    def __init__(self, transport: SerialTransport) -> None:
        self._transport = transport
        transport.exec(_HELPERS)

    def eval(self, expression: str) -> Any:
        return self._transport.eval(expression)

    def exec(self, source: str) -> str:
        return self._transport.exec(source).decode(errors="replace")

    def identify(self) -> Identity:
        platform, numbers, mpy = self.eval(
            "(sys.platform, tuple(sys.implementation.version), getattr(sys.implementation, '_mpy', 0))"
        )
        version = ".".join(str(number) for number in numbers[:3])
        if (mpy & 0xFF, mpy >> 8 & 3) != _MPY_VERSION:
            raise InputError(f"MicroPython {version} on the board cannot load these .mpy files. Install 1.28 or 1.29.")
        return Identity(platform, version, arch_of(mpy))

    def heap_bytes(self) -> int:
        self.exec("import gc")
        return self.eval("gc.mem_free() + gc.mem_alloc()")

    def digest(self, path: str) -> str | None:
        return self.eval(f"digest({path!r})")

    def exists(self, path: str) -> bool:
        return self.eval(f"exists({path!r})")

    def can_import(self, module: str) -> bool:
        """From somewhere other than the start-up folder, whose modules a flash replaces."""
        return "yes" in self.exec(f"can_import({module!r})")

    def free_bytes(self) -> tuple[int, int]:
        """The free space, and the size of the blocks in which it is given out."""
        block, _, _, free = self.eval("os.statvfs(os.getcwd())[:4]")
        return free * block, block

    def sizes(self, paths: Iterable[str]) -> dict[str, int]:
        """Of those that exist."""
        return self._each("os.stat(path)[6]", paths)

    def digests(self, paths: Iterable[str]) -> dict[str, str]:
        return self._each("digest(path)", paths)

    def _each(self, expression: str, paths: Iterable[str]) -> dict[str, Any]:
        listed = sorted(paths)
        found: dict[str, Any] = {}
        for at in range(0, len(listed), _BATCH):
            found |= self.eval(f"{{path: {expression} for path in {listed[at : at + _BATCH]} if exists(path)}}")
        return found

    def read(self, path: str) -> bytes | None:
        return bytes(self._transport.fs_readfile(path)) if self.exists(path) else None

    def write(self, path: str, data: bytes) -> None:
        if "/" in path:
            self.exec(f"make_folders({path!r})")
        self._transport.fs_writefile(path, data, chunk_size=_CHUNK_BYTES)

    def rename(self, old: str, new: str) -> None:
        self.exec(f"make_folders({new!r}); os.rename({old!r}, {new!r})")

    def remove(self, path: str) -> None:
        """And the folders that this empties, which would hide a frozen package of the same name."""
        self.exec(f"remove({path!r})")

    def restart(self) -> None:
        """Soft-reset from the friendly REPL, which runs main.py."""
        self._transport.read_until(1, b">")
        self._transport.exit_raw_repl()
        self._transport.read_until(1, b">>> ")
        self._transport.serial.write(b"\x04")
        self._transport.read_until(1, b"soft reboot\r\n")


@contextlib.contextmanager
def _raw_repl(port: str, advice: str, soft_reset: bool) -> Iterator[SerialTransport]:
    open_port(port).close()  # mpremote does not say why a port will not open
    transport = None
    try:
        transport = SerialTransport(port, timeout=_SILENCE_S)
        try:
            with contextlib.redirect_stdout(io.StringIO()):
                transport.enter_raw_repl(soft_reset, timeout_overall=3 * _SILENCE_S)
        except TransportError:
            raise InputError(f"No MicroPython REPL answers on {port}. Is MicroPython installed on the board?") from None
        yield transport
    except TransportExecError as error:
        raise InputError(f"The board reported {error.error_output.strip().splitlines()[-1]}. {advice}") from None
    except (TransportError, OSError) as error:
        if getattr(error, "errno", None) == errno.ENOSPC:
            raise InputError(f"The board's flash is full. Delete files that you do not need. {advice}") from None
        raise InputError(f"Lost the board on {port}: {error}. {advice}") from None
    finally:
        if transport:
            transport.serial.close()


@contextlib.contextmanager
def connect(port: str, advice: str = "") -> Iterator[Device]:
    """Stop whatever the board is running and soft-reset it into the raw REPL. `advice` ends the message of a loss."""
    with _raw_repl(port, advice, True) as transport:
        yield Device(transport)


def console(port: str, source: str, silence_s: float) -> str:
    """Stop whatever the board is running, run `source` with no reset, and return what it prints."""
    with _raw_repl(port, "", False) as transport:
        said, error = transport.exec_raw(source, timeout=silence_s)
        if error:
            raise TransportExecError(said, error.decode(errors="replace"))
        return str(said.decode(errors="replace")).replace("\r\n", "\n")
