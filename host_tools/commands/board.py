"""`packalign board`."""

import argparse
import contextlib
import signal
import sys
import time
from pathlib import Path
from typing import Any

from host_tools import job_options, rig_case
from host_tools.errors import InputError


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "board",
        help="serve a virtual board",
        description="Run real MicroPython on the simulated rig, behind a pseudo-terminal. Its path is the first line "
        "printed. Enter shows what perfect meters read; Ctrl-C switches the board off.",
    )
    parser.add_argument("--speed", type=job_options.number(0.1, 1e6), default=100, help="of its time (default: 100)")
    parser.add_argument("--blank", action="store_true", help="start with MicroPython only, for `packalign flash`")
    parser.add_argument("--flash", type=Path, metavar="IMAGE", help="a file that keeps its flash from run to run")
    rig_case.add_arguments(parser, "the simulated pack (default: cells near 50 %%)")
    job_options.add_simulator(parser)


def run(args: argparse.Namespace) -> int:
    if sys.platform == "win32":
        raise InputError("the virtual board needs a pseudo-terminal: run it on Linux, macOS or WSL")
    from host_tools.virtual_board import for_case

    if args.interpreter == "cpython":
        raise InputError("the virtual board always runs MicroPython")
    case = rig_case.from_args(args)
    with for_case(case, args.speed, args.blank, args.flash) as board:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell starts background jobs with it ignored.
        with contextlib.suppress(KeyboardInterrupt):
            print(board.port, flush=True)
            print(f"Virtual {rig_case.headline(case)}, at up to {args.speed:g} times real time.", file=sys.stderr)
            while board.running:
                if _enter_was_pressed():
                    print(_meters(board.truth()), flush=True)
            raise InputError("the virtual board's MicroPython has ended")
        truth = board.truth()
    print(_meters(truth), file=sys.stderr)
    return 1 if truth["violations"] else 0


def _enter_was_pressed() -> bool:
    """Only a terminal's foreground job may read it."""
    import os
    import select

    time.sleep(0.2)
    with contextlib.suppress(OSError, ValueError, AttributeError):
        if os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp() and select.select([sys.stdin], [], [], 0)[0]:
            return bool(sys.stdin.readline())
    return False


def _meters(truth: dict[str, Any]) -> str:
    lines = [f"At {truth['time_s']:.0f} s, pack {truth['pack_a']:+.4f} A"]
    lines.append("  volts: " + " ".join(f"{volts:.4f}" for volts in truth["cell_v"]))
    lines.append("  SOC %: " + " ".join(f"{soc:.2f}" for soc in truth["soc_pct"]))
    lines += [f"  cell {k + 1}: {amps:+.4f} A" for k, amps in enumerate(truth["cell_a"]) if amps]
    lines += [f"  VIOLATION {harm['kind']}: {harm['detail']}" for harm in truth["violations"]]
    return "\n".join(lines)
