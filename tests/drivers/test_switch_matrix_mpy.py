"""The phases, the matrix and the sampling on both simulated boards, and what the simulator says of misuse."""

import unittest

from tests.on_bench import OnBench

BOARDS = ("pico", "pyboard")


class Stage(OnBench):
    def __init__(self, board, settings=None, seed=0):
        super().__init__((90, 80, 70, 80), "smsc", board=board, sections={"equalizer": settings or {}}, seed=seed)

    def __enter__(self):
        super().__enter__()
        rig = self.boot().rig
        self.matrix, self.shunt = rig.equalizer._matrix, rig.equalizer._shunt
        self.phases, self.circuit = self.matrix._phases, self.bench.circuit
        rig.gate.beat()
        rig.gate.arm(True)
        return self

    def join(self, first, second):
        self.matrix.start(first, second)
        self.wait(0.02)
        self.matrix.limit(False)
        self.wait(0.002)


class TestSampling(unittest.TestCase):
    def test_the_mean_current_is_measured_in_both_directions(self):
        for board in BOARDS:
            for seed, settings in enumerate(({}, {"hz": 20_000}, {"hz": 5000, "duty": 0.4})):
                with Stage(board, settings, seed) as stage:
                    for pair in ((0, 2), (2, 0)):
                        stage.join(*pair)
                        true_a = stage.bench.cell_a[pair[1]]
                        self.assertTrue(abs(true_a) > 0.4)
                        self.assertTrue(abs(stage.shunt.mean_a(32) / true_a - 1) < 0.02)
                    self.assertEqual(stage.violations(), [])

    def test_the_offset_cancels_between_level_cells(self):
        with Stage("pico", seed=3) as stage:
            stage.join(1, 3)
            self.assertTrue(abs(stage.shunt.mean_a(64) - stage.bench.cell_a[3]) < 0.001)

    def test_an_adc_out_of_step_sees_an_alternating_current_that_averages_zero(self):
        with Stage("pico") as stage:
            stage.join(0, 2)
            volts = [stage.shunt._read() * 3.3 / 65536 for _ in range(1000)]
            self.assertTrue(max(volts) > 2.1 and min(volts) < 1.2)
            self.assertTrue(abs(sum(volts) / 1000 - 1.65) < 0.03)

    def test_phases_that_do_not_run_are_reported(self):
        with Stage("pico") as stage:
            self.assertRaises(stage.load("drivers.phase_shunt").PhaseError, stage.shunt.mean_a, 2)


class TestWitness(unittest.TestCase):
    def test_the_dead_time_follows_from_the_timers_registers(self):
        for board in BOARDS:
            with Stage(board) as stage:
                stage.join(0, 2)
                self.assertAlmostEqual(stage.circuit.timer.period_us, 100, 3)
                self.assertAlmostEqual(stage.circuit.least_dead_us, 5, 1)

    def test_too_much_duty_is_shoot_through(self):
        for board in BOARDS:
            for duty in (0.498, 0.55):
                with Stage(board) as stage:
                    stage.join(0, 2)
                    stage.phases.start(duty)
                    self.assertEqual(stage.violations(), ["shoot-through"])

    def test_a_wrong_polarity_is_shoot_through(self):
        for board, offset, value in (("pico", 0x00, 0b0011), ("pyboard", 0x18, 0x6060)):
            with Stage(board) as stage:
                stage.join(0, 2)
                stage.circuit.timer.write(offset, value)
                self.assertEqual(stage.violations(), ["shoot-through"])

    def test_a_change_of_pair_under_running_phases_is_shoot_through(self):
        with Stage("pico") as stage:
            stage.join(0, 2)
            stage.matrix._select(2, 4)
            self.assertEqual(stage.violations(), ["shoot-through"])

    def test_an_empty_capacitor_without_the_limiter_trips_the_drivers(self):
        with Stage("pico") as stage:
            stage.matrix.start(0, 2)
            self.assertFalse(stage.matrix.tripped())
            stage.matrix.limit(False)
            self.assertTrue(stage.matrix.tripped() and not stage.bench.powered)

    def test_nothing_flows_without_the_enable_line(self):
        with Stage("pico") as stage:
            stage.join(0, 2)
            stage.wait(1.5)
            self.assertEqual((stage.bench.powered, stage.bench.cell_a), (False, {}))
