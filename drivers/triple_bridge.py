"""Triple active bridge between a DC bus, the pack and one module: two phase shifts hold two currents.

A shift is in half periods, measured from the pack bridge. `lead` is how far the bus bridge is ahead of it and `lag`
how far the module bridge is behind it. Power flows from the earlier bridge to the later one.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

PORTS = ("bus", "pack", "module")
_MAX_SHIFT = 0.4  # a link's power peaks at 0.5, where the loop gain changes sign
_MAX_STEP = 0.04  # soft start, and a small DC offset in the transformer after each step
_LOOP_GAIN = 0.6  # below 1 by more than any inductor tolerance, so that neither current overshoots


def _slope(shift: float) -> float:
    """Derivative of shift * (1 - |shift|), to which a link's power is proportional."""
    return max(1 - 2 * abs(shift), 0.1)


class TripleBridge:
    """Two integrating current loops, decoupled through the inverse of the converter's sensitivity matrix.

    `waves` makes the square waves (start, shift, stop). `enables` are the run pins of the bus, pack and module
    bridges. `bus_sense` is high while the bus is in range. `design` holds hz, bus_v, and for each port its `_turns`
    and its series inductance `_uh`.
    """

    def __init__(self, waves: "Any", enables: "list[Any]", bus_sense: "Any", design: "dict[str, Any]") -> None:
        self._waves = waves
        self._enables = enables
        self._bus_sense = bus_sense
        ratios = [design["pack_turns"] / design[port + "_turns"] for port in PORTS]
        self._bus_v = design["bus_v"] * ratios[0]
        self._module_ratio = ratios[2]
        self._star_ohm = [2e-6 * design["hz"] * design[port + "_uh"] * ratio**2 for port, ratio in zip(PORTS, ratios)]
        self.off()

    def bus_is_up(self) -> bool:
        return bool(self._bus_sense.value())

    def off(self) -> None:
        for enable in reversed(self._enables):  # Left alone with the pack, the module bridge would carry the most.
            enable.value(0)
        self._waves.stop()
        self.bus_on = self.module_on = self.saturated = False
        self.lead = self.lag = 0.0

    def start(self, bus: bool, module: bool) -> None:
        """Run the pack bridge and the named others in phase, which moves no power."""
        self.off()
        self._waves.start()
        self.bus_on, self.module_on = bus, module
        for enable, wanted in zip(self._enables, (bus, True, module)):
            enable.value(wanted)

    def regulate(self, pack_error_a: float, module_error_a: float, pack_v: float, module_v: float) -> float:
        """Take one step on fresh readings, and return the share of each error that it should remove.

        Without the bus, the pack current is whatever the module needs.
        """
        bus_x, pack_x, module_x = self._star_ohm
        ratio, lead, lag = self._module_ratio, self.lead, self.lag
        lead_step = lag_step = 0.0
        if self.bus_on and self.module_on:
            star = bus_x * pack_x + pack_x * module_x + module_x * bus_x
            pack_by_lead = self._bus_v * _slope(lead) * module_x / star
            pack_by_lag = -module_v * ratio * _slope(lag) * bus_x / star
            module_by_lead = ratio * self._bus_v * _slope(lead + lag) * pack_x / star
            module_by_lag = module_by_lead + ratio * pack_v * _slope(lag) * bus_x / star
            determinant = pack_by_lead * module_by_lag - pack_by_lag * module_by_lead
            lead_step = (module_by_lag * pack_error_a - pack_by_lag * module_error_a) / determinant
            lag_step = (pack_by_lead * module_error_a - module_by_lead * pack_error_a) / determinant
        elif self.bus_on:
            lead_step = pack_error_a * (bus_x + pack_x) / (self._bus_v * _slope(lead))
        elif self.module_on:
            lag_step = module_error_a * (pack_x + module_x) / (ratio * max(pack_v, 1.0) * _slope(lag))
        # One factor for both steps keeps the two currents in proportion while they ramp.
        gain = _MAX_STEP / max(abs(lead_step), abs(lag_step), _MAX_STEP / _LOOP_GAIN)
        lead += gain * lead_step
        lag += gain * lag_step
        # The shifts are the integrators. If one went on alone, its coupling would drive the other current off.
        self.saturated = max(abs(lead), abs(lag), abs(lead + lag)) > _MAX_SHIFT
        if self.saturated:
            return 0.0
        self.lead, self.lag = lead, lag
        self._waves.shift(-lead, lag)
        return gain
