"""Each reading is held against its limit on every pass, on both sides of that limit."""

from types import SimpleNamespace as Part

import pytest

from tests.guards.fakes import add_charger, add_shunt, code_of, fault_of, make_rig, near

OVER_V, UNDER_V = 4.25, 2.75  # halfway from the working limits to the absolute ones


class Protected:
    """A charger, if any, was last told something at 0 ms, and keeps answering."""

    def __init__(self, charger=None, **settings):
        self.rig = rig = make_rig(**settings)
        self.cells, self.gate, self.shunt = rig.cells, rig.gate, add_shunt(rig, "equalizer shunt")
        self.charger = charger and add_charger(rig, charger)
        self.sampler = rig.load("firmware.sampler").Sampler(rig)
        self.interlocks = rig.load("firmware.interlocks").Interlocks(rig, self.sampler)
        self.outputs = Part(charger_moved_ms=0, sent_ms=0, begun_ms=0, charger_a=0.0, probing=False)
        self.protection = rig.load("firmware.protection").Protection(rig, self.sampler, self.interlocks, self.outputs)
        self.gate.armed, self.answers = True, True

    def flags(self, now_ms=5000, enforce=True):
        """What one pass finds, before any debounce."""
        self.rig.alarms.judge, self.rig.alarms.flagged = lambda now_ms, enforce: None, {}
        if self.charger and self.answers:
            self.charger.heard_ms = now_ms
        self.protection.check(now_ms, enforce)
        return self.rig.alarms.flagged

    def fault(self, now_ms=0, enforce=True):
        return fault_of(self.protection.check, now_ms, enforce)

    def cell_at(self, volts, cell=2):
        self.cells.scan([volts if k == cell else 3.8 for k in range(self.cells.count)])
        return self

    def flowing(self, set_a, reported_a, pack_a):
        self.outputs.charger_a = self.charger.set_a = set_a
        self.charger.measured_a, self.sampler.pack_a = reported_a, pack_a
        return self


def test_a_sound_rig_raises_nothing():
    assert Protected("supply").flags() == {}


def test_the_emergency_stop_latches_at_once_and_is_not_taken_for_the_enable_line():
    rig = Protected()
    rig.gate.released = rig.gate.line = False
    assert (rig.fault(enforce=False), rig.fault()) == (None, ("estop", None, ""))


@pytest.mark.parametrize("armed", [True, False])
def test_the_enable_line_must_follow_the_firmware_both_ways(armed):
    rig = Protected()
    rig.gate.armed, rig.gate.line, rig.shunt.alert = armed, int(not armed), not armed
    assert (rig.fault(enforce=False), rig.fault(), rig.gate.armed) == (None, ("enable-line", None, ""), False)


@pytest.mark.parametrize(
    ("alerts", "charger", "pack_a", "code", "name"),
    [
        ((True, False), None, 0, "over-current", "pack"),
        ((True, False), "supply", 4.99, "charger-runaway", "pack"),
        ((True, False), "supply", -5.0, "over-current", "pack"),  # It goes on with the charger cut off.
        ((True, True), "supply", 0, "converter-short", "equalizer"),
    ],
)
def test_an_alert_is_read_only_once_the_power_is_off_and_names_its_cause(alerts, charger, pack_a, code, name):
    rig = Protected(charger)
    for shunt, alert in zip(rig.rig.shunts, alerts):
        shunt.take_alert = lambda alert=alert: alert and not rig.gate.armed
    rig.gate.line, rig.rig.pack_shunt.amps = False, pack_a
    assert rig.fault() == (code, None, f"over 5.00 A at the {name} shunt")


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("amps", "charger", "code"),
    [((5, 5), None, None), ((5.01, 0), None, "over-current"), ((5.01, 0), "supply", "charger-runaway")]
    + [((6, 5.01), "supply", "converter-short")],
)
def test_a_reading_over_a_shunts_limit_latches_at_once(amps, charger, code, sign):
    rig = Protected(charger)
    rig.rig.pack_shunt.amps, rig.shunt.amps = (sign * each for each in amps)
    assert (code_of(rig.flags, 0, False), code_of(rig.flags)) == (None, code)


def test_the_equalizer_checks_itself_and_names_its_own_over_current():
    rig = Protected()
    rig.rig.equalizer.check = lambda: rig.rig.alarms.flag("relay-welded")
    assert list(rig.flags()) == ["relay-welded"]
    rig.rig.equalizer.blame, rig.shunt.amps = lambda shunt: shunt.name, 6.0
    assert code_of(rig.flags) == "equalizer shunt"


