"""How well a rested voltage can give the SOC."""

from math import sqrt

from firmware.estimation.kalman import OFFSET_V, SPREAD

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.estimation.profile import Profile


def least_error(profile: "Profile", soc: float) -> float:
    """3 sigma, from the monitor's offset, the curve's error and the cell's own hysteresis."""
    reach_v = 3 * sqrt(OFFSET_V**2 + profile.model_error_v**2 + (SPREAD * profile.hysteresis_v) ** 2)
    open_v = profile.ocv(soc)
    return max(profile.soc_at(open_v + reach_v) - soc, soc - profile.soc_at(open_v - reach_v))
