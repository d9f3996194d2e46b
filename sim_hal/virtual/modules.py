"""The built-in modules that differ between MicroPython on a host and on a board: sys, select and micropython."""

import select
import sys

import micropython  # type: ignore[import-not-found]

from sim_hal.virtual.usb import TextStream, Usb

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any


class Overlay:
    """A module with some of its names replaced."""

    def __init__(self, module: "Any", **replaced: "Any") -> None:
        self._module = module
        for name, value in replaced.items():
            setattr(self, name, value)

    def __getattr__(self, name: str) -> "Any":
        return getattr(self._module, name)


class Poll:
    """select.poll() for the USB port, which is always ready for writing."""

    def __init__(self, usb: Usb, sleep_ms: "Callable[[int], None]") -> None:
        self._usb = usb
        self._sleep_ms = sleep_ms
        self._masks: dict[Any, int] = {}

    def register(self, stream: "Any", mask: int = select.POLLIN | select.POLLOUT) -> None:
        self._masks[stream] = mask

    modify = register

    def unregister(self, stream: "Any") -> None:
        self._masks.pop(stream, None)

    def poll(self, timeout_ms: int = -1, flags: int = 0) -> "list[tuple[Any, int]]":
        while True:
            ready = select.POLLOUT | (select.POLLIN if self._usb.receive() else 0)
            events = [(stream, mask & ready) for stream, mask in self._masks.items() if mask & ready]
            if events or timeout_ms == 0:
                return events
            self._sleep_ms(1)
            timeout_ms -= 1

    ipoll = poll


def install(usb: Usb, platform: str, sleep_ms: "Callable[[int], None]") -> None:
    def kbd_intr(char: int) -> None:
        usb.interrupt_char = char

    stream = TextStream(usb)
    modules: dict[str, Any] = sys.modules
    modules["sys"] = Overlay(sys, platform=platform, stdin=stream, stdout=stream, stderr=stream)
    modules["select"] = Overlay(select, poll=lambda: Poll(usb, sleep_ms))
    modules["micropython"] = Overlay(micropython, kbd_intr=kbd_intr)
