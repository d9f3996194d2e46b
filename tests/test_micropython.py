"""The board's code under the real tools: MicroPython runs each *_mpy.py test file, mpy-cross compiles each source."""

import os
import re
import subprocess
import sys
from pathlib import Path

import mpy_cross
import pytest

ROOT = Path(__file__).resolve().parents[1]
UNITTEST = ROOT / ".venv" / "micropython"


def files(*patterns):
    return sorted(path.relative_to(ROOT).as_posix() for pattern in patterns for path in ROOT.glob(pattern))


@pytest.mark.parametrize("path", files("tests/**/test_*_mpy.py"))
def test_passes_under_micropython(path):
    assert (UNITTEST / "unittest.py").exists(), "micropython-unittest is missing: `make test` installs it"
    run = subprocess.run(
        [sys.executable, "-m", "micropython_unix", "-X", "heapsize=32M", "tests/mpy_main.py", path],
        cwd=ROOT,
        env={**os.environ, "MICROPYPATH": f"{ROOT}:{UNITTEST}:.frozen"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert run.returncode == 0, run.stdout + run.stderr
    assert re.search(r"^Ran [1-9]\d* tests\n\nOK", run.stdout, re.MULTILINE), run.stdout + run.stderr


@pytest.mark.parametrize("arch", ["armv6m", "armv7emsp"])
@pytest.mark.parametrize("package", ["boards", "drivers", "firmware"])
def test_compiles_for_the_boards(package, arch, tmp_path):
    for path in files(f"{package}/**/*.py"):
        command = [mpy_cross.mpy_cross, f"-march={arch}", "-o", tmp_path / "out.mpy", ROOT / path]
        run = subprocess.run(command, capture_output=True, text=True)
        assert run.returncode == 0, run.stderr
