"""How well the SOC can be known: from a rested voltage, and by counting from there."""

from math import sqrt

from firmware.estimation.kalman import KNEE_SLOPE, OFFSET_V, SPREAD

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.estimation.profile import Profile

FLAT_ERROR = 0.015  # Where a rested voltage gives the SOC no better than this, the curve counts as flat.
_COUNT_ERROR = 0.012  # 3 sigma of the shunts' gain


def least_error(profile: "Profile", soc: float) -> float:
    """3 sigma, from the monitor's offset, the curve's error and the cell's own hysteresis."""
    curve_v2 = profile.model_error_v**2 * (1 + (profile.slope(soc) / KNEE_SLOPE) ** 2)
    reach_v = 3 * sqrt(OFFSET_V**2 + curve_v2 + (SPREAD * profile.hysteresis_v) ** 2)
    open_v = profile.ocv(soc)
    reach = max(profile.soc_at(open_v + reach_v) - soc, soc - profile.soc_at(open_v - reach_v))
    return sqrt(reach * reach + (3 * profile.model_error_v / KNEE_SLOPE) ** 2)


def counted_error(error: float, distance: float, capacity_error: float) -> float:
    """The error of a SOC after counting over `distance`. All three errors are 3 sigma, as shares."""
    return sqrt(error * error + distance * distance * (capacity_error * capacity_error + _COUNT_ERROR * _COUNT_ERROR))
