"""Finds wiring mistakes by what a moment of small current does to the cells, the shunts and the supply.

A trial gives no verdict that the load or the noise could explain, and `passed` then claims nothing for it.
"""

from array import array

from micropython import const

from drivers.ltc6804 import BLEEDING
from firmware.cells import COUNT_V
from firmware.faults import BAD_LEAD_OHM, CURRENT_ERROR, Fault
from firmware.features import BENCH_INSTRUMENTS, LARGE_MONITORS
from firmware.noise import CALM_COUNTS, gap
from firmware.step_fit import PHASE, StepFit
from firmware.wish import Wish

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator
    from typing import Any

    from firmware.cells import Cells
    from firmware.protocols import Hardware

    Check = Generator[Wish | None, None, Fault | None]

_FEW = const(4)  # conversions on either side of a step
_MANY = const(32)  # where the drop of a bleed current in a good lead must show
_NOISE_V = 0.00031  # 1 sigma of a step that is read with one conversion
_PROBE_C = 0.3
_WORST_LEAD_OHM = 0.6  # Even this must not make a cell seem to be beyond its limits.
_SUPPLY_ERROR = 0.12  # more than a calibration may correct
_WATCHED = 0.0014  # of SOC: what a bleed switch that is stuck on may take while it is being told from an open one


