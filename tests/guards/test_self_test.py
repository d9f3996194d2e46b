"""The self-test with no current: each check stops it when its part is wrong, and it claims only what it has proved."""

from types import SimpleNamespace as Part

import pytest

from tests.guards.fakes import add_charger, add_shunt, bounded, code_of, fault_of, make_rig, near

SOUND = [
    "Cell monitors pass their self-tests (2 in the chain)",
    "No sense wire is open",
    "The cells add up to the stack's 32.00 V",
    "Shunts answer, and read zero where nothing flows",
    "The enable line rises and falls, and the emergency stop is released",
    "probed",
]


class Monitors:
    """Two chips of four cells at 4 V. `wrong[conversion]` has the words that differ from a sound chip's."""

    chips, width = 2, 12

    def __init__(self, commands):
        self._commands, self.wrong, self.bad_multiplexers, self.lost_reads = commands, {}, {}, 0
        self._flags = [0, 0]

    def start(self, conversion, clear=True):
        if clear and conversion in (self._commands.STATUS, self._commands.DIAGNOSE):
            self._flags = [0x200, 0x200]
        if conversion == self._commands.DIAGNOSE:
            self._flags = [0x200 * (self.bad_multiplexers.get(chip, 0) > 0 or bool(clear)) for chip in (0, 1)]
            self.bad_multiplexers = {chip: times - 1 for chip, times in self.bad_multiplexers.items()}
        else:
            self._conversion, self._converted_flags = conversion, self._flags

    def attempt(self, conversion, started=False):
        if not started:
            self.start(conversion)
        commands, conversion = self._commands, self._conversion
        self.words = [{commands.SELF_TEST_1: 0x9555, commands.SELF_TEST_2: 0x6AAA}.get(conversion, 0)] * 2 * self.width
        if conversion == commands.AUXILIARY:
            self.words[5] = self.words[self.width + 5] = 30_000
        if conversion == commands.STATUS:
            self.words[0] = self.words[self.width] = 8000
            self.words[5], self.words[self.width + 5] = (flag | 0x1000 for flag in self._converted_flags)
        for word, value in self.wrong.get(conversion, {}).items():
            self.words[word] = value
        self.lost_reads -= 1
        return self.lost_reads < 0


class SelfTest:
    """The loop's part is played here. `verdicts` are those of the probes' rounds, and `log` has what happened."""

    def __init__(self):
        self.rig = rig = make_rig((4.0,) * 8)
        self.module, self.commands = rig.load("firmware.self_test"), rig.load("drivers.ltc6804")
        self.Fault, self.Wish, self.module.Probes = self.module.Fault, self.module.Wish, self._probes
        self.log, self.passed, self.verdicts, self.notes, self.rounds = [], [], [], [], []
        self.now_ms, self.on_wish, self._wire_scans, self.zeroed = 0, lambda: None, 0, {}
        self.shunts_proved = 1
        self.cells = cells = rig.cells
        cells.chain = self.monitors = Monitors(self.commands)
        cells.attempt, cells.first_cell = self.monitors.attempt, lambda chip: range(0, 8, 4)[chip]
        cells.read_temperatures = lambda: self.log.append("temperatures")
        cells.noise.restart = lambda depth: self.log.append(("average", depth))
        add_shunt(rig, "equalizer shunt")
        for shunt in rig.shunts:
            shunt.set_zero = lambda codes, shunt=shunt: self.zeroed.setdefault(shunt.name, codes) and not shunt.amps
        self.sampler = Part(due_ms=500, wire_tests=0, steady=True, test_wires=self._test_wires)
        self.interlocks = Part(max_v=4.2, foreign=0, cautious=False, doubt_profile=lambda: self.log.append("doubt"))
        self.outputs = Part(testing=False, proving_gate=False, quiet=True)
        self.job = Part(note=lambda *entry: self.notes.append(entry))

    def _test_wires(self, afresh=False):
        if afresh or not self._wire_scans:
            self._wire_scans = 3

    def _probes(self, controller, cells):
        assert (controller, cells) == (self, self.cells)

        def check(stride, again):
            assert not self.outputs.testing and (not self.rig.charger or self.rig.charger.ready)
            self.log.append("probes")
            self.rounds.append((stride, again, self.interlocks.max_v, self.interlocks.cautious))
            yield self.Wish(1, "self-test")
            code = self.verdicts and self.verdicts.pop(0)
            return self.Fault(code, None, "") if code else None

        return Part(check=check, passed=["probed"], shunts_proved=self.shunts_proved)

    def run(self, before_verdict=False):
        self.wishes = []
        steps = self.module.wires(self) if before_verdict else self.module.run(self, self.passed, self.job)
        for wish in filter(None, bounded(steps)):
            assert wish.phase == "self-test"
            self.wishes.append((wish.hold_ms, wish.stage, self.outputs.testing, self.outputs.proving_gate))
            self.now_ms += wish.hold_ms
            if self.sampler.due_ms == 0:
                self._scan()
            self.on_wish()
        return self

    def _scan(self):
        self.sampler.due_ms = 500
        self.log.append("scan")
        if self._wire_scans == 1:
            self.sampler.wire_tests += 1
            self.log.append("wires tested")
        self._wire_scans = max(0, self._wire_scans - 1)


