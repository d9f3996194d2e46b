"""Each rig's own flash image boots under real MicroPython, obeys the console and starts a job."""

import json

import pytest

from host_tools import rigs
from host_tools.hil import Board
from tests.virtual import virtual_board

# The free-running circuits share one equalizer.
RIGS = [name for name in rigs.names() if not name.startswith("sc-") or name == "sc-star"]
BY_HAND = {"passive": "bleed(20)", "smsc": "pair({}, {}, 20)"}


@pytest.mark.parametrize(("rig", "image"), [*((rig, "plain") for rig in RIGS), ("smsc", "compact"), ("cuk", "compact")])
def test_console_and_job(rig, image, tmp_path):
    size = ["--cells", 4] if rig in ("forward", "passive", "cuk") else ["--cells", 40] if rig == "three-port" else []
    with virtual_board("--rig", rig, *size, "--image", image, speed=1000) as bench:
        board = Board(bench.port, bench)
        assert "passes its self-test" in board.console("status(); cells(); selftest()")
        job = ["align", "--target", 60] if "align" in board.description()["commands"] else ["balance"]
        _, said = board.packalign(*job, "--max-time", 90, "--json", "--out", tmp_path)
        result = json.loads(said)
        assert (result["faults"], result["rig"]) == ([], rig)
        assert result["transfer_s"] > 0

        before = bench.truth()["soc_pct"]
        lowest, highest = before.index(min(before)) + 1, before.index(max(before)) + 1
        said = board.console(f"select_cell({lowest}); " + BY_HAND.get(rig, "drive(0.3, 20)").format(lowest, highest))
        assert "FAULT" not in said
        gained = [new - old for new, old in zip(bench.truth()["soc_pct"], before)]
        lead = gained[lowest - 1] - sum(gained) / len(gained)
        assert (-lead if rig == "passive" else lead) > 0.002, said
        assert bench.truth()["violations"] == []