class Probes(StepFit):
    """After `_try`, `_change` has the step in each cell's reading, then in their sum less the pack's voltage, and then
    in each shunt's current. `_drift` is how far each of these moved from before the step to after it.
    """

    def __init__(self, controller: "Hardware", cells: "Cells") -> None:
        rig = controller.rig
        ahs = [rig.description["pack"]["capacity_ah"]] * rig.rows
        super().__init__(rig, cells, controller.sampler, controller.interlocks, controller.clock, ahs)
        self._controller = controller
        self.passed: list[str] = []
        self._tap_ohm = rig.description["monitor"]["tap_ohm"]
        self.shunts_proved = 0

    def check(self, stride: int, again: bool) -> "Check":
        """Every `stride`th row is driven. `again` takes more time, to confirm a verdict."""
        rig, fault = self._rig, None
        if rig.description["monitor"]["bleed_ohm"]:
            fault = yield from self._bleed(again)
        if rig.charger and not fault:
            fault = yield from self._charger(again)
        return fault or (yield from self._rows(stride))

    def _charger(self, again: bool) -> "Check":
        """The pack shunt against the charger: first against its setting, and if they differ against its reading."""
        charger, shunt, at = self._rig.charger, self._rig.shunts[0], self._cells.count + 1
        for sign in charger.directions:
            if BENCH_INSTRUMENTS:
                charger = self._rig.charger.side(sign)
            self._controller.outputs.probing = not charger.report_ms
            amps = (yield from self._charger_a(sign)) / (1 + charger.adjustable)
            fault = yield from self._try(Wish(50, PHASE, amps), _FEW, again * charger.report_ms)
            self._controller.outputs.probing = False
            set_a, found_a = self._set_a, self._change[at]
            given_a = self._given_a if again and charger.report_ms else set_a
            doubt_a = 3 * self._drift[at] + 3 * shunt.noise_a() + 0.01 * charger.rated_a
            if abs(set_a) > 5 * doubt_a:
                share = _SUPPLY_ERROR if charger.report_ms else CURRENT_ERROR
                if given_a / set_a < 0.5 or not charger.report_ms and abs(found_a / set_a) < 0.2:
                    return Fault("charger-lost", None, "%.2f A for %.2f A" % (found_a, set_a))
                if abs(found_a - given_a) > share * abs(given_a) + doubt_a:
                    if BENCH_INSTRUMENTS and charger is not self._rig.charger and self.shunts_proved:
                        code = (
                            "charger-lost" if found_a / set_a < 1 else "charger-runaway"
                        )  # The source proved the shunt.
                        return Fault(code, None, "the sink takes %.2f A for %.2f A" % (-found_a, -set_a))
                    return _wrong_shunt(shunt.name, found_a, given_a)
                self.shunts_proved = 1
                line = (
                    "The %s current is as set, by the pack shunt"
                    if charger.adjustable
                    else "The %s line gives its current"
                )
            else:
                line = "The load or the cells leave no room to try the %s current"
            self.passed.append(line % ("charge" if sign > 0 else "discharge"))
            if fault:
                return fault
        return None

    def _bleed(self, again: bool) -> "Check":
        """With its switch left closed during a conversion, a cell reads lower by the drop in itself and its leads."""
        rig, cells, drops = self._rig, self._cells, []
        series, amps = rig.series, cells.low_v / rig.description["monitor"]["bleed_ohm"]
        least_v = amps * (self._tap_ohm * (series == 1) + self.nominal_ohm(0) / 2) / 2
        count = max(_FEW, min(_MANY, int((3.5 * _NOISE_V / least_v) ** 2) * (1 + 3 * again)))
        for row in range(rig.rows):
            first = row * series
            # The lead that a monitor's first cell shares with the one below shows which board that is.
            joint = cells.chain.chips > 1 and not cells.chain.slots[first] % cells.chain.width
            fault = yield from self._try(Wish(0, PHASE, bleed=(row,)), _MANY if joint else count)
            if fault:
                return fault
            if self._clear and self._rows_a:
                drops += [(-self._change[k], k) for k in range(first, first + series)]
        drops.sort()
        usual_v, unsure_v = drops[len(drops) // 2][0] if drops else 0.0, 3 * _NOISE_V / count**0.5
        if drops and drops[0][0] < min(least_v, usual_v / 3) > unsure_v:
            code = (yield from self._watch(drops[0][1], amps)) if again else "bleed-open"
            return Fault(code, drops[0][1], "")
        proved = sum([drop > unsure_v for drop, _ in drops])
        self.passed.append("%d of %d bleed resistors are seen to switch" % (proved, cells.count))
        return None

    def _rows(self, stride: int) -> "Check":
        """Drive the rows, and hold the equalizer's shunts against the pack's. Two rows share a lead and its relay."""
        rig, cells, protection = self._rig, self._cells, self._controller.protection
        equalizer, at, row, tried = rig.equalizer, cells.count + 1, 0, 0
        clear_v = min(protection.over_v - cells.high_v, cells.low_v - protection.under_v)
        most_a = min(equalizer.rated_a / 2, _PROBE_C * self._capacities_ah[0], clear_v / _WORST_LEAD_OHM)
        while row < rig.rows:
            totals, ways, once = [0.0] * len(rig.shunts), 0, False
            for sign, room_a in zip((-1, 1), self._interlocks.room(row)):
                amps = sign * min(most_a, 0.4 * abs(room_a))  # A shunt that reads half doubles it.
                stage = equalizer.probe_stage(row, amps) if abs(amps) > 0.02 * equalizer.rated_a else None
                if stage is None or once and row:
                    continue
                fault = yield from self._try(Wish(40, PHASE, stage=stage), _FEW, 0, row)
                if fault:
                    return fault
                once = bool(self._rows_a) and equalizer.rows_at_once <= 2
                tried += self._clear and bool(self._rows_a)
                if self._common_a and rig.pack_shunt and not row:
                    steps_a, efficiency = self._change[at:], rig.description["equalizer"]["efficiency"]
                    steps_a[1] *= -self._sampler.row_v(0) * rig.series / cells.sum_v / efficiency**sign
                    totals, ways = [total + sign * a for total, a in zip(totals, steps_a)], ways + 1
            # The converter's own losses cancel between the two directions.
            fault = self._compare(totals, 0.25 if ways > 1 else 0.4) if ways else None
            if fault:
                return fault
            row = (
                min(row + stride, rig.rows - 1)
                if once and (self._taps_a or stride > 2) and row + 1 < rig.rows
                else row + 1
            )
        if tried:
            self.passed.append("The equalizer's current shows in the cells that it is meant for")
        if self.shunts_proved > 1:
            self.passed.append("The shunts agree on the equalizer's current")
        worst = [0.0, 0, 0.0]

        def found(tap: int, ohm: float, variance: float) -> None:
            worst[:] = max(worst, [ohm - 3 * variance**0.5 - self._tap_ohm, tap, ohm])

        yield from self._solve(_WORST_LEAD_OHM, found)
        return _bad_lead(int(worst[1]), worst[2]) if worst[0] > BAD_LEAD_OHM else None

    def _compare(self, totals: "list[float]", share: float) -> "Fault | None":
        """`totals` are what each shunt says went through the pack."""
        shunts = self._rig.shunts
        usual = sorted(totals)[1] if len(totals) > 2 else totals[0]
        odd = max([(abs(total - usual), k) for k, total in enumerate(totals)])[1]
        name, doubt_a = shunts[odd].name, 3 * self._drift[self._cells.count + 1] + 4 * shunts[0].noise_a()
        if abs(totals[odd] - usual) <= share * max(abs(usual), abs(totals[odd])) + doubt_a:
            self.shunts_proved = 2 * (abs(usual) > 3 * doubt_a)
            return None
        if len(totals) < 3 and not self.shunts_proved:  # The equalizer has checked its own shunt's sign.
            odd, usual, name = 0, totals[1], shunts[0].name + (" or the " + name) * (totals[0] * totals[1] > 0)
        return _wrong_shunt(name, totals[odd], usual)

    def _try(self, wish: Wish, count: int, hold_ms: int = 0, row: "int | None" = None) -> "Check":
        """Read, switch on, read, switch off and read again."""
        rig, sampler, at = self._rig, self._sampler, self._cells.count
        self._noisy, off = False, Wish(wish.hold_ms and 12, PHASE)
        before, last_a, tries = (yield from self._sample(off, count)), 0.0, 16 * (not wish.bleed)
        while tries:
            yield wish
            amps = abs(sampler.pack_a - before[at + 1]) if wish.charger_a else sum(map(abs, sampler.row_a.values()))
            if self._clock.now_ms >= sampler.steady_ms:
                tries = (tries - 1) * (not abs(amps - last_a) < 0.03 * amps > 1e-4)
            last_a, wish.hold_ms = amps, 30
        wish.hold_ms = hold_ms
        yield wish
        wish.hold_ms = off.hold_ms
        under = yield from self._sample(wish, count)
        self._rows_a, self._taps_a, self._common_a = (
            dict(sampler.row_a),
            dict(rig.equalizer.tap_a),
            rig.equalizer.common_a,
        )
        self._set_a: float = rig.charger.set_a if rig.charger else 0.0
        self._given_a: float = rig.charger.measured_a if rig.charger else 0.0
        fault = None if row is None else rig.equalizer.judge_probe(row, [on - off for on, off in zip(under, before)])
        for bled, amps in sampler.bleed_a.items():
            self._taps_a = {bled * rig.series: amps, (bled + 1) * rig.series: -amps}
        yield Wish(0 if wish.bleed else 70, PHASE)
        after = yield from self._sample(off, count)
        for k, one in enumerate(before):
            under[k] -= (one + after[k]) / 2
            before[k] = abs(one - after[k])
        self._change, self._drift = under, before
        return (yield from self._judge_cells(6 * _NOISE_V / count**0.5)) or (fault if self._clear else None)

    def _judge_cells(self, noise_v: float) -> "Check":
        rig, change, drift, count = self._rig, self._change, self._drift, self._cells.count
        rows_a, shunt = self._rows_a, rig.pack_shunt
        pack_a, drift_a = (change[count + 1], drift[count + 1] - 6 * shunt.noise_a()) if shunt else (self._common_a, 0)
        most_a = max([abs(self._set_a)] + [abs(amps) for amps in rows_a.values()])
        self._clear = not self._noisy and drift_a < 0.03 * most_a
        if not self._clear:
            return None
        own = [rows_a.get(k // rig.series, 0.0) for k in range(count)]
        for k in range(count if rows_a and self._cells.chain.chips > 1 else 0):
            # A cell that shares no lead with those driven can move only with the pack's current.
            moved_v = abs(change[k]) * (change[k] * self._common_a <= 0) - drift[k]
            doubt_v = noise_v + 5 * self.nominal_ohm(k) * abs(pack_a - self._common_a)
            if moved_v > doubt_v and not any(own[max(0, k - 1) : k + 2]):
                return Fault("monitors-swapped", None, "row %d shows at cell %d" % (min(rows_a) + 1, k + 1))
        # The pack shunt's monitor sees the string without its two end leads.
        end_doubt_v = drift[count] + noise_v * count**0.5 + (shunt.step_v() if shunt else 0.0)
        for tap, sign in ((0, -1), (count, 1)) if shunt else ():
            amps = self._taps_a.get(tap, 0.0)
            if amps and sign * change[count] / amps > BAD_LEAD_OHM + self._tap_ohm + end_doubt_v / abs(amps):
                return _bad_lead(tap, sign * change[count] / amps)
        taps = [self._taps_a.get(tap, 0.0) for tap in range(count + 1)]
        yield None
        yield from self._add(change, [pack_a + amps for amps in own], taps)
        return None

    def _sample(self, wish: Wish, count: int) -> "Generator[Wish, None, Any]":
        rig, cells, last, apart = self._rig, self._cells, None, 0
        sums = array("f", [0.0] * (cells.count + 1 + len(rig.shunts)))
        totals = [0] * cells.count
        for _ in range(count):
            yield wish
            convert(cells, BLEEDING)
            raw = cells.raw()
            apart, last = apart + gap(raw, last or raw), raw
            bus_v = rig.pack_shunt and rig.pack_shunt.bus_v() or 0.0
            totals = list(map(sum, zip(totals, raw)))  # Whole numbers make no garbage.
            for k, value in enumerate([sum(raw) * COUNT_V - bus_v] + [each.amps for each in rig.shunts]):
                sums[cells.count + k] += value / count
        for k in range(cells.count):
            sums[k] = totals[k] * COUNT_V / count
        self._noisy = self._noisy or apart > CALM_COUNTS * count
        return sums

    def _watch(self, cell: int, amps: float) -> "Generator[Wish, None, str]":
        """Neither an open resistor nor a stuck switch follows its command. Only the second drains the cell."""
        cells, profile, clock = self._cells, self._rig.profile, self._clock
        soc_per_ms = amps / self._capacities_ah[0] / 3.6e6
        end_ms = self._controller.outputs.begun_ms + _WATCHED / soc_per_ms
        # Real cells may have as little as a third of the profile's slope.
        fall_v = profile.slope(profile.soc_at(cells.counts[cell] * COUNT_V)) / 3 * soc_per_ms * 500
        taken = total = moment = 0
        hot_c = cells.hot_c
        while clock.now_ms < end_ms or taken < 16:
            yield Wish(500, PHASE, row=cell // self._rig.series)
            if cells.hot_c > hot_c + 1:  # A cell that warms up changes its voltage too, so begin again.
                hot_c, taken, total, moment = cells.hot_c, 0, 0, 0
            above = cells.counts[cell] * cells.count - sum(cells.counts)
            total, moment, taken = total + above, moment + taken * above, taken + 1
            # The slope of a line through the readings, and 1 sigma of it, both in volts a scan.
            slope_v = (2 * moment - (taken - 1) * total) * 6 / taken**3 / (cells.count - 1) * COUNT_V
            sigma_v = _NOISE_V * (12 / taken**3) ** 0.5
            if slope_v < -4.5 * sigma_v:
                return "bleed-stuck"
            if fall_v > 9 * sigma_v:
                break
        return "bleed-open"


def convert(cells: "Cells", conversion: int) -> None:
    """Into `cells.chain.words`. Raises Fault if three tries fail."""
    if not any(cells.attempt(conversion) for _ in range(3)):
        if LARGE_MONITORS:
            refuse_misfit(cells)
        raise Fault("monitor-lost", cells.lost_cell, "")
    cells.lost_cell = None


def refuse_misfit(cells: "Cells") -> None:
    """Before a monitor is blamed for what a chip of another kind would do."""
    if cells.find_misfit():
        raise Fault("monitor-test", cells.lost_cell, cells.misfit)


def _wrong_shunt(name: str, found_a: float, true_a: float) -> Fault:
    ratio = found_a / true_a if true_a else 0.0
    code = "shunt-reversed" if ratio < -0.2 else "shunt-value" if ratio > 0.2 else "shunt-stuck"
    return Fault(code, None, "the %s reads %.2f of its current" % (name, ratio))


def _bad_lead(tap: int, ohm: float) -> Fault:
    return Fault("bad-lead", max(0, tap - 1), "%.2f Ohm in its %s lead" % (ohm, "upper" if tap else "lower"))