def test_a_sound_rig_passes_every_check_in_order_and_is_left_off():
    rig = SelfTest().run()
    assert rig.passed == SOUND
    assert rig.log == ["temperatures", "scan", "doubt", "scan", "scan", "scan", "wires tested", "probes"]
    assert rig.rounds == [(2, False, 4.2, True)]  # Every other row, with caution: no resistance is known yet.
    assert not (rig.outputs.testing or rig.outputs.proving_gate or rig.interlocks.cautious or rig.notes)


def test_a_rig_with_no_monitor_and_no_shunt_claims_nothing_for_them():
    rig = SelfTest()
    rig.rig.cells, rig.rig.shunts = None, []
    assert rig.run().passed == [SOUND[4]]


def test_nothing_is_tried_while_a_fault_is_being_debounced():
    rig = SelfTest()
    rig.on_wish = lambda: setattr(rig.rig.alarms, "suspect", rig.now_ms < 1000 and "doubt" not in rig.log)
    rig.interlocks.doubt_profile = lambda: rig.log.extend(["doubt", rig.now_ms])
    assert rig.run().log[3] == 1000


@pytest.mark.parametrize("conversion", ["SELF_TEST_1", "SELF_TEST_2"])
@pytest.mark.parametrize(("word", "cell"), [(0, 0), (11, 0), (23, 4)])
def test_one_wrong_word_of_a_test_pattern_fails_its_monitor(conversion, word, cell):
    rig = SelfTest()
    rig.monitors.wrong[getattr(rig.commands, conversion)] = {word: 0x9554}
    assert (fault_of(rig.run), rig.passed) == (("monitor-test", cell, "the converter's test pattern is wrong"), [])


@pytest.mark.parametrize("chip", [0, 1])
@pytest.mark.parametrize(("counts", "sound"), [(29_800, False), (29_801, True), (30_199, True), (30_200, False)])
def test_the_second_reference_must_be_within_20_mv_of_3_v(chip, counts, sound):
    rig = SelfTest()
    rig.monitors.wrong[rig.commands.AUXILIARY] = {12 * chip + 5: counts}
    assert fault_of(rig.run) == (None if sound else ("monitor-test", 4 * chip, "the second reference is off"))


@pytest.mark.parametrize("chip", [0, 1])
def test_a_multiplexer_has_three_tries_to_pass_its_diagnosis(chip):
    for times, fault in ((2, None), (3, ("monitor-test", None, "a multiplexer fails its diagnosis"))):
        rig = SelfTest()
        rig.monitors.bad_multiplexers[chip] = times
        assert fault_of(rig.run) == fault


def test_a_diagnosis_that_never_arrives_cannot_pass_on_an_old_flag():
    rig = SelfTest()
    start = rig.monitors.start
    rig.monitors.start = lambda conversion, clear=True: conversion == rig.commands.DIAGNOSE or start(conversion, clear)
    assert code_of(rig.run) == "monitor-test"


@pytest.mark.parametrize(("lost", "fault"), [(2, None), (3, ("monitor-lost", 4, ""))])
def test_a_monitor_has_three_tries_to_answer(lost, fault):
    rig = SelfTest()
    rig.monitors.lost_reads, rig.cells.lost_cell = lost, 4
    assert (fault_of(rig.run), rig.cells.lost_cell) == (fault, fault and 4)


