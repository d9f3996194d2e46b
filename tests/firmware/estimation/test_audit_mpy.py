import json
import unittest

from firmware.estimation.audit import Audit
from firmware.estimation.profile import Profile
from firmware.faults import Fault

with open("boards/cells/nca.json") as file:
    PROFILE = Profile(dict(json.load(file), r1_ohm=0, r2_ohm=0))


def watch(audit, amps, true_ah=10.0, leak_a=0.0, soc=0.7, steps=100):
    for _ in range(steps):
        soc += (amps - leak_a) * 30 / 3600 / true_ah
        audit.count(0, 30, amps * 30, 0.0)
        audit.check(0, soc - 0.004, soc + 0.004)


class TestAudit(unittest.TestCase):
    def test_a_leak_is_named_with_its_current(self):
        for amps in (0.0, 2.0, -2.0):
            audit = Audit(PROFILE, [10.0], 0.012)
            with self.assertRaisesRegex(Fault, "cell-leak"):
                watch(audit, amps, leak_a=1.0)
            self.assertAlmostEqual(audit.leaks_a[0], 1.0, delta=0.02)

    def test_a_small_cell_is_no_leak_when_only_its_label_was_given(self):
        audit = Audit(PROFILE, [10.0], 0.15)
        watch(audit, -3.0, true_ah=6.0)
        self.assertEqual(audit.leaks_a, {})

    def test_a_voltage_that_ignores_a_discharge_is_a_mismatch(self):
        with self.assertRaisesRegex(Fault, "cell-mismatch"):
            watch(Audit(PROFILE, [10.0], 0.012), -3.0, true_ah=1e6)

    def test_a_wild_reading_is_forgotten_but_a_lasting_one_is_not(self):
        audit = Audit(PROFILE, [10.0], 0.012)
        watch(audit, 0.0, steps=2)
        watch(audit, 0.0, soc=0.2, steps=1)
        watch(audit, 0.0, steps=2)
        with self.assertRaisesRegex(Fault, "cell-mismatch"):
            watch(audit, 0.0, soc=0.2, steps=3)
