"""The Ćuk chain's driver and equalizer on the simulated bench, given orders by hand."""

import unittest

from tests.on_bench import OnBench


class Chain(OnBench):
    """Three cells and two links, with a task that repeats the last order."""

    def __init__(self, socs_pct=(60, 50, 55), **settings):
        super().__init__(socs_pct, "cuk", **settings)
        self.circuit = self.bench.circuit

    def order(self, *duties):
        self._order = self.load("firmware.planning.stages").Order(list(duties))
        if not self.controller:
            self.boot().run(self._task())

    def _task(self):
        while True:
            yield self.load("firmware.wish").Wish(500, stage=self._order)

    def self_test(self):
        self.boot().selftest()
        self.run(20, lambda: not self.controller.task)


class Relays(unittest.TestCase):
    def test_a_link_runs_each_way_and_turns_round_without_current(self):
        for board in ("pico", "pyboard"):
            with Chain(board=board) as chain:
                chain.order(0.3, 0.0)
                chain.run(2)
                self.assertTrue(-0.37 < chain.circuit.lower_a[0] < -0.31 < 0.25 < chain.circuit.upper_a[0])
                self.assertEqual(chain.circuit.relays.closed, [True, False, False, False])
                chain.order(-0.3, 0.0)
                chain.run(2)
                self.assertTrue(chain.circuit.upper_a[0] < -0.3 < 0.25 < chain.circuit.lower_a[0])
                self.assertEqual((chain.violations(), chain.controller.fault), ([], None))

    def test_orders_that_flip_every_few_seconds_move_the_direction_relay_once_a_minute(self):
        with Chain() as chain:
            for step in range(50):
                chain.order(0.3 if step % 2 else -0.3, 0.0)
                chain.run(3)
            moves_s = chain.circuit.truth()["direction_moves_s"][0]
            self.assertEqual(len(moves_s), 3)
            self.assertTrue(min(moves_s[1] - moves_s[0], moves_s[2] - moves_s[1]) > 59.9)
            self.assertEqual(chain.violations(), [])

    def test_an_idle_link_is_cut_off_while_the_other_runs(self):
        with Chain() as chain:
            chain.order(0.2, -0.2)
            chain.run(2)
            chain.order(0.2, 0.0)
            chain.run(25)
            self.assertTrue(chain.circuit.relays.closed[2])
            chain.run(8)
            self.assertEqual(chain.circuit.relays.closed, [True, False, False, True])
            self.assertTrue(chain.circuit.powered)

    def test_the_driver_refuses_a_gate_on_a_loose_link_and_a_relay_on_a_running_one(self):
        with Chain() as chain:
            chain.order(0.2, 0.0)
            chain.run(2)
            driver = chain.controller.rig.equalizer._driver
            for link, duty in ((1, 0.2), (0, -0.2), (0, 0.46), (0, float("nan"))):
                self.assertRaises(ValueError, driver.set, link, duty)
            self.assertRaises(ValueError, driver.turn, 0, -1)

    def test_the_witness_sees_a_relay_that_does_move_under_current(self):
        with Chain() as chain:
            chain.order(0.3, 0.0)
            chain.run(2)
            chain.controller.rig.equalizer._driver._relays.drive(0b11)
            chain.wait(0.05)
            self.assertEqual(chain.violations(), ["switched-under-load"])


class Limits(unittest.TestCase):
    def test_no_order_takes_a_cell_past_its_current_limit_or_a_link_past_its_duty(self):
        for seed in range(4):
            with Chain(seed=seed) as chain:
                chain.order(0.9, -0.9)
                chain.run(5)
                truth = chain.circuit.truth()
                self.assertTrue(0.48 < truth["max_charge_a"] <= 0.5, truth)
                self.assertTrue(truth["max_duty"] <= 0.45)

    def test_the_guard_stops_the_links_when_the_load_steps_and_they_go_on_with_less(self):
        with Chain(load=[(0, -0.5), (4.2, 0.3)]) as chain:
            chain.order(0.45, -0.45)
            chain.run(4)
            self.assertTrue(chain.bench.cell_a[1] > 0.9)
            chain.run(4)
            truth = chain.circuit.truth()
            self.assertTrue(truth["peak_charge_a"] > 1.2 and truth["max_charge_a"] <= 0.5, truth)
            self.assertTrue(0.13 < chain.bench.cell_a[1] < 0.2)
            self.assertEqual((chain.violations(), chain.controller.fault), ([], None))

    def test_the_charge_counted_is_the_charge_moved(self):
        with Chain(ideal=True) as chain:
            before = list(chain.bench.pack.soc)
            for duties in ((0.4, 0.2), (0.1, 0.45), (0.0, 0.0)):
                chain.order(*duties)
                chain.run(10)
            for cell, soc in enumerate(chain.bench.pack.soc):
                counted_as = chain.controller.sampler.ledger.total(cell) / 1e9
                self.assertAlmostEqual(counted_as, (soc - before[cell]) * 3 * 3600, delta=0.02)

    def test_the_console_can_charge_or_discharge_any_cell(self):
        for row, amps in ((0, 0.3), (1, -0.4), (2, 0.2)):
            with Chain(ideal=True) as chain:
                chain.order(0.0, 0.0)
                chain.run(1)
                chain.order(*chain.controller.rig.equalizer.by_hand(row, amps).duties)
                chain.run(2)
                self.assertAlmostEqual(chain.bench.cell_a[row], amps, delta=0.01)


class SelfTest(unittest.TestCase):
    def test_a_sound_rig_passes_and_is_left_cut_off(self):
        with Chain() as chain:
            chain.self_test()
            self.assertTrue(chain.controller.tested)
            self.assertIn(
                "Each of the 2 switches gives its current through both of its shunts", chain.controller.passed
            )
            self.assertEqual(chain.circuit.relays.closed, [False] * 4)

    def test_it_names_each_relay_that_is_welded_or_dead(self):
        for relay in range(4):
            for code in ("relay-welded", "relay-open"):
                with Chain() as chain:
                    relays = chain.circuit.relays
                    (relays.weld if code == "relay-welded" else relays.fail_open)(relay)
                    chain.self_test()
                    name = "the %s relay of link %d" % (("cut-off", "direction")[relay % 2], relay // 2 + 1)
                    self.assertEqual(chain.controller.fault, [code, relay // 2 + 1, name])
                    self.assertEqual(chain.violations(), [])

    def test_it_finds_a_dead_link_and_shunts_at_each_others_address(self):
        with Chain() as chain:
            currents = chain.circuit.currents
            chain.circuit.currents = lambda k, *rest: (0.0, 0.0) if k else currents(k, *rest)
            chain.self_test()
            self.assertEqual(chain.controller.fault[:2], ["converter-lost", 2])
        with Chain() as chain:
            chips = chain.bench.mcu.i2c
            chips[0x42], chips[0x43] = chips[0x43], chips[0x42]
            chain.self_test()
            self.assertEqual(chain.controller.fault[:2], ["converter-lost", 1])

    def test_it_fails_without_the_load_guard(self):
        with Chain() as chain:
            chain.circuit.guard.lost = True
            chain.self_test()
            self.assertEqual(chain.controller.fault, ["shunt-lost", None, "load guard"])
