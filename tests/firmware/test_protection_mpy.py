import unittest

from sim_hal import faults
from tests.on_bench import OnBench


def working(board):
    controller = board.boot()
    board.wish(stage=(1, -1.5), charger_a=1.0)
    board.run(3.2)
    assert board.bench.powered
    return controller


def seconds_to_safe(board, cause, limit_s=20):
    start_us = board.bench.clock.now_us
    cause()
    board.run(limit_s, lambda: board.controller.fault)
    board.bench.settle(1)
    assert not board.bench.powered and True not in board.bench.circuit.relays.closed
    return (board.bench.witness.powered_until_us - start_us) / 1e6


class TestReactionTimes(unittest.TestCase):
    def test_injected_faults(self):
        limits = {"estop": 0.02, "converter-short": 0.02, "charger-runaway": 0.02, "monitor-lost": 1, "shunt-lost": 1}
        for chip in ("ina228", "ina226"):
            for name, limit_s in limits.items():
                with OnBench(sections={"pack_shunt": {"chip": chip}, "equalizer_shunt": {"chip": chip}}) as board:
                    controller = working(board)
                    taken_s = seconds_to_safe(board, lambda name=name: faults.inject(board.bench, name, 2))
                    self.assertEqual((controller.fault[0], board.violations()), (name, []))
                    self.assertLess(taken_s, limit_s, name)

    def test_an_over_current_that_the_alert_does_not_face(self):
        with OnBench(sections={"pack_shunt": {"chip": "ina226"}, "equalizer_shunt": {"chip": "ina226"}}) as board:
            controller = working(board)
            board.bench.mcu.duty = lambda pin: 0.9
            self.assertLess(seconds_to_safe(board, board.bench.changed), 0.02)
            self.assertEqual(controller.fault[0], "converter-short")

    def test_a_stuck_shunt_cannot_wind_the_current_up(self):
        with OnBench(sections={"equalizer_shunt": {"chip": "ina226"}}) as board:
            working(board)
            faults.inject(board.bench, "shunt-stuck", 2)
            board.run(20)
            self.assertAlmostEqual(board.bench.cell_a[1], -1.5, delta=0.1)

    def test_a_voltage_fault(self):
        for soc, code in ((1.03, "over-voltage"), (-0.002, "under-voltage")):
            with OnBench() as board:
                controller = working(board)

                def jump(soc=soc):
                    board.bench.pack.soc[3] = soc

                self.assertLess(seconds_to_safe(board, jump), 1)
                self.assertEqual(controller.fault[:2], [code, 4])

    def test_a_hang(self):
        with OnBench() as board:
            working(board)
            board.wait(1.3)
            self.assertFalse(board.bench.powered)


class TestOpenWire(unittest.TestCase):
    def test_the_self_test_finds_every_tap(self):
        for tap in range(15):
            with OnBench([50] * 14) as board:
                board.bench.monitor.break_wire(tap)
                controller = board.boot()
                controller.selftest()
                board.run(10, lambda controller=controller: not controller.task)
                self.assertEqual(controller.fault[:2], ["open-wire", max(tap, 1)])
                self.assertEqual(board.bench.witness.relay_operations, 0)


class TestInterlocks(unittest.TestCase):
    def test_nothing_charges_a_frozen_pack_but_it_may_be_discharged(self):
        for what, flows in (({"charger_a": 1.0}, False), ({"stage": (0, -1.5)}, False), ({"charger_a": -1.0}, True)):
            with OnBench(ambient_c=-5.0) as board:
                controller = board.boot()
                board.wish(**what)
                board.run(5)
                self.assertEqual((board.bench.powered, board.violations()), (flows, []))
                self.assertIn("cold", controller.rig.alarms.events)

    def test_a_warm_pack_gets_half_the_current(self):
        with OnBench(ambient_c=48.0) as board:
            controller = working(board)
            self.assertAlmostEqual(board.bench.charger_a, 0.5, delta=0.02)
            self.assertAlmostEqual(board.bench.cell_a[1], -0.75, delta=0.03)
            self.assertEqual((controller.fault, list(controller.rig.alarms.events)), (None, ["warm"]))

    def test_currents_taper_at_both_ends(self):
        for soc, sign in ((97, 1), (3, -1)):
            for kind in ("scpi", "lines"):
                with OnBench([soc] * 4, sections={"charger": {"kind": kind}}) as board:
                    controller = board.boot()
                    board.wish(stage=(2, sign * 1.5), charger_a=sign * 1.0)
                    board.run(150)
                    self.assertEqual((controller.fault, board.violations()), (None, []))
                    self.assertTrue(board.bench.min_cell_v > 2.75 and board.bench.max_cell_v < 4.215)
                    self.assertGreater(sign * (100 * board.bench.pack.soc[2] - soc), 0.2)

    def test_the_sum_of_the_currents_keeps_to_the_cell_rating(self):
        with OnBench([30] * 8, sections={"charger": {"current_a": 2.5}, "equalizer": {"current_a": 3.0}}) as board:
            board.boot()
            board.wish(stage=(2, 3.0), charger_a=2.5)
            board.run(5)
            self.assertTrue(2.6 < board.bench.max_cell_a <= 3.0)

    def test_bleeding_keeps_to_the_heat_budget(self):
        with OnBench([50] * 6, "passive", sections={"monitor": {"bleed_watts": 1.2}}) as board:
            board.boot()
            board.wish(bleed=[0, 1, 2, 3])
            board.run(2)
            self.assertEqual(sorted(board.bench.monitor.bleed_a()), [0, 1])


class TestLatch(unittest.TestCase):
    def test_a_fault_outlives_a_reboot_and_its_cause_until_cleared(self):
        with OnBench() as board:
            working(board)
            seconds_to_safe(board, lambda: faults.inject(board.bench, "estop"))
            board.bench.enable.stopped = False
            controller = board.reset()
            self.assertEqual(controller.fault[0], "estop")
            self.assertRaises(ValueError, controller.start, {"target_pct": 50})
            self.assertRaises(ValueError, controller.selftest)
            controller.clear()
            controller = board.reset()
            controller.selftest()
            board.run(10, lambda: not controller.task)
            self.assertEqual((controller.fault, controller.tested), (None, True))
