"""The console's commands as plain names. boot.py imports them; the firmware is loaded when one is first used."""

import builtins
import os

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_made: list = []


def _console() -> "Any":
    if not _made:
        if "main.py" not in os.listdir():
            raise ValueError("the last flash did not finish: run `packalign flash` again")
        from boards.start import controller

        name = controller().rig.description.get("console", "firmware.console")  # A rig may add commands.
        _made.append(__import__(name, None, None, ("Console",)).Console(controller()))
    return _made[0]


def _command(name: str) -> "Callable[..., Any]":
    def call(*values: "Any", **named: "Any") -> "Any":
        try:
            if not hasattr(_console(), name):
                raise ValueError("this rig has no command " + name)
            return getattr(_console(), name)(*values, **named)
        except (ValueError, TypeError) as error:
            print("Refused: %s." % error)
        except KeyboardInterrupt:
            print("Interrupted. Everything is off.")

    return call


def help(*about: "Any") -> None:
    if about:
        builtins.help(*about)
    else:
        from firmware.console_text import HELP

        print(HELP)


status = _command("status")
cells = _command("cells")
read = _command("read")
selftest = _command("selftest")
select_cell = _command("select_cell")
drive = _command("drive")
pair = _command("pair")
scan = _command("scan")
charge = _command("charge")
bleed = _command("bleed")
calibrate_shunt = _command("calibrate_shunt")
calibrate_voltage = _command("calibrate_voltage")
calibration = _command("calibration")
start = _command("start")
pause = _command("pause")
resume = _command("resume")
stop = _command("stop")
clear = _command("clear")
serve = _command("serve")
