"""The host end of a virtual board: a MicroPython process behind a pseudo-terminal that acts as its USB port."""

import contextlib
import fcntl
import json
import os
import re
import select
import signal
import struct
import subprocess
import sys
import tempfile
import termios
import threading
import time
import tty
from pathlib import Path
from typing import Any, Self

from host_tools.errors import InputError

_ROOT = Path(__file__).resolve().parents[1]
_CTRL_C = b"\x03"
_DEAF_S = 2.0
_BUFFER_BYTES = 1 << 16
_TICK_MS = 20
# The other end of these codes is sim_hal/virtual/usb.py.
_DECODED = {b"\n": b"\r\n", b"\xfe\x01": b"\n", b"\xfe\x02": b"\xfe"}
_CODES = re.compile(b"|".join(_DECODED))


class VirtualBoard:
    """A context manager. `port` is the pty's path; `flash` is the image file that keeps its files."""

    def __init__(self, config: dict[str, Any], flash: Path | None = None) -> None:
        self._stack = contextlib.ExitStack()
        self._folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="packalign-board-")))
        self.flash = (flash or self._folder / "flash.img").resolve()
        self._config = {**config, "flash": str(self.flash)}
        self._stopping = threading.Event()
        self._ctrl_c_at_s: float | None = None

    def __enter__(self) -> Self:
        with self._stack:
            self._start()
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *details: object) -> None:
        self._stack.close()

    def wait(self) -> int:
        """Block until the board's process ends, and return its exit status."""
        return self._process.wait()

    def _start(self) -> None:
        try:
            fcntl.flock(self._stack.enter_context(self.flash.open("ab")), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"Another virtual board is using {self.flash}.") from None
        except OSError as error:
            raise InputError(f"Cannot use {self.flash} as the board's flash: {error.strerror}.") from None
        self._master, slave = os.openpty()
        tty.setraw(slave)
        self.port = os.ttyname(slave)
        os.close(slave)
        self._unread, self._to_board = os.pipe()
        for descriptor in (self._master, self._unread, self._to_board):
            self._stack.callback(os.close, descriptor)
        os.set_blocking(self._master, False)
        os.set_blocking(self._to_board, False)

        (self._folder / "config.json").write_text(json.dumps(self._config))
        arguments = ["-X", "heapsize=16M", "-m", "sim_hal.virtual.server", str(self._folder / "config.json")]
        self._process = subprocess.Popen(
            [sys.executable, "-m", "micropython_unix", *arguments],
            cwd=self._folder,
            env={**os.environ, "MICROPYPATH": f"{_ROOT}:.frozen"},
            stdin=self._unread,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            bufsize=0,
            start_new_session=True,  # Ctrl-C in the user's terminal is for the host process alone
        )
        self._stack.enter_context(self._process)
        self._stack.callback(self._process.kill)
        assert self._process.stdout
        first_line = self._process.stdout.readline()
        if first_line != b"ready\n":
            said = (first_line + self._process.stdout.read()).decode(errors="replace").strip()
            raise InputError(f"The virtual board did not start: {said}")
        cable = threading.Thread(target=self._carry, args=[self._process.stdout.fileno()], daemon=True)
        cable.start()
        self._stack.callback(cable.join)
        self._stack.callback(self._stopping.set)

    def _carry(self, from_board: int) -> None:
        """Move bytes both ways. As with USB, output is dropped while no program has the port open."""
        inbound = outbound = b""
        plugged = False
        while not self._stopping.is_set():
            poll = select.poll()
            poll.register(from_board, select.POLLIN)
            if plugged:
                poll.register(self._master, select.POLLIN | (select.POLLOUT if outbound else 0))
            if from_board in dict(poll.poll(_TICK_MS)):
                data = os.read(from_board, _BUFFER_BYTES)
                if not data:
                    return
                outbound = (outbound + _CODES.sub(lambda code: _DECODED[code[0]], data))[-_BUFFER_BYTES:]
            try:
                typed, plugged = os.read(self._master, _BUFFER_BYTES), True
            except OSError as error:
                typed, plugged = b"", isinstance(error, BlockingIOError)
            outbound = _send(self._master, outbound) if plugged else b""
            inbound = _send(self._to_board, (inbound + typed)[-_BUFFER_BYTES:])
            self._watch_ctrl_c(typed)

    def _watch_ctrl_c(self, typed: bytes) -> None:
        """The board looks for Ctrl-C whenever its code sleeps or polls. Code that does neither gets a signal."""
        if _CTRL_C in typed and self._ctrl_c_at_s is None:
            self._ctrl_c_at_s = time.monotonic()
        if self._ctrl_c_at_s is None:
            return
        (waiting,) = struct.unpack("i", fcntl.ioctl(self._unread, termios.FIONREAD, b"\0\0\0\0"))
        if not waiting:
            self._ctrl_c_at_s = None
        elif time.monotonic() - self._ctrl_c_at_s > _DEAF_S:
            self._ctrl_c_at_s = None
            self._process.send_signal(signal.SIGSTOP)  # so that it cannot empty the pipe under this read
            with contextlib.suppress(OSError):
                os.waitid(os.P_PID, self._process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
            unread = os.read(self._unread, _BUFFER_BYTES) if select.select([self._unread], [], [], 0)[0] else b""
            _, ctrl_c, rest = unread.rpartition(_CTRL_C)
            _send(self._to_board, rest)
            if ctrl_c:
                self._process.send_signal(signal.SIGINT)
            self._process.send_signal(signal.SIGCONT)


def _send(descriptor: int, data: bytes) -> bytes:
    """Write what fits and return the rest."""
    try:
        return data[os.write(descriptor, data) :] if data else data
    except OSError:
        return data
