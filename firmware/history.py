"""What a host that was away needs to catch up, in a fixed amount of memory."""

from struct import calcsize, pack_into, unpack_from

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.estimation.ledger import Ledger
    from firmware.wish import Wish

LANES = ("charger", "equalizer", "bleed")
_STEP = "<BBbbfff"
_STEPS = 160
_SAMPLE_BYTES = 4096
_LEAST_SAMPLES = 12
_FIRST_PERIOD_S = 30
_MOST_WORDS = 64


class History:
    """The last steps of the schedule, and samples that thin out so as to span the whole job."""

    def __init__(self, cells: int, rows: int) -> None:
        self._format = "<fBfb%dH%dh" % (cells, rows)
        self._cells = cells
        self._size = calcsize(self._format)
        self._slots = max(_LEAST_SAMPLES, _SAMPLE_BYTES // self._size) // 2 * 2
        self._samples = bytearray(self._slots * self._size)
        self._steps = bytearray(_STEPS * calcsize(_STEP))
        self.clear()

    def clear(self) -> None:
        self._words = [""]
        self._open: list = [None] * len(LANES)
        self._period_s = _FIRST_PERIOD_S
        self._sample_count = self.step_count = 0
        self.due_s = 0.0

    def add_sample(self, sample: dict) -> None:
        size, samples = self._size, self._samples
        if self._sample_count == self._slots:
            self._sample_count //= 2
            self._period_s *= 2
            for slot in range(1, self._sample_count):
                samples[slot * size : (slot + 1) * size] = samples[2 * slot * size : (2 * slot + 1) * size]
        head = (
            sample["time_s"],
            self._word(sample["phase"]),
            sample["pack_a"],
            max(-99, min(127, int(sample["temp_c"]))),
        )
        pack_into(self._format, samples, self._sample_count * size, *(head + tuple(sample["cells"] + sample["soc"])))
        self._sample_count += 1
        self.due_s = sample["time_s"] + self._period_s

    def sample_after(self, time_s: float) -> "dict | None":
        for slot in range(self._sample_count):
            if unpack_from("<f", self._samples, slot * self._size)[0] > time_s + 0.5:
                values = unpack_from(self._format, self._samples, slot * self._size)
                return {
                    "time_s": values[0],
                    "phase": self._words[values[1]],
                    "pack_a": values[2],
                    "temp_c": values[3],
                    "cells": list(values[4 : 4 + self._cells]),
                    "soc": list(values[4 + self._cells :]),
                }
        return None

    def follow(self, wish: "Wish", time_s: float, ledger: "Ledger") -> None:
        """Close the steps that this wish ends, and open those that it begins."""
        keys = (
            ("charge" if wish.charger_a > 0 else "discharge", None, None) if wish.charger_a else None,
            (wish.label, wish.row, wish.other) if wish.stage is not None else None,
            ("bleed", None, None) if wish.bleed else None,
        )
        for lane, key in enumerate(keys):
            step = self._open[lane]
            if key != (step and step[0]):
                if step:
                    self._close(lane, step, time_s, ledger)
                mark = ledger.extra(key[1]) if key and key[1] is not None else 0
                self._open[lane] = key and (key, time_s, mark, wish.charger_a if lane == 0 else 0.0)

    def steps_from(self, number: int, most: int = 12) -> "list[list]":
        """Each is [number, lane, label, row, other row, start_s, end_s, amps]; a row of -1 is none."""
        first, found = max(number, self.step_count - _STEPS), []
        for index in range(first, min(first + most, self.step_count)):
            values = unpack_from(_STEP, self._steps, index % _STEPS * calcsize(_STEP))
            found.append([index, LANES[values[0]], self._words[values[1]]] + list(values[2:]))
        return found

    def _close(self, lane: int, step: tuple, end_s: float, ledger: "Ledger") -> None:
        (label, row, other), start_s, mark, amps = step
        if end_s > start_s:
            if row is not None:
                amps = (ledger.extra(row) - mark) / 1e9 / (end_s - start_s)
            rows = -1 if row is None else row, -1 if other is None else other
            at = self.step_count % _STEPS * calcsize(_STEP)
            pack_into(_STEP, self._steps, at, lane, self._word(label), rows[0], rows[1], start_s, end_s, amps)
            self.step_count += 1

    def _word(self, word: str) -> int:
        if word not in self._words and len(self._words) < _MOST_WORDS:
            self._words.append(word)
        return self._words.index(word) if word in self._words else 0
