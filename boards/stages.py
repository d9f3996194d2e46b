"""What the descriptions of the rigs with many PWM stages share."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from boards.build import Builder

# Two shunts a stage, the pack's and the load guard fill the sixteen addresses that an INA228 can have.
MOST_CELLS = 8
SHUNTS = {
    "equalizer_shunt": {
        "chip": "ina228",
        "address": 0x42,
        "count": None,
        "ohm": None,
        "limit_a": None,
        "divider": 1,
        "error": 0.003,
    },
    "guard_shunt": {"chip": "ina228", "address": 0x41, "ohm": None, "limit_a": None, "divider": 1},
}
_SHUNT_V = 0.015  # at a stage's rated current
_ALERT = 2.0  # A full cell that feeds an empty one gives it about 1.4 times the rated current.
_RANGES = {
    "inductance_uh": (0.1, 1e5),
    "switch_ohm": (1e-5, 10),
    "diode_v": (0, 2),
    "max_duty": (0.05, 0.55),
    "period_s": (0.5, 60),
    "charge_a": (0, 2000),
    "discharge_a": (0, 2000),
    "min_soc": (0, 0.5),
    "max_soc": (0.5, 1),
}


def check_ranges(equalizer: dict, ranges: "dict[str, Any]") -> None:
    for key, (low, high) in ranges.items():
        value = equalizer[key]
        if value is not None and (type(value) not in (int, float) or not low <= value <= high):
            raise ValueError("[equalizer] %s must be a number from %g to %g, not %r" % (key, low, high, value))


def complete(description: dict) -> None:
    """Check the shared settings and size the shunts. Raises ValueError."""
    from boards.describe import fill, fill_shunt

    name, pack, equalizer = description["name"], description["pack"], description["equalizer"]
    if pack["series"] != 1 or not 2 <= pack["rows"] <= MOST_CELLS:
        found = "modules of %d" % pack["series"] if pack["series"] != 1 else pack["rows"]
        raise ValueError("the %s rig serves 2 to %d single cells, not %s" % (name, MOST_CELLS, found))
    if not (description["monitor"]["chip"] and description["pack_shunt"]["chip"] and equalizer["current_a"] > 0):
        raise ValueError("the %s rig needs a cell monitor, a pack shunt and a current above 0" % name)
    if description["charger"]["kind"] != "none" or description["monitor"]["bleed_ohm"]:
        raise ValueError("the %s rig controls no charger and no bleed resistors" % name)
    for section in SHUNTS:
        if description[section]["chip"] != "ina228":
            raise ValueError("[%s] chip must be ina228: its alert has to guard both directions" % section)
    check_ranges(equalizer, _RANGES)
    rated_a, pack_shunt = equalizer["current_a"], description["pack_shunt"]
    fill(description["equalizer_shunt"], ohm=_SHUNT_V / rated_a, limit_a=_ALERT * rated_a)
    description["equalizer_shunt"]["count"] = 2 * (pack["rows"] - 1)
    fill_shunt(pack_shunt, max(pack["load_a"], 2 * rated_a), 4.3 * pack["rows"])
    description["guard_shunt"].update({"ohm": pack_shunt["ohm"], "limit_a": pack_shunt["limit_a"]})


def cell_ohm(builder: "Builder") -> float:
    """The profile's series resistance, for a cell of the description's capacity."""
    profile = builder.rig.profile
    return profile.r0_ohm * profile.capacity_ah / builder.description["pack"]["capacity_ah"]


def build(builder: "Builder", equalizer: "Any", driver: "Any", models: list, noun: str = "stage") -> None:
    """`equalizer` is the class Stages, or one derived from it."""
    from drivers.load_guard import LoadGuard
    from firmware.equalizers.load_watch import LoadWatch
    from firmware.equalizers.stage_limits import StageLimits

    rig, description = builder.rig, builder.description
    settings, guard = description["equalizer_shunt"], description["guard_shunt"]
    shunts = []
    for index in range(settings["count"]):
        name = "%s shunt of %s %d" % ("upper" if index & 1 else "lower", noun, index // 2 + 1)
        shunts.append(builder.shunt(name, dict(settings, address=settings["address"] + index)))
    if rig.pack_shunt:
        load = LoadWatch(LoadGuard(builder.i2c(), guard["address"]), rig.pack_shunt, guard["ohm"], rig.alarms)
        limits = StageLimits(models, description["equalizer"], cell_ohm(builder), rig.profile)
        rig.equalizer = equalizer(rig, rig.cells, driver, limits, shunts, load)
