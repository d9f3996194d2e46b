"""Whatever is wrong with a command, the user gets one line that names it, and nothing else happens."""

import json
import shlex

import pytest

from host_tools.cli import main
from sim_hal.runner import Runner

FILES = {
    "pack.csv": "cell,soc_pct,capacity_ah\n1,40,2.9\n2,50,2.9\n3,45,2.9\n4,42,2.9\n",
    "long.csv": "soc_pct\n" + "40\n50\n" * 48,
    "modules.csv": "soc_pct,series\n40,4\n50,5\n",
    "no-soc.csv": "cell,capacity_ah\n1,2.9\n2,2.9\n",
    "typo.csv": "cell,soc_pct\n1,40\n2,5O\n",
    "high.csv": "voltage_v\n3.7\n4.6\n",
    "dead.csv": "voltage_v\n3.7\n0\n",
    "empty.csv": "",
    "picture.png": "\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR",
    "log.csv": "time_s,current_A,voltage_V\n0,0,3.7\n60,0,3.7\n120,0,3.7\n",
    "ocv.csv": "soc_pct,voltage_v\n0,3.0\n25,3.5\n50,3.7\n75,3.9\n100,4.2\n",
    "list.json": "[1, 2]",
    "result.json": '{"status": "done"}',
}
JOBS = (
    "align {} --target 30",
    "balance {}",
    "plan {} --target 30",
    "compare {}",
    "compare {} --rig all",
    "selftest {}",
)
BAD_PACKS = {
    "absent.csv": "absent.csv: cannot be read",
    ".": "folder",
    "no-soc.csv": "no soc_pct or voltage_v column",
    "typo.csv": "line 3",
    "high.csv": "cell 2 is at 4.600 V",
    "dead.csv": "cell 2 is at 0.000 V",
    "empty.csv": "empty",
    "picture.png": "not a text or xlsx file",
    "log.csv": "not a pack",
}
BAD_OPTIONS = {
    "--rig sideways": "sideways",
    "--rig absent.toml": "absent.toml",
    "--rig pack.csv": "pack.csv",
    "--strategy guess": "guess",
    "--cell lead": "lead",
    "--cell pack.csv": "not JSON",
    "--cell list.json": "list.json",
    "--cell result.json": "result.json",
    "--tolerance -1": "--tolerance",
    "--tolerance nan": "--tolerance",
    "--capacity 0": "--capacity",
    "--equalizer-current inf": "--equalizer-current",
    "--max-time 2h": "--max-time",
    "--column voltage": "QUANTITY=VALUE",
    "--column soc=charge": "'charge'",
    "--unit capacity=Wh": "Ah or mAh",
    "--encoding klingon": "klingon",
    "--frobnicate": "--frobnicate",
}
OTHERS = {
    "": "COMMAND",
    "allign pack.csv": "allign",
    "align pack.csv": "--target",
    "align --target 30": "pack file",
    "align pack.csv --target 130": "0 to 100",
    "align pack.csv --target 0": "impossible",
    "align pack.csv --target 30 --rig smsc": "no charger",
    "align pack.csv --target 30 --out pack.csv": "--out",
    "align pack.csv --target 30 --out pack.csv/below": "--out",
    "align pack.csv --target 30 --out .": "result.json is not from an earlier job",
    "align pack.csv --target 30 --resume": "--port",
    "align pack.csv --target 30 --port no-such-port": "no-such-port",
    "align pack.csv --target 30 --port no-such-port --seed 1": "--seed",
    "align typo.csv --target 30 --port no-such-port": "line 3",
    "balance pack.csv --seed 1.5": "--seed",
    "balance pack.csv --load nan": "--load",
    "balance pack.csv --load absent.csv": "absent.csv",
    "balance pack.csv --load pack.csv": "time_s",
    "balance pack.csv --fault gremlin@5": "overheat",
    "balance pack.csv --fault overheat": "NAME@SECONDS",
    "balance pack.csv --fault overheat@5:9": "1 to 4",
    "balance pack.csv --rig passive --fault relay-welded@5": "does not apply",
    "balance pack.csv --rig passive --equalizer-current 2": "does not apply",
    "balance pack.csv --rig passive --bleed-current 0": "bleed",
    "balance long.csv --rig smsc": "cells",
    "balance modules.csv --rig three-port": "equal length",
    "plan pack.csv --at-most": "--target",
    "compare pack.csv --rig forward,": "empty name",
    "compare pack.csv --rig forward,smsc --target 30": "no charger",
    "compare pack.csv --rig all --target 0": "impossible",
    "compare pack.csv --rig passive --fault relay-welded@5 --jobs 1": "does not apply",
    "compare pack.csv --out pack.csv": "--out",
    "compare pack.csv --jobs 0": "--jobs",
    "compare pack.csv --alpha 0.5": "applies to none",
    "balance pack.csv --alpha 0.5": "does not apply",
    "balance pack.csv --watch": "does not apply",
    "selftest --port no-such-port": "no-such-port",
    "flash": "--port",
    "flash --port no-such-port": "no-such-port",
    "flash --port pack.csv": "pack.csv",
    "monitor --port no-such-port": "no-such-port",
    "monitor --port odd://url": "odd://url",
    "monitor --port no-such-port --out .": "result.json",
    "board typo.csv": "line 3",
    "board --cells 1": "2 to 120",
    "board --flash pack.csv": "pack.csv",
    "wiring --rig list.json": "list.json",
    "wiring pack.csv --cells 4": "either",
    "design --duty 0.9": "--duty",
    "design --out pack.csv": ".png",
    "cell": "required",
    "cell fit log.csv": "--out",
    "cell fit absent.csv --out new.json": "absent.csv",
    "cell fit picture.png --out new.json": "not a text",
    "cell fit log.csv --out new.json": "--capacity",
    "cell fit ocv.csv --out new.json": "--capacity",
    "cell fit ocv.csv --capacity 3 --out ocv.csv": "overwrite",
    "cell fit ocv.csv --capacity 3 --out new.json --min-v 5": "min_v",
    "cell fit ocv.csv --capacity 3 --out new.json --max-charge-c nan": "max",
    "cell estimate pack.csv": "time",
    "cell estimate log.csv --cell list.json": "list.json",
    "cell estimate log.csv --initial-soc 150": "--initial-soc",
}
CASES = (
    {job.format(pack): cause for job in JOBS for pack, cause in BAD_PACKS.items()}
    | {f"{job.format('pack.csv')} {option}": cause for job in JOBS[::3] for option, cause in BAD_OPTIONS.items()}
    | OTHERS
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).write_bytes(text.encode("latin-1"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Runner, "run", lambda _: pytest.fail("the simulated board was powered up"))
    return tmp_path


@pytest.mark.parametrize("line", CASES)
def test_one_line_names_the_cause_and_nothing_is_touched(line, folder, capsys):
    assert main(shlex.split(line)) == 2
    said = capsys.readouterr().err.splitlines()
    assert said[-1].startswith("packalign: ") and CASES[line] in said[-1]
    assert not [text for text in said[:-1] if not text.startswith(("note: ", "Simulating "))]
    assert {path.name: path.is_file() and path.read_bytes().decode("latin-1") for path in folder.iterdir()} == FILES


@pytest.mark.parametrize("line", ["align typo.csv --target 30", "compare pack.csv --target 300", "cell estimate ."])
def test_a_script_that_asked_for_json_gets_the_refusal_as_json(line, capsys):
    assert main([*line.split(), "--json"]) == 2
    printed = capsys.readouterr()
    refusal = json.loads(printed.out)
    assert refusal["status"] == "refused" and refusal["reason"] in printed.err
