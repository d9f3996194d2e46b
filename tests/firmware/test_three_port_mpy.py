import unittest

from tests.on_bench import OnBench

SOCS = (50, 54, 46, 50, 52)
# Charger current and stage, by the paper's modes.
WISHES = {
    "I": (1.3, (2, 1.3)),
    "I, taking": (2.6, (1, -2.6)),
    "II": (0.0, (3, 2.0, True)),
    "CC": (2.6, None),
    "IV": (0.0, (4, 2.6)),
    "V": (-2.6, None),
    "VI": (-2.6, (0, 2.6)),
}


def rig(socs=SOCS, **settings):
    return OnBench(socs, rig="three-port", **settings)


def hold(board, charger_a, stage, seconds=1.5):
    """Change the wish without stopping the loop."""
    if not board.controller.task:
        board.wish()
        board.run(0.1)
    board.controller.wish.charger_a, board.controller.wish.stage = charger_a, stage
    board.run(seconds)


class TestLoops(unittest.TestCase):
    def check_every_transition(self, **settings):
        with rig(**settings) as board:
            bench = board.bench
            board.boot()
            for before in sorted(WISHES):
                for name in sorted(WISHES):
                    hold(board, *WISHES[before], seconds=0.7)
                    charger_a, stage = WISHES[name]
                    hold(board, charger_a, stage)
                    self.assertEqual(list(bench.cell_a), [stage[0]] if stage else [])
                    if stage:
                        self.assertAlmostEqual(bench.cell_a[stage[0]], stage[1], delta=0.06)
                    if name == "IV":
                        self.assertEqual(bench.circuit.supply_w, 0)
                        self.assertLessEqual(bench.common_a, -2.6 / len(SOCS))
                    else:
                        self.assertAlmostEqual(bench.common_a, charger_a, delta=0.06)
            self.assertEqual((board.controller.fault, board.violations()), (None, []))
            self.assertLessEqual(bench.max_cell_a, 2.6 * 1.02)

    def test_every_mode_follows_every_other_on_the_pico(self):
        self.check_every_transition(seed=1)

    def test_every_mode_follows_every_other_on_the_pyboard(self):
        self.check_every_transition(seed=2, board="pyboard")

    def test_two_full_currents_share_the_rating_of_one_module(self):
        for sign in (1, -1):
            with rig(ideal=True) as board:
                board.boot()
                hold(board, sign * 2.6, (2, sign * 2.6))
                self.assertAlmostEqual(board.bench.common_a, sign * 1.3, delta=0.02)
                self.assertAlmostEqual(board.bench.cell_a[2], sign * 1.3, delta=0.02)

    def test_a_load_takes_its_share_of_the_rating(self):
        with rig(ideal=True) as board:
            board.boot()
            board.bench.set_load(-1.0)
            hold(board, -2.6, None)
            self.assertAlmostEqual(board.bench.common_a, -2.6, delta=0.03)

    def test_a_cold_pack_is_discharged_but_not_charged(self):
        with rig(ambient_c=-5.0) as board:
            board.boot()
            for charger_a, stage, flows_a in ((1.0, None, 0.0), (0.0, (1, 1.0), 0.0), (-1.0, None, -1.0)):
                hold(board, charger_a, stage, 3)
                self.assertAlmostEqual(board.bench.common_a, flows_a, delta=0.03)
            self.assertEqual(board.violations(), [])


class TestSelfTest(unittest.TestCase):
    def outcome(self, board):
        controller = board.boot()
        controller.selftest()
        board.run(30, lambda: not controller.task)
        return controller.fault and controller.fault[0]

    def test_a_sound_rig_passes_and_keeps_its_charge(self):
        with rig() as board:
            self.assertIsNone(self.outcome(board))
            self.assertIn("The ports give their current", board.controller.passed)
            for soc, before in zip(board.bench.pack.row_soc_pct(), SOCS):
                self.assertAlmostEqual(soc, before, delta=0.003)

    def test_without_the_bus_it_passes_and_says_so(self):
        with rig() as board:
            board.bench.charger.lost = True
            self.assertIsNone(self.outcome(board))
            self.assertIn("The DC bus is down, so the rig can only balance", board.controller.passed)

    def test_a_wrong_transformer_is_found(self):
        with rig() as board:
            board.bench.circuit._henry[2] *= 20
            self.assertEqual(self.outcome(board), "converter-lost")
            self.assertEqual(board.violations(), [])


class TestWitness(unittest.TestCase):
    def test_a_bridge_that_runs_without_its_wave_is_a_violation(self):
        for name in ("pico", "pyboard"):
            with rig(board=name) as board:
                builder = board.builder()
                builder.rig.gate.arm(True)
                builder.rig.gate.beat()
                builder.output("pack_run", 1)
                self.assertEqual(board.violations(), ["shoot-through"])
