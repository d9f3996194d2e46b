"""Cells from PyBaMM's electrochemical models, which share no equation with the firmware's circuit model."""

import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from host_tools.errors import InputError
from sim_hal.cells import Pack
from sim_hal.chance import Chance

MODELS = ("SPM", "SPMe", "DFN")
DEFAULT_PARAMETERS = "Chen2020"
CURRENT = "Current function [A]"  # PyBaMM counts discharge as positive
BUILT_AT_SOC = 0.5
OUTPUTS = ["Voltage [V]", "Average negative particle stoichiometry", "Bulk open-circuit voltage [V]"]


def _pybamm() -> Any:
    os.environ.setdefault("PYBAMM_DISABLE_TELEMETRY", "true")
    try:
        import pybamm  # type: ignore
    except ImportError:
        raise InputError("PyBaMM is not installed: add it with `pip install pybamm`") from None
    return pybamm


def _choose(name: str) -> tuple[Any, Any, float, float, float]:
    """For MODEL[:PARAMETERS]: the model, its parameters, its Ah, and the anode's stoichiometry empty and full."""
    pybamm = _pybamm()
    model, _, parameters = name.partition(":")
    parameters = parameters or DEFAULT_PARAMETERS
    if model not in MODELS:
        raise InputError(f"no PyBaMM model {model!r}: choose from {', '.join(MODELS)}")
    if parameters not in pybamm.parameter_sets:
        raise InputError(f"no PyBaMM parameter set {parameters!r}: choose from {', '.join(pybamm.parameter_sets)}")
    values = pybamm.ParameterValues(parameters)
    try:
        empty, full, _, _ = pybamm.lithium_ion.get_min_max_stoichiometries(values)
        anode_ah = values.evaluate(pybamm.LithiumIonParameters().n.Q_init)
    except (KeyError, ValueError) as error:
        raise InputError(f"{parameters} does not describe a whole lithium-ion cell for {model}: {error}") from None
    return getattr(pybamm.lithium_ion, model)(), values, float(anode_ah * (full - empty)), float(empty), float(full)


def write_tests(name: str, folder: Path) -> list[Path]:
    """Run a slow cycle and a pulse test with PyBaMM's own solver, and write each as a tester's log."""
    pybamm = _pybamm()
    model, values, capacity_ah, _, _ = _choose(name)
    low_v, high_v = values["Lower voltage cut-off [V]"], values["Upper voltage cut-off [V]"]

    def step(rate_c: float, seconds: float, period_s: float, until_v: float | None = None) -> Any:
        end = {"termination": f"{until_v} V"} if until_v else {}
        return pybamm.step.current(-rate_c * capacity_ah, duration=seconds, period=period_s, **end)

    slow = [step(0, 600, 60), step(-0.02, 2e5, 120, low_v), step(0, 3600, 120), step(0.02, 2e5, 120, high_v)]
    level = [step(-0.3, 600, 5), step(0, 3600, 10), step(-1, 10, 1), step(0, 60, 1), step(1, 10, 1), step(0, 60, 1)]
    pulses = [step(0, 60, 10), *level[:2], *level[:2], *level * 17]
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for title, steps in (("slow", slow), ("pulses", pulses)):
        simulation = pybamm.Simulation(model, parameter_values=values, experiment=pybamm.Experiment([tuple(steps)]))
        run = simulation.solve(initial_soc=1.0, calc_esoh=False)
        columns = [run["Time [s]"].entries, -run["Current [A]"].entries, run["Voltage [V]"].entries]
        paths.append(folder / f"{title}.csv")
        rows = np.column_stack([*columns, -run["Discharge capacity [A.h]"].entries])
        np.savetxt(paths[-1], rows, "%.5f", ",", header="time_s,current_A,voltage_V,ah", comments="")
    return paths


