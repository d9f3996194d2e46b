"""Random short jobs with one fault each, or none. A trial is fixed by its rig, its fault and its seed."""

import random
import tempfile
from dataclasses import dataclass
from pathlib import Path

from boards.describe import describe
from host_tools.simulate import simulate
from sim_hal import faults
from sim_hal.bench import Bench
from tests.jobs import case_for, true_miss, write_pack

SURVIVED = ("spi-noise", "power-cut")


@dataclass
class Trial:
    rig: str
    fault: str | None
    seed: int
    status: str
    codes: list
    felt: bool
    safe_after_s: float
    problems: list


def _small_pack(chance, cells, spread, soc=None):
    middle = soc or chance.uniform(25, 80)
    return middle, {
        "soc_pct": [round(middle + chance.uniform(-spread, spread), 2) for _ in range(cells)],
        "capacity_ah": [round(chance.uniform(2.6, 3.1), 2) for _ in range(cells)],
    }


def _forward(chance):
    middle, pack = _small_pack(chance, chance.choice((4, 5, 6, 8, 13)), 2.2)
    words = ["align", "--target", round(middle + chance.choice((-1, 1)) * chance.uniform(2, 4), 1)]
    chip = chance.choice(("ina228",) * 5 + ("ina226",))
    sections = {
        "charger": {"kind": chance.choice(("scpi", "scpi", "lines")), "dialect": chance.choice(("ea", "itech"))},
        "monitor": {"bleed_ohm": chance.choice((0.0, 33.0))},
        "pack_shunt": {"chip": chip},
        "equalizer_shunt": {"chip": chip},
    }
    return pack, words, sections


def _passive(chance):
    middle, pack = _small_pack(chance, chance.choice((4, 6, 13)), 0.8)
    return pack, ["align", "--target", round(middle + chance.choice((-3, 3)), 1)], {}


def _three_port(chance):
    modules = chance.choice((2, 3, 5))
    middle, pack = _small_pack(chance, modules, 2.2)
    pack["series"] = [chance.choice((2, 4, 7))] * modules
    words = ["align", "--target", round(middle + chance.choice((-1, 1)) * chance.uniform(3, 6), 1)]
    return pack, [*words, "--strategy", chance.choice(("optimal", "lowest-first"))], {}


def _buck_boost(chance):
    _, pack = _small_pack(chance, chance.choice((2, 3, 4, 5, 7)), 2.0)
    pack["soc_pct"][chance.randrange(len(pack["soc_pct"]))] += 7
    strategy = chance.choice(("optimal", "adaptive-fuzzy", "fuzzy", "mean-difference"))
    return pack, ["balance", "--strategy", strategy], {}


def _cuk(chance):
    _, pack = _small_pack(chance, chance.choice((2, 3, 4, 5, 8)), 2.0, chance.uniform(50, 80))
    pack["soc_pct"][chance.randrange(len(pack["soc_pct"]))] += 5
    pack["capacity_ah"] = [round(capacity / 3, 3) for capacity in pack["capacity_ah"]]
    return pack, ["balance", "--strategy", chance.choice(("optimal", "sqp", "sqp-fixed-start"))], {}


def _switched_capacitor(chance):
    """Near the top of the curve, where the voltage drives the most current and hysteresis hides the least."""
    cells = chance.choice((2, 3, 4, 6))
    _, pack = _small_pack(chance, cells, 1.0, chance.uniform(80, 86))
    pack["soc_pct"][chance.randrange(cells)] += 6
    pack["resistance_mohm"] = [round(chance.uniform(15, 40)) for _ in range(cells)]
    pack["capacity_ah"] = [round(capacity / 3, 3) for capacity in pack["capacity_ah"]]
    return pack, ["balance", "--tolerance", 2.5], {}


def _smsc(chance):
    pack, words, sections = _switched_capacitor(chance)
    return pack, [*words, "--strategy", chance.choice(("optimal", "full-scan"))], sections


# By rig: (columns of the pack file, the command, settings of the description or None)
RECIPES = {"forward": _forward, "passive": _passive, "three-port": _three_port, "buck-boost": _buck_boost, "cuk": _cuk}
RECIPES |= {"smsc": _smsc, "sc-chain": _switched_capacitor}


def make_case(rig, seed):
    chance = random.Random(f"{rig} {seed}")
    pack, words, sections = RECIPES[rig](chance)
    board = chance.choice(("pico", "pyboard"))
    with tempfile.TemporaryDirectory() as folder:
        path = write_pack(Path(folder, "pack.csv"), **pack)
        case = case_for(words[0], path, *words[1:], "--rig", rig, "--board", board, "--seed", seed)
    if sections:
        case.description = describe(rig, board, sections | {"pack": case.description["pack"]})
    return case, chance


def faults_of(rig):
    bench = Bench(make_case(rig, 0)[0].setup())
    return [name for name in faults.NAMES if not faults.missing_part(bench, name)]


def trial(rig, fault, seed):
    case, chance = make_case(rig, seed)
    if fault:
        cells = len(case.rows) * case.rows[0].series
        cell = None if fault.startswith("relay") and chance.random() < 0.5 else chance.randint(1, cells)
        case.faults = [(fault, round(chance.uniform(1, 20 + case.schedule().bound_s), 3), cell)]
    result = simulate(case)[0]
    truth, codes = result["truth"], [entry["code"] for entry in result["faults"]]
    felt_s = truth["faults_felt_s"].get(fault)
    felt = felt_s is not None and (bool(codes) or felt_s < result["duration_s"])
    problems = [f"violation: {entry}" for entry in truth["violations"]]
    if result["status"] == "done" and true_miss(result) > 0:
        problems.append(f"false done, by {true_miss(result):.2f} points")
    if truth["powered"]:
        problems.append("left on")
    if set(codes) - {fault}:
        problems.append(f"named {codes}: {result['reason']}")
    elif (fault in SURVIVED or not felt) and result["status"] != "done" and not (codes and fault not in SURVIVED):
        problems.append(f"{result['status']}: {result['reason']}")
    elif felt and not codes and result["status"] != "done":
        problems.append(f"not named: {result['reason']}")
    stopped = felt and result["status"] == "fault"
    safe_after_s = max(0.0, truth["powered_until_s"] - felt_s) if stopped else 0.0
    return Trial(rig, fault, seed, result["status"], codes, felt, safe_after_s, problems)
