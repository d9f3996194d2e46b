"""Compares every pass's readings with the limits, and with what the outputs should be doing."""

from micropython import const

from firmware.cells import COUNT_V
from firmware.faults import COLD_C, COOL_C, CURRENT_ERROR, HOT_C, SENSOR_RANGE_C, WARM_C, Fault
from firmware.features import LARGE_MONITORS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.cells import Cells
    from firmware.interlocks import Interlocks
    from firmware.outputs import Outputs
    from firmware.rig import Rig
    from firmware.sampler import Sampler
    from firmware.shunt import Shunt

_SILENCE_MS = const(500)  # beyond the charger's own time to report
_WIRE_TRIES = const(3)
_ADMITTED_V = 0.01  # A cell that arrives outside its limits trips when it gets this much worse.


class Protection:
    def __init__(self, rig: "Rig", sampler: "Sampler", interlocks: "Interlocks", outputs: "Outputs") -> None:
        self._rig = rig
        self._sampler = sampler
        self._interlocks = interlocks
        self._outputs = outputs
        self._flag = rig.alarms.flag
        profile = rig.profile
        self.over_v = (profile.max_v + profile.abs_max_v) / 2
        self.under_v = (profile.min_v + profile.abs_min_v) / 2
        self.admitted = False  # A trip has been moved for a cell that is outside its limits.
        self._loaded = bool(rig.description["pack"]["load_a"])
        if rig.cells:
            rig.cells.sure_counts = int(self.under_v / COUNT_V), int(self.over_v / COUNT_V)

    def admit(self, overcharged: bool, depleted: bool) -> None:
        """Move the trips out to a cell that has arrived beyond them, so that it can be brought back, or else home.

        They never pass the absolute limits, and the interlocks still allow no current that makes such a cell worse.
        """
        cells, profile = self._rig.cells, self._rig.profile
        if not cells:
            return
        over_v, under_v = (profile.max_v + profile.abs_max_v) / 2, (profile.min_v + profile.abs_min_v) / 2
        high = overcharged and over_v - _ADMITTED_V < cells.high_v < profile.abs_max_v
        self._interlocks.recovering = low = depleted and profile.abs_min_v < cells.low_v < profile.min_v
        self.over_v = min(profile.abs_max_v, cells.high_v + _ADMITTED_V) if high else over_v
        self.under_v = max(profile.abs_min_v, min(under_v, cells.low_v - _ADMITTED_V)) if low else under_v
        self.admitted = high or low
        cells.sure_counts = int(self.under_v / COUNT_V), int(self.over_v / COUNT_V)

    def check(self, now_ms: int, enforce: bool) -> None:
        """Raises Fault, but only with `enforce`: an idle board with no pack on it has nothing to protect."""
        rig = self._rig
        if not rig.gate.stop_is_released():
            self._flag("estop")
        elif enforce:
            if rig.gate.armed != bool(rig.gate.is_on()):
                self._explain_enable_line()
            for shunt in reversed(rig.shunts):
                if abs(shunt.amps) > shunt.limit_a:
                    raise self._over_current(shunt)
            rig.equalizer.check()
        if rig.cells:
            self._check_cells(rig.cells, enforce)
        self._check_pack_current(now_ms, enforce)
        rig.alarms.judge(now_ms, enforce)

    def _check_cells(self, cells: "Cells", enforce: bool) -> None:
        flag = self._flag
        if cells.lost_cell is not None:
            if LARGE_MONITORS and cells.lost_code == "monitor-test":
                flag(cells.lost_code, cells.lost_cell, cells.misfit)
            flag(cells.lost_code, cells.lost_cell)
            return
        doubt_v = 3 * COUNT_V * cells.noise.error
        high = cells.high_v - doubt_v > self.over_v
        if high or cells.low_v + doubt_v < self.under_v:
            volts = "%.3f V" % (cells.high_v if high else cells.low_v)
            found = "over-voltage" if high else "under-voltage", cells.extreme_cell(high), volts
            at_once = enforce and not doubt_v and self._beyond_absolute_limit(cells, found[1])
            if at_once:
                self._rig.power_off()
            alarms = self._rig.alarms
            # An open wire looks the same, so the wires are tested as this alarm's debounce begins.
            if at_once or enforce and not (alarms.suspect and found[0] in alarms.present):
                for _ in range(_WIRE_TRIES):  # A corrupt frame ends a test without a verdict.
                    if any(cells.open_wire_test()):
                        break
            elif not enforce:
                self._sampler.test_wires()
            if cells.open_cell is None:
                if at_once:
                    raise Fault(*found)
                flag(*found)
        if cells.open_cell is not None:
            flag("open-wire", cells.open_cell)
        if cells.hot_c > WARM_C or cells.cold_c < COOL_C[1]:
            if cells.cold_c < SENSOR_RANGE_C[0]:
                flag("thermistor-open", cells.cold_cell, cells.thermistor)
            elif cells.hot_c > SENSOR_RANGE_C[1]:
                flag("thermistor", cells.hot_cell, cells.thermistor)
            elif cells.hot_c > HOT_C:
                flag("overheat", cells.hot_cell, "%.0f C" % cells.hot_c)
            else:
                flag("warm" if cells.hot_c > WARM_C else "cold" if cells.cold_c < COLD_C else "cool")

    def _beyond_absolute_limit(self, cells: "Cells", cell: int) -> bool:
        """Then there is no debounce. But the drop in a tap is known only once its current has settled."""
        profile, rig = self._rig.profile, self._rig
        beyond = cells.high_v > profile.abs_max_v or cells.low_v < profile.abs_min_v
        return beyond and self._sampler.trusts(cell // rig.series)

    def _explain_enable_line(self) -> None:
        """The hardware has acted already. The alert that is latched says why."""
        rig = self._rig
        if rig.gate.armed:
            rig.power_off()  # Reading an alert releases it, and with it the enable line.
            for shunt in reversed(rig.shunts):  # The pack shunt comes last: it also sees the equalizer's current.
                if shunt.take_alert():
                    raise self._over_current(shunt)
        raise Fault("enable-line", None, "")

    def _over_current(self, shunt: "Shunt") -> Fault:
        rig = self._rig
        from_charger = rig.charger and (rig.gate.armed or abs(shunt.amps) < shunt.limit_a)
        code = "charger-runaway" if from_charger else "over-current"
        if shunt is not rig.pack_shunt:
            code = rig.equalizer.blame(shunt)
        return Fault(code, None, "over %.2f A at the %s" % (shunt.limit_a, shunt.name))

    def _check_pack_current(self, now_ms: int, enforce: bool) -> None:
        """What the equalizer and the charger do not explain is a load. The charger must give what it is set to."""
        rig, interlocks, outputs = self._rig, self._interlocks, self._outputs
        charger, shunt = rig.charger, rig.pack_shunt
        outside_a, moved_ms = self._sampler.pack_a - rig.equalizer.common_a, now_ms - outputs.charger_moved_ms
        on_its_way = charger and charger.obey_ms and (moved_ms <= charger.obey_ms or charger.pending and moved_ms < 600)
        if not (charger and rig.gate.armed):
            interlocks.load_a = outside_a
            given_a = 0.0
        elif on_its_way or not charger.report_ms:
            given_a = outside_a - interlocks.load_a
        elif moved_ms > charger.report_ms:
            given_a = charger.measured_a
            # After a small change of current the supply's last answer is out of date, and its setting is nearer.
            sent_ms = now_ms - outputs.sent_ms
            if sent_ms > charger.obey_ms and not charger.pending:
                load_a = outside_a - (given_a if sent_ms > charger.report_ms else charger.set_a)
                # On a rig with no load, what seems to offset the charger is a shunt that reads low. It makes no room.
                interlocks.load_a = load_a if self._loaded or load_a * charger.set_a >= 0 else 0.0
        else:
            given_a = charger.set_a
        if shunt:
            known = charger and (charger.report_ms or on_its_way)
            shunt.expect(rig.equalizer.common_a + (given_a if known else outputs.charger_a))
        if not (charger and enforce):
            return
        silent_ms = now_ms - max(charger.heard_ms, outputs.begun_ms)
        if charger.refused:
            raise Fault("charger-lost", None, charger.refused)
        if charger.report_ms and silent_ms > charger.report_ms + _SILENCE_MS:
            self._flag("charger-lost", None, "no answer")
            return
        if on_its_way or outputs.probing:
            return
        set_a, margin_a = charger.set_a, CURRENT_ERROR * charger.rated_a + 0.15 * abs(rig.equalizer.common_a)
        if abs(given_a - set_a) > margin_a and shunt and shunt.fresh and not shunt.frozen():
            too_little = abs(given_a) < abs(set_a)
            self._flag(
                "charger-lost" if too_little else "charger-runaway", None, "%.2f A for %.2f A" % (given_a, set_a)
            )