class Equations:
    """One PyBaMM cell, discretised by PyBaMM and stepped by the implicit Euler rule.

    The bench changes the current up to 50 times a second, and restarting PyBaMM's solver takes milliseconds.
    """

    def __init__(self, name: str) -> None:
        model, values, self.capacity_ah, empty, full = _choose(name)
        import casadi  # type: ignore

        values[CURRENT] = "[input]"
        simulation = _pybamm().Simulation(model, parameter_values=values)
        simulation.build(initial_soc=BUILT_AT_SOC, inputs={CURRENT: 0.0})
        parts = simulation.built_model.export_casadi_objects(OUTPUTS, input_parameter_order=[CURRENT])
        volts, lithium, open_v = (parts["variables"][output] for output in OUTPUTS)
        seen = casadi.vertcat(volts, (lithium - empty) / (full - empty), open_v)
        given = [parts["t"], parts["x"], parts["z"], parts["inputs"]]
        cell = casadi.Function("cell", given, [parts["rhs"], parts["algebraic"], seen]).expand()

        size = parts["x"].numel()
        before, after = (casadi.SX.sym(name, size + parts["z"].numel()) for name in ("before", "after"))
        amps, dt_s = casadi.SX.sym("amps"), casadi.SX.sym("dt_s")
        x, z = casadi.vertsplit(after, [0, size, after.numel()])
        rates, balance, seen = cell(0, x, z, -amps)
        miss = casadi.vertcat(x - before[:size] - dt_s * rates, balance)
        newton = casadi.Function("newton", [after, before, amps, dt_s], [casadi.jacobian(miss, after), miss])
        read = casadi.Function("read", [after, amps], [seen])

        start, amps, dt_s = casadi.MX.sym("start", after.numel()), casadi.MX.sym("amps"), casadi.MX.sym("dt_s")
        state = start
        for _ in range(3 if parts["z"].numel() else 1):  # only the potentials of a DFN jump with the current
            state = state - casadi.solve(*newton(state, start, amps, dt_s), "csparse")
        self.step = casadi.Function("step", [start, amps, dt_s], [state, read(state, amps)])
        self.rested = casadi.evalf(casadi.vertcat(parts["x0"], parts["z0"]))
        probe_a = self.capacity_ah / 3
        self.ohm = float(self.step(self.rested, probe_a, 1e-3)[1][0] - self.step(self.rested, 0, 1e-3)[1][0]) / probe_a


_equations = cache(Equations)


class ElectrochemicalPack(Pack):
    """Each cell is the model's with its electrode area scaled to the row's capacity.

    Resistance that a row states beyond the model's own is added as contact resistance.
    """

    def __init__(self, name: str, profile: dict[str, Any], rows: list[dict[str, Any]], ambient_c: float = 25.0) -> None:
        super().__init__(profile, rows, Chance(0, ideal=True), ambient_c)
        equations = _equations(name)
        self._advance = equations.step.map(self.count)
        self._area = np.array(self.capacity_as) / 3600 / equations.capacity_ah
        # The voltage follows the model's curved response from the next step on; until then, this straight one.
        self._own_ohm = equations.ohm / self._area
        stated_ohm = [(row["resistance_mohm"] or 0) / 1000 for row in rows for _ in range(row["series"])]
        self.r0_ohm = np.maximum(self._own_ohm, stated_ohm).tolist()
        self._state = np.tile(equations.rested, self.count)
        to_start_a = (np.array(self.soc) - BUILT_AT_SOC) * self.capacity_as / 200_000
        for amps in [to_start_a] * 100 + [0 * to_start_a] * 30:
            self._pass(amps, 2000)

    def _pass(self, amps: Any, dt_s: float) -> Any:
        """Returns each cell's open-circuit voltage."""
        self._state, seen = self._advance(self._state, (amps / self._area)[None, :], dt_s)
        volts, soc, open_v = seen.full()
        if not np.isfinite(volts).all():
            raise InputError("a cell left the range of the PyBaMM model: check the profile's limits and the load")
        self.soc[:], self.emf_v[:] = soc.tolist(), (volts - self._own_ohm * amps).tolist()
        return open_v

    def step(self, dt_s: float, common_as: float, extra_as: dict[int, float]) -> None:
        amps = np.array(
            [(common_as + extra_as.get(k, 0.0)) / dt_s - self.leak_a.get(k, 0.0) for k in range(self.count)]
        )
        open_v = self._pass(amps, dt_s)
        joules = amps * dt_s * (self.emf_v + amps * self.r0_ohm - open_v)
        self.heat_j = (self.heat_j + joules).tolist()
        self.lost_j += float(joules.sum())
        self.stored_j += float(amps @ open_v) * dt_s
