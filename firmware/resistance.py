"""The small steps of current that begin a job. They measure each cell's resistance, each tap's, and the pack's wear."""

from array import array
from math import exp, sqrt

from firmware.cells import COUNT_V
from firmware.step_fit import PHASE, STEP_C, StepFit
from firmware.wish import Wish

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator, Iterator
    from typing import Any

_SCANS = 4  # on either side of a step
_TAP_SIGMA_OHM = 0.02
_MOST_TAP_OHM = 0.1  # of two taps together: their drop must not look like a cell beyond its limits
_LONG_STEP_S = 16.0, 45.0
_SLOWEST_MS = 30_000  # for a charger to obey


class Measurement(StepFit):
    """After `run`, `ohms[k]` is the resistance of cell k and `errors[k]` its 3 sigma.

    `rc_scale` is the pack's polarization against the profile's at its reference temperature, and `rc_error` 1 sigma
    of that. `rc_cells` is how many cells it is the mean of: none if it was not measured.
    """

    def run(self, rested: bool) -> "Iterator[Wish | None]":
        rig, real = self._rig, not self._rig.profile.matched
        equalizer, stepped = rig.equalizer, False
        self._fits = [0.0, 0.0]
        self.rc_scale, self.rc_error, self.rc_cells = 1.0, 1.0, 0
        for sign in (-1, 1):
            stepped = (yield from self._step((yield from self._charger_a(sign)), None)) or stepped
        by_rows = equalizer.metered and equalizer.rated_a and (rig.series == 1 or not stepped)
        for row in range(rig.rows if by_rows and (real or not stepped) else 0):
            # Once the cells are known, every other one shows all the taps.
            if not (stepped and row % 2 and row + 1 < rig.rows):
                yield from self._step(0.0, equalizer.test_stage(row, self._row_a(row)))
        yield from self._solve(_TAP_SIGMA_OHM if real else 1e-4, lambda tap, ohm, _: self._cells.correct_tap(tap, ohm))
        if real and rested and stepped:
            down_a, up_a = (yield from self._charger_a(-1)), (yield from self._charger_a(1))
            yield from self._step(down_a if -down_a > 0.9 * up_a else up_a, None, True)
        elif real and rested and by_rows:
            for row in sorted({0, rig.rows // 2, rig.rows - 1}):
                yield from self._step(0.0, equalizer.test_stage(row, self._row_a(row)), True)
        if self.rc_cells:
            self.rc_scale, self.rc_error = self._fits[0] / self._fits[1], self._noise_v / sqrt(self._fits[1])

    def _row_a(self, row: int) -> float:
        cells, profile = self._cells, self._rig.profile
        low_a, high_a = self._interlocks.room(row)
        clear_v = min(profile.abs_max_v - cells.high_v, cells.low_v - profile.abs_min_v) / 2
        amps = min(self._rig.equalizer.rated_a, STEP_C * self._capacities_ah[row], clear_v / _MOST_TAP_OHM)
        return max(-amps, 0.8 * low_a) if -low_a > min(high_a, amps) else min(amps, 0.8 * high_a)

    def _step(self, charger_a: float, stage: "Any", long: bool = False) -> "Generator[Wish | None, None, bool]":
        """Switch on, read, switch off and read again. Returns whether a current flowed.

        A `long` step is for the relaxation that follows it. It warms the cells, so it says nothing of their resistance.
        """
        if stage is None and not charger_a:
            return False
        sampler, began_ms, before_a = self._sampler, self._clock.now_ms, 0.0
        least_a, outside_a = 0.1 * abs(charger_a) or 0.05 * self._rig.equalizer.rated_a, sampler.pack_a
        for _ in range(16):
            yield Wish(120, PHASE, charger_a, stage)
            while self._clock.now_ms < sampler.steady_ms < began_ms + _SLOWEST_MS:
                yield Wish(30, PHASE, charger_a, stage)
            amps = abs(sampler.pack_a - outside_a) if charger_a else sum(map(abs, sampler.row_a.values()))
            if amps > least_a and abs(amps - before_a) < 0.01 * amps + 0.1 * least_a:
                break
            before_a = amps
        hold_s = max(_LONG_STEP_S[0], min(_LONG_STEP_S[1], 2 * self._rig.profile.tau1_s))
        long = long and amps > least_a
        if long:
            yield Wish(int(1000 * hold_s), PHASE, charger_a, stage)
        under = yield from self._read(Wish(0, PHASE, charger_a, stage))
        flowed_s = (self._clock.now_ms - began_ms) / 1000
        yield Wish(150, PHASE)
        yield Wish(max(0, sampler.steady_ms - self._clock.now_ms), PHASE)
        after = yield from self._read(Wish(0, PHASE))
        if not (under and after) or amps <= least_a:
            return False
        steps = [[on - off for on, off in zip(ons, offs)] for ons, offs in zip(under, after)]
        if not long:
            yield from self._add(*steps)
        else:
            yield Wish(int(1000 * hold_s), PHASE)
            later = yield from self._read(Wish(0, PHASE))
            if later:
                self._add_relaxation([a - b for a, b in zip(after[0], later[0])], steps[1], flowed_s, hold_s)
        return True

    def _read(self, wish: Wish) -> "Generator[Wish | None, None, list | None]":
        """The means of each cell's voltage and current, and of each tap's current. None if they will not hold still."""
        cells, sampler, series = self._cells, self._sampler, self._rig.series
        found = volts, amps, taps = [array("f", [0.0] * (cells.count + 1)) for _ in range(3)]
        taken = 0
        for _ in range(3 * _SCANS):
            sampler.due_ms, scans = 0, sampler.scans
            while sampler.scans == scans:
                yield wish
            if sampler.level:
                self._noise_v = max(self._noise_v, 1.5 * COUNT_V * cells.noise.error)
                for k, count in enumerate(cells.counts):
                    volts[k] += count * COUNT_V / _SCANS
                    amps[k] += (sampler.scan_pack_a + sampler.scan_row_a.get(k // series, 0.0)) / _SCANS
                for tap, tap_a in sampler.scan_taps.items():  # A stage may have ramped on since the scan.
                    taps[tap] += tap_a / _SCANS
                taken += 1
                if taken == _SCANS:
                    return found
            yield None
        return None

    def _add_relaxation(self, fallen_v: list, amps: list, flowed_s: float, rested_s: float) -> None:
        profile, ohm_ah, most_a = self._rig.profile, 0.0, max(map(abs, amps))
        for ohm, tau_s in ((profile.r1_ohm, profile.tau1_s), (profile.r2_ohm, profile.tau2_s)):
            ohm_ah += ohm * profile.capacity_ah * (1 - exp(-flowed_s / tau_s)) * (1 - exp(-rested_s / tau_s))
        for k in range(self._cells.count):
            if ohm_ah and abs(amps[k]) > most_a / 2:
                expected_v = amps[k] * ohm_ah / self._capacities_ah[k // self._rig.series]
                self._fits[0] += expected_v * fallen_v[k]
                self._fits[1] += expected_v * expected_v
                self.rc_cells += 1
