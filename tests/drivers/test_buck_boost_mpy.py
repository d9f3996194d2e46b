"""The gate driver on the simulated pins of both boards, and the circuit's answer to pins that it never sets."""

import unittest

from tests.on_bench import OnBench

ROLES = ("stage_1_lower_pwm", "stage_1_upper_pwm")


def rig(board="pico"):
    return OnBench((50, 50), "buck-boost", "lfp", board)


def gates_of(board):
    """With the enable line on."""
    builder = board.builder()
    gates = [builder.port.Pwm(builder.pins[role], 2000) for role in ROLES]
    builder.output("enable", 1)
    builder.output("heartbeat", 1)
    return gates


def driver_of(board):
    return board.load("drivers.buck_boost").BuckBoost(gates_of(board), 2000, 0.55)


def duties(board):
    return [round(board.bench.mcu.duty(board.bench.pin(role)), 3) for role in ROLES]


class TestDriver(unittest.TestCase):
    def test_the_sign_chooses_the_switch_and_the_way_that_charge_goes(self):
        for name in ("pico", "pyboard"):
            with rig(name) as board:
                driver, bench = driver_of(board), board.bench
                for duty, pins in ((0.4, [0.4, 0]), (-0.5, [0, 0.5]), (-0.2, [0, 0.2]), (0.3, [0.3, 0])):
                    driver.set(0, duty)
                    self.assertEqual(duties(board), pins)
                    self.assertLess(bench.cell_a[0] * duty, 0)
                    self.assertGreater(bench.cell_a[1] * duty, 0)
                driver.off()
                self.assertEqual((duties(board), bench.mcu.waves, bench.powered), ([0, 0], {}, False))
                self.assertEqual(board.violations(), [])

    def test_a_whole_period_passes_between_one_switch_and_the_other(self):
        with rig() as board:
            driver, bench, changes = driver_of(board), board.bench, []
            driver.set(0, 0.5)
            for role in ROLES:
                bench.mcu.watch(bench.pin(role), lambda: changes.append((bench.clock.now_us, duties(board))))
            driver.set(0, -0.5)
            self.assertEqual([changes[0][1], changes[-1][1]], [[0, 0], [0, 0.5]])
            self.assertGreaterEqual(changes[-1][0] - changes[0][0], 500)

    def test_no_duty_passes_the_rated_one(self):
        with rig() as board:
            driver = driver_of(board)
            for duty, pins in ((0.9, [0.55, 0]), (float("nan"), [0, 0]), (-float("inf"), [0, 0.55]), (0.0, [0, 0])):
                driver.set(0, duty)
                self.assertEqual(duties(board), pins)


class TestCircuit(unittest.TestCase):
    def test_both_gates_at_once_are_a_violation(self):
        with rig() as board:
            for gate in gates_of(board):
                self.assertEqual(board.violations(), [])
                gate.duty(0.2)
            self.assertEqual(board.violations(), ["shoot-through"])

    def test_an_inductor_that_never_empties_is_recorded(self):
        with rig() as board:
            gate = gates_of(board)[0]
            for duty, continuous in ((0.5, False), (0.7, True)):
                gate.duty(duty)
                self.assertEqual(board.bench.circuit.truth()["continuous_mode"], continuous)

    def test_nothing_flows_while_the_enable_line_is_low(self):
        with rig() as board:
            gates_of(board)[0].duty(0.5)
            self.assertTrue(board.bench.powered)
            board.wait(1.3)
            self.assertEqual(board.bench.cell_a, {})
