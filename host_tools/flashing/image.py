"""Every file that a board needs for one rig."""

import json
from typing import Any

from host_tools.flashing.modules import compile_module, needed_by, strings_in

_BOOT = "import boards.boot\nfrom boards.console import *\n"
# As a USB drive the flash would have two writers, the host and the journal.
_NO_DRIVE = 'import pyb\npyb.usb_mode("VCP")\n'
_MAIN = "import boards.main\n"


def sources(description: dict[str, Any]) -> list[str]:
    return needed_by(["boards.boot", "boards.console", "boards.main", *strings_in(description)])


def settings(description: dict[str, Any], profile: dict[str, Any]) -> dict[str, bytes]:
    files = {
        "boot.py": _BOOT + _NO_DRIVE * (description["board"] == "pyboard"),
        "main.py": _MAIN,
        "rig.json": json.dumps(description, separators=(",", ":")),
        "cell.json": json.dumps(profile, separators=(",", ":")),
    }
    return {path: text.encode() for path, text in files.items()}


def image(description: dict[str, Any], profile: dict[str, Any], arch: str | None) -> dict[str, bytes]:
    """By path on the board. `arch` is mpy-cross's name for its processor."""
    compiled = {path.removesuffix(".py") + ".mpy": compile_module(path, arch) for path in sources(description)}
    return compiled | settings(description, profile)
