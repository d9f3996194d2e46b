"""The switch-matrix rig: one capacitor, switched between any two cells."""

from boards import heap
from boards.phased import EQUALIZER, build_phases, check_ranges, complete_phases

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from boards.build import Builder

CIRCUIT = "smsc"
STRATEGIES = {
    "optimal": "firmware.strategies.smsc:optimal",
    "full-scan": "firmware.strategies.smsc:full_scan",
}
DEFAULTS = {
    "pack": {"rows": 6},
    "equalizer": dict(
        EQUALIZER,
        shunt_ohm=0.005,
        gain=80.0,
        error=0.006,
        limiter_ohm=0.5,
        dump_ohm=4.7,
        threshold_a=0.003,
        sensor_ma=4.0,
    ),
}
_PINS = {
    "limiter_bypass": (9, "Y3"),
    "matrix_sck": (10, "Y6"),
    "matrix_mosi": (11, "Y8"),
    "matrix_miso": (12, "Y7"),  # Nothing is wired to it, but the bus takes it.
    "matrix_latch": (13, "Y5"),
    "capacitor_adc": (26, "Y11"),
}
_RANGES = {
    "shunt_ohm": (1e-4, 1),
    "gain": (1, 1000),
    "limiter_ohm": (0.25, 2),
    "dump_ohm": (2, 20),
    "threshold_a": (0.001, 1),
    "sensor_ma": (0, 100),
    "capacitor_uf": (100, 4700),
}
_MOST_CELLS = 30
_LEAST_ON_US = 20  # One reading and the two looks at the timer that vouch for it must fit in a phase.
_ADC_SWING_V = 1.5
_SPI_HZ = 1_000_000


def complete(description: dict, pinout: "Any") -> "list[str]":
    equalizer, side = description["equalizer"], description["board"] == "pyboard"
    if description["pack"]["rows"] > _MOST_CELLS:
        raise ValueError("the smsc rig's decoders reach %d cells, not %d" % (_MOST_CELLS, description["pack"]["rows"]))
    roles = complete_phases(description, True, {role: pins[side] for role, pins in _PINS.items()})
    check_ranges(equalizer, _RANGES)
    if equalizer["duty"] * 1e6 / equalizer["hz"] < _LEAST_ON_US:
        raise ValueError("[equalizer] duty and hz must keep each phase on for %d us, for the ADC" % _LEAST_ON_US)
    if equalizer["shunt_ohm"] > equalizer["ohm"]:
        raise ValueError("[equalizer] ohm includes shunt_ohm, so it cannot be less")
    most_a = _ADC_SWING_V * equalizer["duty"] / (equalizer["shunt_ohm"] * equalizer["gain"])
    if equalizer["current_a"] > most_a:
        raise ValueError("[equalizer] shunt_ohm and gain measure up to %.2f A, which is less than current_a" % most_a)
    description["console"] = "firmware.console_smsc"
    return roles


def build(builder: "Builder") -> None:
    from machine import ADC, Pin

    from drivers.phase_shunt import PhaseShunt
    from drivers.switch_matrix import SwitchMatrix
    from firmware.equalizers.smsc import SmscEqualizer

    settings, pins, phases = builder.description["equalizer"], builder.pins, build_phases(builder)
    lines = builder.output("matrix_latch"), builder.output("limiter_bypass"), builder.port.input(pins["driver_fault"])
    matrix = SwitchMatrix(phases, settings["duty"], builder.spi("matrix", _SPI_HZ, 0), *lines)
    adc, volts_per_a = ADC(Pin(pins["capacitor_adc"])), settings["shunt_ohm"] * settings["gain"]
    shunt = PhaseShunt(adc, phases, settings["hz"], settings["duty"], volts_per_a)
    builder.rig.equalizer = SmscEqualizer(builder.rig, matrix, shunt)
    heap.forget("boards.phased")