@pytest.mark.parametrize(("limit_v", "way", "code"), [(OVER_V, 1, "over-voltage"), (UNDER_V, -1, "under-voltage")])
def test_a_cell_past_its_voltage_limit_latches_after_150_ms(limit_v, way, code):
    rig, volts = Protected(), limit_v + way * 0.001
    assert rig.cell_at(limit_v - way * 0.001).flags() == {}
    rig = Protected().cell_at(volts)
    assert [rig.fault(now_ms) for now_ms in (0, 149, 150)] == [None, None, (code, 2, f"{volts:.3f} V")]
    assert rig.cells.wire_tests == 1  # It stalls the loop, so once is enough.


def test_a_reading_past_those_limits_is_converted_again_before_it_is_believed():
    assert Protected().cells.sure_counts == pytest.approx((27_500, 42_500), abs=1)


@pytest.mark.parametrize(("limit_v", "way", "code"), [(4.3, 1, "over-voltage"), (2.5, -1, "under-voltage")])
def test_beyond_an_absolute_limit_the_power_goes_off_before_anything_else(limit_v, way, code):
    assert Protected().cell_at(limit_v - way * 0.001).fault() is None
    rig, armed = Protected().cell_at(limit_v + way * 0.001), []
    rig.rig.alarms.suspect = True
    rig.cells.open_wire_test = lambda: (not armed.append(rig.gate.armed) for _ in range(1))
    assert (rig.fault()[:2], armed) == ((code, 2), [False])


@pytest.mark.parametrize(("taps", "at_once"), [((4,), False), ((6,), False), ((2, 8), True)])
def test_but_a_reading_through_a_wire_that_carries_current_is_debounced(taps, at_once):
    rig = Protected(volts=(3.8,) * 8, series=2).cell_at(4.4, 5)
    rig.sampler.scan_taps = dict.fromkeys(taps, 1.0)
    assert (bool(rig.fault()), rig.fault(150)[:2]) == (at_once, ("over-voltage", 5))


@pytest.mark.parametrize(("limit_v", "way"), [(OVER_V, 1), (UNDER_V, -1)])
def test_noise_widens_the_voltage_limits_by_3_sigma_and_is_always_debounced(limit_v, way):
    rig = Protected()
    rig.cells.noise.error = 100
    assert [bool(rig.cell_at(limit_v + way * volts).flags()) for volts in (0.029, 0.031, 0.5)] == [False, True, True]


@pytest.mark.parametrize("volts", [4.26, 5.0, 0.0])
def test_an_open_wire_is_not_taken_for_a_bad_cell(volts):
    rig = Protected().cell_at(volts)
    rig.cells.broken_wire = 1
    assert rig.fault() == rig.cell_at(3.8).fault() == ("open-wire", 1, "")
    assert rig.cell_at(volts).flags() == {"open-wire": (1, "")}


def test_the_wires_are_tested_once_a_debounce_even_if_another_alarm_is_pending():
    rig = Protected()
    rig.cells.lost_cell = 0
    assert rig.fault() is None and rig.rig.alarms.suspect
    rig.cells.lost_cell = None
    rig.cell_at(UNDER_V - 0.001)
    assert [rig.fault(now_ms) for now_ms in (10, 20)] == [None, None] and rig.cells.wire_tests == 1


@pytest.mark.parametrize(("corrupt", "code"), [(2, "open-wire"), (3, "under-voltage")])
def test_a_wire_test_that_a_corrupt_frame_ends_has_two_more_tries(corrupt, code):
    rig = Protected().cell_at(0.0)
    rig.cells.broken_wire = 1
    tries = iter([iter([False])] * corrupt + [rig.cells.open_wire_test()])
    rig.cells.open_wire_test = lambda: next(tries)
    assert rig.fault()[0] == code


def test_an_idle_board_latches_nothing_and_tests_the_wires_at_leisure():
    rig = Protected().cell_at(0.0)
    assert [rig.fault(now_ms, False) for now_ms in (0, 1000)] == [None, None] and rig.cells.wire_tests == 0
    rig.sampler.tend()
    assert (rig.cells.wire_tests, rig.rig.alarms.present) == (1, ("under-voltage",))


def test_a_lost_monitor_latches_after_200_ms_and_its_old_readings_are_not_judged():
    rig = Protected().cell_at(0.0)
    rig.cells.lost_cell = 0
    assert [rig.fault(now_ms) for now_ms in (0, 199, 200)] == [None, None, ("monitor-lost", 0, "")]


