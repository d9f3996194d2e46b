"""Runs a bench under MicroPython for a host at the other end of standard input and output, a JSON line each way."""

import json
import sys

from sim_hal.runner import Runner, prepare


def _say(message: dict) -> None:
    sys.stdout.write(json.dumps(message) + "\n")


def _host(now_s: float, reply: str | None, true_soc_pct: list[float]) -> list | None:
    _say({"turn": [now_s, reply, true_soc_pct]})
    return json.loads(sys.stdin.readline() or "null")


def main() -> None:
    _say({"truth": Runner(prepare(json.loads(sys.stdin.readline())), _host).run()})