@pytest.mark.parametrize("witness", ["monitors", "pack shunt"])
@pytest.mark.parametrize(("stack_v", "sound"), [(31.02, False), (31.06, True), (32.94, True), (32.98, False)])
def test_the_cells_must_add_up_to_the_stack_within_3_percent(witness, stack_v, sound):
    rig = SelfTest()
    if witness == "monitors":
        rig.monitors.wrong[rig.commands.STATUS], rig.rig.pack_shunt = {12: round((stack_v - 16) * 500)}, None
    else:
        rig.rig.pack_shunt.volts = stack_v
    assert fault_of(rig.run) == (None if sound else ("stack-voltage", None, f"32.00 V against {stack_v:.2f} V"))


@pytest.mark.parametrize(("supply_v", "state"), [(11.0, "running"), (10.9, "running"), (10.9, "busy")])
def test_a_monitor_under_11_v_draws_a_warning_but_not_in_the_record_of_a_job_that_has_ended(supply_v, state):
    rig = SelfTest()
    rig.job = rig.job if state == "running" else None
    rig.monitors.wrong[rig.commands.STATUS] = {0: round((32 - supply_v) * 500), 12: round(supply_v * 500)}
    low = supply_v < 11
    assert rig.run().passed[2] == SOUND[2] + ", but a monitor has only 10.9 V of the 11 V that it needs" * low
    assert rig.notes == [("warnings", "monitor-supply", None, "10.9 V")] * (low and state == "running")


def test_each_zero_is_taken_from_twelve_separate_results():
    rig = SelfTest().run()
    assert rig.zeroed == dict.fromkeys(("pack shunt", "equalizer shunt"), list(range(1, 13)))
    assert [wish[0] for wish in rig.wishes].count(25) == 12


@pytest.mark.parametrize(
    ("shunt", "reading", "fault"),
    [
        (0, {"fresh": False}, ("shunt-lost", None, "pack shunt")),
        (1, {"fresh": False}, ("shunt-lost", None, "equalizer shunt")),
        (1, {"amps": 0.2}, ("shunt-stuck", None, "the equalizer shunt reads 0.200 A with everything off")),
    ],
)
def test_every_shunt_must_answer_and_read_zero(shunt, reading, fault):
    rig = SelfTest()
    vars(rig.rig.shunts[shunt]).update(reading)
    assert fault_of(rig.run) == fault


def test_a_current_at_the_pack_shunt_is_a_load_and_is_reported():
    rig = SelfTest()
    rig.rig.pack_shunt.amps = -0.5
    assert "A load of -0.500 A is on the pack, so its shunt keeps the zero it had" in rig.run().passed


def test_the_enable_line_is_raised_and_lowered_and_only_once_the_supply_is_identified():
    rig = SelfTest()
    charger = add_charger(rig.rig)
    charger.ready, charger.proved = False, "identified"

    def identify():
        assert charger.ready or not rig.outputs.proving_gate
        charger.ready = rig.now_ms > 2000

    rig.on_wish = identify
    assert rig.run().passed == [*SOUND[:4], "identified", *SOUND[4:]]
    raised = rig.wishes.index((30, None, False, True))
    assert rig.wishes[raised + 1] == (30, None, False, False)


def test_the_equalizers_trials_come_after_the_probes_and_go_through_the_interlocks():
    rig = SelfTest()
    rig.rig.equalizer.self_test = lambda: iter([7, "relays", rig.Wish(8, "self-test", stage="trial"), 9])
    assert rig.run().passed[-2:] == ["relays", "probed"]
    steps = [wish[:3] for wish in rig.wishes if wish[0] in (1, 7, 8, 9)]
    assert steps == [(7, None, True), (1, None, False), (8, "trial", False), (9, None, True)]


@pytest.mark.parametrize(
    ("verdicts", "code", "rounds"),
    [
        (["bad-lead"], None, 2),
        (["bad-lead", "bad-lead"], "bad-lead", 2),
        (["bleed-open", "bleed-stuck"], "bleed-stuck", 2),
        (["bad-lead", "shunt-value"], None, 3),
        (["shunt-reversed"], None, 2),
        (["bad-lead", "shunt-value", "bleed-open"], "bleed-open", 3),
    ],
)
def test_a_probes_verdict_stands_if_it_is_repeated_or_no_round_of_three_is_clean(verdicts, code, rounds):
    rig = SelfTest()
    rig.verdicts = list(verdicts)
    assert (code_of(rig.run), "probed" in rig.passed) == (code, not code)
    assert [again for _, again, _, _ in rig.rounds] == [False] + [True] * (rounds - 1)


