"""Virtual boards and the real command-line tools, for tests."""

import json
import subprocess
import sys

from host_tools.virtual_board import VirtualBoard


def bare_board(files=None, board="pico", **options):
    """A board with no firmware."""
    d = {
        "board": board,
        "circuit": "passive",
        "monitor": {"chip": ""},
        "pack_shunt": {"chip": ""},
        "charger": {"kind": "none", "current_a": 0},
        "pins": {"enable": 1, "heartbeat": 2, "enable_sense": 3, "estop": 4},
    }
    setup = {
        "description": d,
        "profile": json.load(open("boards/cells/nca.json")),
        "rows": [dict(series=1, capacity_ah=3, resistance_mohm=None, soc_pct=50, voltage_v=None)] * 4,
    }
    return VirtualBoard(setup, files or {}, **options)


def mpremote(port, *arguments):
    """The output of an unmodified mpremote, which must succeed."""
    command = [sys.executable, "-m", "mpremote", "connect", port, *map(str, arguments)]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120, stdin=subprocess.DEVNULL)
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout
