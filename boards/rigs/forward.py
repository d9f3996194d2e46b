"""The forward rig: a relay matrix, one bidirectional forward converter and a pack charger."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from boards.build import Builder

CIRCUIT = "forward"
STRATEGIES = {
    "optimal": "firmware.strategies.forward:optimal",
    "median": "firmware.strategies.forward_baselines:median",
    "pack-to-cell": "firmware.strategies.forward_baselines:pack_to_cell",
    "cell-to-pack": "firmware.strategies.forward_baselines:cell_to_pack",
    "max-min": "firmware.strategies.forward_baselines:max_min",
}
DEFAULTS = {
    "charger": {"kind": "scpi", "current_a": 1.0},
    "equalizer": {"current_a": 1.5, "efficiency": 0.8, "hz": 40_000, "turns": None, "ohm": None},
    "equalizer_shunt": {"chip": "ina228", "address": 0x41, "ohm": None, "limit_a": None, "divider": 1, "error": 0.003},
    "relays": {"drive": "shift"},
}
_NOMINAL_DUTY = 0.33
_DROP_V = 0.67  # in the converter at its rated current: what an efficiency of 0.8 implies


def complete(description: dict, pinout: "Any") -> "list[str]":
    """Fill in what follows from the user's settings. Returns the roles of the rig's own pins."""
    from boards.describe import SHIFT_ROLES, fill, fill_shunt

    equalizer, rows = description["equalizer"], description["pack"]["rows"]
    if description["pack"]["series"] != 1 or not description["monitor"]["chip"] or equalizer["current_a"] <= 0:
        raise ValueError("the forward rig needs a monitor, a current above 0 and a relay at every cell")
    fill(equalizer, turns=_NOMINAL_DUTY * rows, ohm=_DROP_V / equalizer["current_a"])
    if not 0.12 <= equalizer["turns"] / rows <= 0.45:  # The converter's 0.1 to 0.49, less room to regulate.
        raise ValueError(
            "[equalizer] turns of %g need a duty of %.2f with %d cells: it must be from 0.12 to 0.45"
            % (equalizer["turns"], equalizer["turns"] / rows, rows)
        )
    fill_shunt(description["equalizer_shunt"], equalizer["current_a"], 5)
    relays = ["relay_%s_%d" % (part, relay) for relay in range(rows + 5) for part in ("coil", "sense")]
    return ["converter_pwm", "converter_run"] + (
        relays if description["relays"]["drive"] == "gpio" else list(SHIFT_ROLES)
    )


def build(builder: "Builder") -> None:
    from drivers.forward_converter import ForwardConverter
    from drivers.relay_matrix import RelayMatrix
    from firmware.equalizers.forward import ForwardEqualizer

    rig, settings = builder.rig, builder.description["equalizer"]
    run, pwm = builder.output("converter_run"), builder.port.Pwm(builder.pins["converter_pwm"], settings["hz"])
    converter = ForwardConverter(pwm, run, settings["turns"], settings["ohm"], settings["current_a"])
    matrix = RelayMatrix(builder.relays(rig.rows + 5), rig.rows)
    shunt = builder.shunt("equalizer shunt", builder.description["equalizer_shunt"])
    if rig.cells:
        rig.equalizer = ForwardEqualizer(rig, rig.cells, matrix, converter, shunt)
