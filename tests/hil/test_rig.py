"""Checks of any flashed rig with a pack on it. `pytest tests/hil --port DEVICE [--energise]` uses a real one."""

import json

import pytest

from host_tools.hil import Refused
from tests.virtual import mpremote


def test_an_idle_rig_reads_every_cell_steadily(board):
    description, first, second = board.description(), board.read(), board.read()
    if not description["monitor"]["chip"]:
        pytest.skip("this rig has no cell monitor")
    assert (first["fault"], first["alarms"]) == (None, [])
    assert len(first["cell_v"]) == description["pack"]["rows"] * description["pack"]["series"]
    assert all(1.5 < volts < 4.3 for volts in first["cell_v"])
    assert second["cell_v"] == pytest.approx(first["cell_v"], abs=0.003)


def test_the_host_and_the_console_see_the_same_cells(board):
    at_console = board.read()["cell_v"]
    status, said = board.packalign("monitor", "--once", "--json")
    assert status == 0
    assert json.loads(said)["cell_v"] == pytest.approx(at_console, abs=0.003)


def test_the_watchdog_leaves_mpremote_alone(board):
    assert board.packalign("monitor", "--once")[0] == 0
    assert mpremote(board.port, "exec", "import time; time.sleep(9); print('still here')").strip() == "still here"


def test_the_console_refuses_what_is_out_of_range(board):
    with pytest.raises(Refused, match="whole number from 1"):
        board.console("select_cell(0)")


@pytest.mark.energises
def test_the_rig_passes_its_self_test(board):
    status, said = board.packalign("selftest", "--json")
    assert (status, json.loads(said)["faults"]) == (0, [])


@pytest.mark.energises
@pytest.mark.parametrize("sign", [1, -1])
def test_the_charger_gives_its_current_and_stops(board, sign):
    charger = board.description()["charger"]
    if charger["kind"] == "none":
        pytest.skip("this rig has no charger")
    amps = sign * charger["current_a"] * (0.25 if charger["kind"] == "scpi" else 1)
    board.console(f"charge({amps}, 5)")
    after = board.read()
    assert after["driven_a"]["pack shunt"] == pytest.approx(amps, rel=0.1)
    assert abs(after["pack_a"]) < 0.05 * abs(amps)


@pytest.mark.energises
@pytest.mark.parametrize(("cell", "sign"), [(1, 1), (2, -1)])
def test_the_converter_regulates_current_into_odd_and_even_cells(board, cell, sign):
    description = board.description()
    if description["name"] != "forward":
        pytest.skip("only the forward rig regulates one cell's current")
    amps = sign * description["equalizer"]["current_a"] / 4
    board.console(f"select_cell({cell}); drive({amps}, 10)")
    assert board.read()["driven_a"]["equalizer shunt"] == pytest.approx(amps, rel=0.05)