@pytest.mark.parametrize(
    ("verdicts", "code"),
    [
        (["shunt-reversed"], "shunt-reversed"),
        (["shunt-reversed", "bad-lead"], "shunt-reversed"),
        (["shunt-reversed", "charger-lost", "charger-lost"], "charger-lost"),
        (["shunt-stuck"], None),
    ],
)
def test_a_round_that_has_no_room_to_try_the_shunts_does_not_clear_a_reversed_one(verdicts, code):
    rig = SelfTest()
    rig.verdicts, rig.shunts_proved = list(verdicts), 0
    assert code_of(rig.run) == code


@pytest.mark.parametrize(("foreign", "exact", "max_v"), [(1, True, 4.15), (1, False, 4), (0, True, 4), (-1, True, 4)])
def test_lfps_ceiling_is_lifted_only_for_the_probes_cautious_pulses(foreign, exact, max_v):
    rig = SelfTest()
    rig.interlocks.foreign, rig.interlocks.max_v, rig.rig.equalizer.exact = foreign, 4.0, exact
    assert (rig.run().rounds[0][2], rig.interlocks.max_v) == (near(max_v), 4.0)


def test_before_a_verdict_the_wires_are_tested_afresh_and_probed():
    rig = SelfTest()
    rig._wire_scans = 1  # This test began too early to count.
    assert rig.run(before_verdict=True).log == ["scan", "scan", "scan", "wires tested", "probes"]
    assert rig.rounds[0][0] == 5


def test_a_wire_test_that_a_lost_frame_ends_is_begun_again():
    rig = SelfTest()
    rig.on_wish = lambda: len(rig.wishes) == 1 and setattr(rig, "_wire_scans", 0)
    assert "wires tested" in rig.run(before_verdict=True).log


def test_the_probes_wait_for_a_debounce_and_for_the_supply_and_end_with_everything_off():
    rig = SelfTest()
    charger = add_charger(rig.rig)

    def loop():
        assert rig.now_ms >= 2000 or not rig.rounds
        rig.rig.alarms.suspect, charger.ready, rig.outputs.quiet = rig.now_ms < 500, rig.now_ms >= 2000, False
        rig.outputs.quiet = rig.now_ms > 3000

    rig.on_wish = loop
    assert rig.run(before_verdict=True).outputs.quiet


@pytest.mark.parametrize("before_verdict", [False, True])
def test_noise_is_averaged_away_before_a_job_relies_on_the_cells(before_verdict):
    rig = SelfTest()
    rig.cells.noise.rms = 300
    rig.on_wish = lambda: setattr(rig.sampler, "steady", rig.log.count("scan") >= 20)
    assert rig.run(before_verdict).log.count("scan") == 20 and ("average", 4096) in rig.log


def test_noise_that_three_minutes_cannot_average_away_is_a_fault():
    rig = SelfTest()
    rig.cells.noise.rms, rig.sampler.steady = 300, False
    assert fault_of(rig.run) == ("monitor-test", None, "30 mV of noise with everything off")
    assert 160_000 < rig.now_ms < 180_000


@pytest.mark.parametrize("symptom", ["silence", "reference", "stack"])
def test_a_monitor_of_another_kind_is_named_instead_of_its_symptom(symptom):
    rig = SelfTest()
    rig.cells.misfit, rig.monitors.lost_reads = "it has more inputs", 3 * (symptom == "silence")
    rig.monitors.wrong[rig.commands.AUXILIARY if symptom == "reference" else rig.commands.STATUS] = {0: 0, 5: 0}
    assert fault_of(rig.run) == ("monitor-test", 0, "it has more inputs")


@pytest.mark.parametrize(("steps", "low"), [(5334, False), (5333, True)])
def test_a_larger_monitor_counts_its_stack_in_3_mv_and_needs_16_v(steps, low):
    rig = SelfTest()
    rig.monitors.width = 15
    rig.monitors.wrong[rig.commands.STATUS] = {0: 5334, 15: steps}
    assert rig.run().passed[2] == SOUND[2] + ", but a monitor has only 16.0 V of the 16 V that it needs" * low


@pytest.mark.parametrize(("free_bytes", "probed"), [(15_001, True), (15_000, False)])
def test_the_probes_before_a_verdict_are_left_out_only_if_the_heap_has_no_room(free_bytes, probed):
    rig, freed = SelfTest(), []
    rig.module.gc = Part(collect=lambda: freed.append(free_bytes), mem_free=lambda: sum(freed))
    log = rig.run(before_verdict=True).log
    assert ("wires tested" in log, "probes" in log) == (True, probed)
