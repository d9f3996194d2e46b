"""The USB cable of a virtual board: a pseudo-terminal at one end, the pipes of a MicroPython process at the other."""

import contextlib
import fcntl
import os
import re
import select
import signal
import struct
import subprocess
import termios
import threading
import time
import tty

_CTRL_C = b"\x03"
_DEAF_S = 2.0
_BUFFER_BYTES = 1 << 16
_TICK_MS = 10
# The other end of these codes is sim_hal/virtual/usb.py.
_DECODED = {b"\n": b"\r\n", b"\xfe\x01": b"\n", b"\xfe\x02": b"\xfe"}
_CODES = re.compile(b"|".join(_DECODED))


class Cable:
    """`port` is the pty's path. The process takes `board_input` as its standard input. All closes with `stack`."""

    def __init__(self, stack: contextlib.ExitStack) -> None:
        self._stack = stack
        self._master, slave = os.openpty()
        tty.setraw(slave)
        self.port = os.ttyname(slave)
        os.close(slave)
        self.board_input, self._to_board = os.pipe()
        for descriptor in (self._master, self.board_input, self._to_board):
            stack.callback(os.close, descriptor)
            os.set_blocking(descriptor, False)
        self.cut = False
        self._stopping = threading.Event()
        self._ctrl_c_at_s: float | None = None

    def connect(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdout
        self._process = process
        thread = threading.Thread(target=self._carry, args=[process.stdout.fileno()], daemon=True)
        thread.start()
        self._stack.callback(thread.join)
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
            if self.cut:
                typed = outbound = b""
            outbound = _send(self._master, outbound) if plugged else b""
            inbound = _send(self._to_board, (inbound + typed)[-_BUFFER_BYTES:])
            self._watch_ctrl_c(typed)

    def _watch_ctrl_c(self, typed: bytes) -> None:
        """The board looks for Ctrl-C whenever its code sleeps or polls. Code that does neither gets a signal."""
        if _CTRL_C in typed and self._ctrl_c_at_s is None:
            self._ctrl_c_at_s = time.monotonic()
        if self._ctrl_c_at_s is None:
            return
        (waiting,) = struct.unpack("i", fcntl.ioctl(self.board_input, termios.FIONREAD, b"\0\0\0\0"))
        if not waiting:
            self._ctrl_c_at_s = None
        elif time.monotonic() - self._ctrl_c_at_s > _DEAF_S:
            self._ctrl_c_at_s = None
            self._process.send_signal(signal.SIGSTOP)  # so that it cannot empty the pipe under this read
            with contextlib.suppress(OSError):
                os.waitid(os.P_PID, self._process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
            unread = (
                os.read(self.board_input, _BUFFER_BYTES) if select.select([self.board_input], [], [], 0)[0] else b""
            )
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