@pytest.mark.parametrize(
    ("cold_c", "hot_c", "flags"),
    [
        (17, 45, {}),
        (25, 45.1, {"warm": (None, "")}),
        (25, 55, {"warm": (None, "")}),
        (25, 55.1, {"overheat": (1, "55 C")}),
        (25, 125, {"overheat": (1, "125 C")}),
        (25, 125.1, {"thermistor": (1, "GPIO1")}),
        (16.9, 45, {"cool": (None, "")}),
        (2, 25, {"cool": (None, "")}),
        (1.9, 25, {"cold": (None, "")}),
        (-40, 25, {"cold": (None, "")}),
        (-40.1, 25, {"thermistor-open": (2, "GPIO1")}),
    ],
)
def test_temperatures(cold_c, hot_c, flags):
    rig = Protected()
    rig.cells.cold_c, rig.cells.hot_c = cold_c, hot_c
    latches = [rig.fault(now_ms) for now_ms in (0, 149, 150)]
    assert [bool(fault) for fault in latches] == [False, False, hot_c > 55 or cold_c < -40]
    assert rig.flags() == flags


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("kind", ["supply", "fixed"])
@pytest.mark.parametrize("common_a", [0, 2, -2])
@pytest.mark.parametrize(
    ("off", "code"), [(0.99, None), (-0.99, None), (1.01, "charger-runaway"), (-1.01, "charger-lost")]
)
def test_a_charger_must_give_its_current_within_30_percent_of_its_rating(kind, common_a, off, code, sign):
    """An equalizer's share of the pack's current is known to 15 %, which widens that."""
    given_a = sign * (1.5 + off * (0.6 + 0.15 * abs(common_a)))
    rig = Protected(kind).flowing(sign * 1.5, given_a * (kind == "supply"), given_a + common_a - 0.25)
    rig.interlocks.load_a, rig.rig.equalizer.common_a = -0.25, common_a
    assert rig.flags() == ({code: (None, f"{given_a:.2f} A for {sign * 1.5:.2f} A")} if code else {})


def test_a_charger_that_gives_its_current_backwards_has_run_away():
    assert list(Protected("fixed").flowing(2.0, 0, -2.0).flags()) == ["charger-runaway"]


@pytest.mark.parametrize(
    ("now_ms", "pending", "judged"), [(200, False, False), (201, False, True), (599, True, False), (600, True, True)]
)
def test_a_charger_is_judged_once_it_has_had_time_to_obey(now_ms, pending, judged):
    rig = Protected("fixed").flowing(0.0, 0, 2.0)
    rig.charger.obey_ms, rig.charger.pending, rig.outputs.charger_moved_ms = 200, pending, 1000
    assert bool(rig.flags(1000 + now_ms)) == judged
    rig.charger.obey_ms = 0
    assert rig.flags(1000)


def test_a_supplys_report_is_judged_once_it_can_show_the_setting():
    rig = Protected("supply").flowing(1.0, 0.0, 1.0)
    assert (rig.flags(1000), list(rig.flags(1001))) == ({}, ["charger-lost"])


@pytest.mark.parametrize("excuse", ["idle", "probing", "shunt lost", "shunt stuck"])
def test_the_charger_is_not_blamed_without_a_witness(excuse):
    rig = Protected("fixed").flowing(2.0, 0, 0)
    rig.outputs.probing, shunt = excuse == "probing", rig.rig.pack_shunt
    shunt.fresh, shunt.stuck = excuse != "shunt lost", excuse == "shunt stuck"
    assert rig.flags(enforce=excuse != "idle") == {}


@pytest.mark.parametrize(("heard_ms", "begun_ms"), [(1000, 0), (0, 1000)])
def test_a_supply_that_falls_silent_is_lost(heard_ms, begun_ms):
    rig = Protected("supply")
    rig.answers, rig.charger.heard_ms, rig.outputs.begun_ms = False, heard_ms, begun_ms
    assert rig.flags(2500) == {}
    assert rig.flowing(0, 2, 2).flags(2501) == {"charger-lost": (None, "no answer")}


def test_a_supply_that_refuses_a_setting_latches_at_once():
    rig = Protected("supply")
    rig.charger.refused = "its watchdog is not armed"
    assert rig.fault() == ("charger-lost", None, "its watchdog is not armed")


