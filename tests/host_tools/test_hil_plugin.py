"""The `board` fixture in a user's own test file, on the virtual board and through --port."""

import os
import subprocess
import sys

from tests.generated import ROOT
from tests.virtual import virtual_board

USER_TESTS = """
import pytest

def test_reads(board):
    assert len(board.read()["cell_v"]) == 6

@pytest.mark.energises
def test_marked(board):
    board.console("selftest()")

def test_unmarked(bench, board):
    board.console("selftest()")
"""


def run_pytest(folder, *options):
    (folder / "test_mine.py").write_text(USER_TESTS)
    command = [sys.executable, "-m", "pytest", "-p", "host_tools.hil", "-q", *options]
    environment = {**os.environ, "PYTHONPATH": str(ROOT), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=300).stdout


def test_a_test_that_energises_the_virtual_rig_must_say_so(tmp_path):
    said = run_pytest(tmp_path, "-k", "unmarked")
    assert "1 error" in said and "mark it with @pytest.mark.energises" in said


def test_a_board_on_a_port_is_energised_only_with_the_flag(tmp_path):
    with virtual_board("--cells", 6, speed=50) as bench:
        assert "1 passed, 2 skipped" in run_pytest(tmp_path, "--port", bench.port)
        assert bench.truth()["relay_operations"] == 0
        assert "2 passed, 1 skipped" in run_pytest(tmp_path, "--port", bench.port, "--energise")
        assert bench.truth()["relay_operations"] > 0
