import json
import random
from pathlib import Path

import pytest

from firmware.estimation.profile import Profile
from firmware.planning.smsc import centre, equivalent_ohm, next_pair
from firmware.planning.smsc_scan import Gaps, Scan, least_slope, sure_spread_v
from host_tools.rigs import finish
from sim_hal.circuits.flying_capacitor import FlyingCapacitor

NCA = Profile(json.loads((Path(__file__).parents[3] / "boards/cells/nca.json").read_text()))


def path_ohm(first_ohm, second_ohm):
    return FlyingCapacitor(2200e-6, 1e-4, 45e-6, first_ohm, 45e-6, second_ohm).equivalent_ohm


def test_the_equivalent_resistance_gives_the_corrected_current_of_the_papers_bench_test():
    assert 0.32 / equivalent_ohm(1000e-6, 10_000, 0.45, 0.45) == pytest.approx(0.160, abs=0.0005)


@pytest.mark.parametrize("cells", [2, 3, 6, 24])
def test_a_scan_visits_each_of_its_pairs_once(cells):
    for homes, count in ((1, cells - 1), (cells - 1, cells * (cells - 1) // 2)):
        scan, seen = Scan(cells, homes), set()
        while scan.done < scan.count:
            seen.add(scan.pair)
            scan.record(0.0, 0.0, scan.pair[0] - scan.pair[1])
        assert len(seen) == count and all(0 <= a < b < cells for a, b in seen)
        assert scan.best == (cells - 1, 0)


@pytest.mark.parametrize("weak", range(4))
def test_a_cell_of_high_resistance_does_not_distort_the_gaps(weak):
    volts, ohms = [3.95, 4.10, 3.80, 4.05], [0.095 + 0.14 * (k == weak) for k in range(4)]
    scan, gaps = Scan(4, 1), Gaps(4, 1 / 0.45, 0.3)
    for k in range(1, 4):
        open_a = (volts[0] - volts[k]) / path_ohm(ohms[0], ohms[k])
        scan.record((volts[0] - volts[k]) / path_ohm(ohms[0] + 0.5, ohms[k] + 0.5), open_a, open_a)
    gaps.take(scan)
    assert gaps.volts == pytest.approx([each - volts[0] for each in volts], abs=0.001)


def test_an_extreme_cell_is_spent_on_the_mildest_of_the_other_side():
    levels = [0.97, 0.83, 0.79, 0.72, 0.75, 0.67]
    assert next_pair(levels, [100.0] * 6, levels, (0.78, 0.80), 0.0) == (0, 4, pytest.approx(3.0))


def test_no_pair_is_chosen_against_the_voltages():
    assert next_pair([0.52, 0.48], [1.0, 1.0], [3.650, 3.651], (0.495, 0.505), 0.001) is None


@pytest.mark.parametrize("seed", range(30))
def test_whole_moves_reach_the_band_and_take_no_cell_past_it(seed):
    chance = random.Random(seed)
    count = chance.randint(2, 24)
    levels, sizes = [chance.uniform(0.2, 0.9) for _ in range(count)], [chance.uniform(1, 3) for _ in range(count)]
    middle = finish(centre(levels, sizes, 0.01))
    for _ in range(count):
        if found := next_pair(levels, sizes, levels, (middle - 0.01, middle + 0.01), 0.0):
            giver, taker, charge = found
            levels[giver] -= charge / sizes[giver]
            levels[taker] += charge / sizes[taker]
            assert levels[giver] >= middle + 0.01 - 1e-9 and levels[taker] <= middle - 0.01 + 1e-9
    assert max(levels) - min(levels) < 0.023


@pytest.mark.parametrize("soc", [0.1, 0.25, 0.4, 0.6, 0.79, 0.93])
@pytest.mark.parametrize("spread", [0.02, 0.05])
def test_a_spread_just_too_large_is_never_proved_even_with_hysteresis_against_it(soc, spread):
    high_v, low_v = NCA.ocv(soc + spread * 1.01) - 0.006, NCA.ocv(soc) + 0.006
    gap_v = abs(high_v - low_v)
    for mean_v in (None, high_v, low_v):
        assert gap_v > sure_spread_v(NCA, least_slope(NCA, mean_v, gap_v), spread)