@pytest.mark.parametrize("charger", [None, "supply"])
def test_with_no_charger_connected_all_that_the_equalizer_does_not_explain_is_load(charger):
    rig = Protected(charger)
    rig.gate.armed, rig.sampler.pack_a, rig.rig.equalizer.common_a = not charger, -1.0, -0.25
    assert (rig.flags(), rig.interlocks.load_a, rig.rig.pack_shunt.expected_a) == ({}, -0.75, -0.25)


@pytest.mark.parametrize(
    ("sent_ms", "pending", "load_a"),
    [(200, False, 0.0), (201, False, 0.5), (1000, False, 0.5), (1001, False, 0.4), (1001, True, 0.0)],
)
def test_beside_a_supply_the_load_follows_from_its_setting_and_later_from_its_report(sent_ms, pending, load_a):
    rig = Protected("supply").flowing(1.0, 1.1, 1.5)
    rig.outputs.sent_ms, rig.charger.pending = 5000 - sent_ms, pending
    assert (rig.flags(), rig.interlocks.load_a) == ({}, near(load_a))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("stated_a", "set_a", "load_a"), [(0, 1, 0), (2, 1, -0.5), (0, 0, -0.5)])
def test_a_shunt_that_reads_low_is_not_taken_for_a_load_unless_the_rig_has_one(stated_a, set_a, load_a, sign):
    rig = Protected("supply", pack={"load_a": stated_a}).flowing(sign * set_a, sign * set_a, sign * (set_a - 0.5))
    assert (rig.flags(), rig.interlocks.load_a) == ({}, sign * load_a)


@pytest.mark.parametrize(
    ("kind", "now_ms", "expected_a"), [("supply", 100, 0.5), ("supply", 500, 1), ("supply", 2000, 1.1), ("fixed", 9, 1)]
)
def test_the_pack_shunt_is_told_what_to_expect_so_that_a_stuck_one_shows(kind, now_ms, expected_a):
    rig = Protected(kind).flowing(1.0, 1.1, 0.75)
    rig.rig.equalizer.common_a = 0.25
    rig.flags(now_ms)
    assert rig.rig.pack_shunt.expected_a == near(0.25 + expected_a)


def test_a_monitor_of_the_wrong_kind_is_named_at_once():
    rig = Protected()
    rig.cells.lost_cell, rig.cells.misfit = 0, "it has more inputs"
    assert rig.flags() == {"monitor-lost": (0, "")}
    rig.cells.lost_code = "monitor-test"
    assert rig.flags() == {"monitor-test": (0, "it has more inputs")}


@pytest.mark.parametrize(
    ("volts", "asked", "under_v", "over_v", "admitted"),
    [
        (4.239, (True, True), UNDER_V, OVER_V, False),
        (4.241, (True, False), UNDER_V, 4.251, True),
        (4.295, (True, False), UNDER_V, 4.3, True),
        (4.301, (True, True), UNDER_V, OVER_V, False),
        (4.27, (False, True), UNDER_V, OVER_V, False),
        (3.001, (True, True), UNDER_V, OVER_V, False),
        (2.999, (False, True), UNDER_V, OVER_V, True),
        (2.6, (False, True), 2.59, OVER_V, True),
        (2.505, (False, True), 2.5, OVER_V, True),
        (2.499, (True, True), UNDER_V, OVER_V, False),
        (2.6, (True, False), UNDER_V, OVER_V, False),
    ],
)
def test_a_cell_that_arrives_outside_its_limits_may_get_10_mv_worse_and_never_pass_the_absolute_ones(
    volts, asked, under_v, over_v, admitted
):
    rig = Protected().cell_at(volts)
    protection = rig.protection
    assert not protection.admitted
    protection.admit(*asked)
    assert (protection.under_v, protection.over_v, protection.admitted) == (near(under_v), near(over_v), admitted)
    assert rig.cells.sure_counts == pytest.approx((1e4 * under_v, 1e4 * over_v), abs=1.1)
    assert rig.interlocks.recovering == (admitted and volts < 3)
    protection.admit(False, False)
    assert (protection.under_v, protection.over_v, rig.interlocks.recovering) == (UNDER_V, OVER_V, False)


def test_a_rig_with_no_monitor_admits_nothing_and_still_guards_its_current():
    rig = Protected()
    rig.rig.cells, rig.shunt.amps = None, 6.0
    rig.protection.admit(True, True)
    assert (rig.protection.admitted, rig.fault()[0]) == (False, "converter-short")
