import unittest

from boards.describe import describe
from tests.on_bench import OnBench


class TestShunts(unittest.TestCase):
    def test_both_chips_read_both_directions_and_the_bus(self):
        for chip in ("ina226", "ina228"):
            with OnBench([50] * 20, sections={"pack_shunt": {"chip": chip}}) as board:
                shunt = board.builder().shunt("pack shunt", board.bench.description["pack_shunt"])
                shunt.read()
                for amps in (0.9, -0.9, 0.01):
                    board.bench.set_load(amps)
                    board.wait(0.025)
                    shunt.read()
                    self.assertAlmostEqual(shunt.amps, amps, delta=0.006 * abs(amps) + 0.001)
                self.assertAlmostEqual(shunt.bus_v(), sum(board.bench.terminal_v()), delta=0.3)

    def test_the_alert_latches_until_it_is_read(self):
        for chip in ("ina226", "ina228"):
            with OnBench(sections={"pack_shunt": {"chip": chip}}) as board:
                shunt = board.builder().shunt("pack shunt", board.bench.description["pack_shunt"])
                shunt.read()
                for amps in (-1.1 * shunt.limit_a, 0.0):
                    board.bench.set_load(amps)
                    board.wait(0.005)
                self.assertTrue(board.bench.pack_shunt.alert)
                self.assertEqual([shunt.take_alert(), shunt.take_alert()], [True, False])

    def test_the_wrong_chip_is_refused(self):
        with OnBench() as board:
            builder = board.builder()
            shunt = builder.shunt("pack shunt", dict(board.bench.description["pack_shunt"], chip="ina226"))
            shunt.read()
            self.assertFalse(shunt.fresh)
            self.assertIn("shunt-lost", builder.rig.alarms.flagged)


def matrix_of(board):
    rows = board.bench.pack.count
    return board.load("drivers.relay_matrix").RelayMatrix(board.builder().relays(rows + 5), rows)


def closed(board):
    return [relay for relay, state in enumerate(board.bench.circuit.relays.closed) if state]


class TestRelayMatrix(unittest.TestCase):
    def check_every_pair(self, board):
        matrix, rows = matrix_of(board), board.bench.pack.count
        for first in range(rows):
            for second in range(rows):
                for row in (first, second):
                    board.follow(matrix.select(row))
                    polarity = [rows + 2, rows + 3] if row % 2 else [rows + 1, rows + 4]
                    self.assertEqual(closed(board), [row, row + 1] + polarity)
        self.assertEqual(board.violations(), [])

    def test_goes_from_any_cell_to_any_other_on_shift_registers(self):
        with OnBench([50] * 7) as board:
            self.check_every_pair(board)

    def test_goes_from_any_cell_to_any_other_on_plain_pins(self):
        free = "X1 X2 X3 X4 X5 X6 X7 X8 X11 X12 X18 X19 X20 X21 X22 Y1 Y2 Y3 Y4 Y5 Y6 Y7 Y8 Y9 Y10 Y11 Y12"
        sections = {"charger": {"kind": "none"}}
        taken = describe("forward", "pyboard", sections)["pins"]
        free = [pin for pin in free.split() if all(pin != taken[role] or "relay" in role for role in taken)]
        pins = {"relay_%s_%d" % (part, relay): free.pop() for part in ("coil", "sense") for relay in range(7)}
        with OnBench([50] * 2, board="pyboard", sections=dict(sections, relays={"drive": "gpio"}, pins=pins)) as board:
            self.check_every_pair(board)

    def test_what_the_registers_hold_at_power_up_moves_nothing(self):
        for seed in range(5):
            with OnBench(seed=seed) as board:
                board.boot()
                board.wait(0.1)
                self.assertEqual(board.bench.witness.relay_operations, 0)

    def test_nothing_closes_beside_a_welded_contact(self):
        with OnBench() as board:
            matrix = matrix_of(board)
            board.follow(matrix.select(0))
            board.bench.circuit.relays.weld(0)
            with self.assertRaises(board.load("drivers.relay_matrix").RelayError) as caught:
                board.follow(matrix.select(2))
            self.assertEqual((caught.exception.args, closed(board)), ((0, True), [0]))


class TestForwardConverter(unittest.TestCase):
    def test_starts_softly_and_settles_in_both_directions(self):
        for amps in (1.5, -1.5, 0.2):
            with OnBench() as board:
                board.boot()
                board.wish(stage=(1, amps))
                board.run(1.5)
                self.assertAlmostEqual(board.bench.cell_a[1], amps, delta=0.03)
                self.assertLess(board.bench.max_cell_a, abs(amps) * 1.1 + 0.05)

    def test_the_integrator_does_not_wind_up(self):
        class Pwm:
            def duty(self, share):
                self.share = share

        with OnBench() as board:
            module, pwm = board.load("drivers.forward_converter"), Pwm()
            converter = module.ForwardConverter(pwm, lambda level: None, 6.6, 0.45, 1.5)
            converter.start(3.7, 74.0)
            for _ in range(500):
                converter.regulate(1.5, 0.0)
            self.assertEqual(pwm.share, module.MAX_DUTY)
            converter.regulate(1.5, 2.0)
            self.assertLess(pwm.share, module.MAX_DUTY)

    def test_will_not_start_where_no_duty_is_safe(self):
        with OnBench() as board:
            converter = board.load("drivers.forward_converter").ForwardConverter(None, None, 6.6, 0.45, 1.5)
            self.assertRaises(ValueError, converter.start, 4.2, 50.0)


class TestChargers(unittest.TestCase):
    def test_each_kind_charges_discharges_and_stops(self):
        for settings in ({"dialect": "ea"}, {"dialect": "itech"}, {"kind": "lines"}):
            for amps in (1.0, -1.0):
                with OnBench(sections={"charger": settings}) as board:
                    controller = board.boot()
                    board.wish(charger_a=amps)
                    board.run(6)
                    self.assertAlmostEqual(board.bench.charger_a, amps, delta=0.011)
                    controller.stop()
                    self.assertEqual((board.bench.charger_a, controller.fault), (0, None))

    def test_the_supply_stops_by_itself_when_the_board_falls_silent(self):
        for dialect in ("ea", "itech"):
            with OnBench(sections={"charger": {"dialect": dialect}}) as board:
                board.boot()
                board.wish(charger_a=1.0)
                board.run(2)
                self.assertGreater(board.bench.charger.wanted_a(0), 0.9)
                board.wait(3.1)
                self.assertEqual(board.bench.charger.wanted_a(0), 0)

    def test_the_wrong_dialect_is_a_fault(self):
        with OnBench() as board:
            board.bench.charger._ea = True
            controller = board.boot()
            controller.selftest()
            board.run(15, lambda: not controller.task)
            self.assertEqual(controller.fault[0], "charger-lost")
