"""Runs one job on the source and on the compact image. The simulator is deterministic, so all must be equal."""

from dataclasses import replace
from functools import partial

from host_tools.linker import layout
from host_tools.simulation.simulate import simulate


def _with_the_images_constants(case, load):
    tight = case.description["board"] == "pyboard"
    for module in ("link", "estimation.estimator", "equalizers.forward", "strategies.smsc"):
        load(f"firmware.{module}").AMPLE_HEAP = not tight
    if "LARGE_MONITORS" in layout.left_out(case.description, tight):
        load("firmware.cells").LARGE_MONITORS = False  # After a corrupt frame the source also looks for a larger chip.
    for name, value in layout.constants(tight).items():
        module, _, constant = name.rpartition(".")
        setattr(load(module), constant, value)


def differences(case):
    """(the result, the keys in which the compact image's differs). The log counts as one more key."""
    result, log = simulate(case, tamper=partial(_with_the_images_constants, case))
    other, other_log = simulate(replace(case, compact=True))
    return result, [key for key in result | other if result.get(key) != other.get(key)] + ["log"] * (log != other_log)
