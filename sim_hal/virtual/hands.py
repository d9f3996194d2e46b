"""What a person at the bench can do apart from typing: read a meter, cause a fault, release the emergency stop."""

import json
import select

from sim_hal import faults
from sim_hal.bench import Bench
from sim_hal.truth import truth


class Hands:
    """Answers each JSON line [action, arguments...] on one file descriptor with a JSON line on another."""

    def __init__(self, bench: Bench, requests: int, replies: int) -> None:
        self._bench = bench
        self._requests = open(requests, "rb")  # noqa: SIM115 - open for the life of the board
        self._replies = open(replies, "wb")  # noqa: SIM115
        self._poll = select.poll()
        self._poll.register(self._requests, select.POLLIN)

    def attend(self) -> None:
        line = self._requests.readline() if self._poll.poll(0) else b""
        if not line:
            return
        bench = self._bench
        action, *arguments = json.loads(line)
        if action == "fault":
            faults.schedule(bench, arguments[0], bench.clock.now_us / 1e6, arguments[1])
        elif action == "release":
            bench.enable.stopped = False
            bench.enable.update()
        found = truth(bench)
        found["time_s"] = bench.clock.now_us / 1e6
        found["pack_a"] = bench.common_a
        found["cell_a"] = [bench.cell_a.get(k, 0.0) for k in range(bench.pack.count)]
        self._replies.write(json.dumps(found).encode() + b"\n")
