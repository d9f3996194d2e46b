"""Run a netlist through ngspice, the independent witness for the averaged circuit models."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

_ASKED = re.compile(r"^\s*\.meas(?:ure)?\s+\w+\s+(\w+)", re.IGNORECASE | re.MULTILINE)
_ANSWERED = re.compile(r"^(\w+)\s*=\s*([-+]?[\d.]+(?:e[-+]?\d+)?)", re.IGNORECASE | re.MULTILINE)


def run(netlist: str, timeout_s: float = 300) -> dict[str, float]:
    """Return every `.meas` value of the netlist, by lower-case name. The first line is SPICE's title.

    Skips the calling test where ngspice is absent, and raises if any measurement failed.
    """
    program = shutil.which("ngspice")
    if program is None:
        pytest.skip("ngspice is not installed (Debian: apt-get install ngspice)")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "circuit.cir").write_text(netlist)
        # Its worker threads spin while they wait, which is slower than one thread on a busy machine.
        Path(folder, ".spiceinit").write_text("set num_threads=1\n")
        done = subprocess.run(
            [program, "-b", "circuit.cir"], cwd=folder, capture_output=True, text=True, timeout=timeout_s, check=False
        )
    answered = {name.lower(): float(value) for name, value in _ANSWERED.findall(done.stdout)}
    asked = [name.lower() for name in _ASKED.findall(netlist)]
    missing = [name for name in asked if name not in answered]
    if missing or not asked:
        raise RuntimeError(f"ngspice gave no value for {missing or 'any .meas'}:\n{done.stdout}\n{done.stderr}")
    return {name: answered[name] for name in asked}
