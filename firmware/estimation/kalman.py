"""A sigma-point Kalman filter for each cell, on a model of two RC branches and hysteresis.

Only the open-circuit curve is far from linear, so the sigma points lie along SOC and the other states are
marginalised. Whatever is wrong for longer than one sample is a state, so that many samples cannot average it
away. docs/estimation.md has the model.
"""

from array import array
from math import exp, sqrt

from firmware.estimation.factors import add_noise, observe, variance

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.estimation.profile import Profile

try:
    from micropython import const
except ImportError:
    const = int

# States. Each depends only on later ones, which keeps the factors triangular through a time step.
_SOC = const(0)
_SLOW_V = const(1)  # across the slow RC branch
_CURVE_V = const(2)  # what the model gets wrong near this SOC
_R0_OHM = const(3)
_R2_SCALE = const(4)
_RATE_SCALE = const(5)  # of 1 / tau2
_HYSTERESIS_V = const(6)
_OFFSET_V = const(7)  # of the monitor's channel
_GAIN = const(8)  # stated capacity / true capacity
_STATES = const(9)
# Kept after the states, without a covariance.
_STATED_AS = const(9)
_LAST_A = const(10)
_FAST_A = const(11)  # through the fast branch's resistor
_FAST_DOUBT_A = const(12)
_BRANCH = const(13)  # of the hysteresis: -1 discharged, +1 charged
_MISFIT_V2 = const(14)  # variance of the innovations that nothing else explains
_SLOPE = const(15)
_BEND_V2 = const(16)  # variance of the curve about that slope, as far as _CURVE_V holds it
_COUNT_DOUBT = const(17)
_FIELDS = const(18)

NOISE_V = 0.0003
OFFSET_V = 0.0007  # 1 sigma of +-1.2 mV
SPREAD = 0.12  # 1 sigma of +-20 %: how cells differ from their profile
CURVE_RATE = 8.0  # the curve's error renews itself this often from empty to full
R_DRIFT = 0.1  # 1 sigma change of a resistance from empty to full
MISFIT_SHARE = 4.0  # lasting error, in variance, that goes with a misfit from sample to sample


class Filter:
    """The state of `count` cells of one profile. SOC runs from 0 to 1; every error given out is 3 sigma."""

    def __init__(self, profile: "Profile", count: int) -> None:
        self.profile = profile
        self._x = [array("f", [0.0] * _FIELDS) for _ in range(count)]
        self._d = [array("f", [0.0] * _STATES) for _ in range(count)]
        self._u = [array("f", [0.0] * (_STATES * (_STATES - 1) // 2)) for _ in range(count)]
        # Time constants of resistance and capacity: divided by a cell's ampere-seconds they give its ohms.
        self._r1_vs = profile.r1_ohm * profile.capacity_ah * 3600
        self._r2_vs = profile.r2_ohm * profile.capacity_ah * 3600

    def start(
        self,
        k: int,
        volts: float,
        capacity_ah: float,
        capacity_error: float,
        rested: bool,
        r0_ohm: "float | None" = None,
        amps: float = 0.0,
    ) -> None:
        """Begin from one voltage. `rested` means after a discharge; otherwise up to 1C may just have flowed."""
        p, x, d, u = self.profile, self._x[k], self._d[k], self._u[k]
        for values in (x, d, u):
            for j in range(len(values)):
                values[j] = 0.0
        x[_STATED_AS] = stated_as = capacity_ah * 3600
        x[_R0_OHM] = p.r0_ohm * p.capacity_ah / capacity_ah if r0_ohm is None else r0_ohm
        x[_R2_SCALE] = x[_RATE_SCALE] = x[_GAIN] = 1.0
        x[_HYSTERESIS_V] = p.hysteresis_v
        x[_LAST_A] = amps
        d[_SLOW_V] = 1e-10
        d[_CURVE_V] = p.model_error_v**2 + 1e-10
        d[_R0_OHM] = (x[_R0_OHM] * (0.4 if r0_ohm is None else 0.1)) ** 2 + (SPREAD * self._r1_vs / stated_as) ** 2
        d[_R2_SCALE] = SPREAD**2 + capacity_error**2
        d[_RATE_SCALE] = SPREAD**2
        d[_HYSTERESIS_V] = (SPREAD * p.hysteresis_v) ** 2
        d[_OFFSET_V] = OFFSET_V**2
        d[_GAIN] = capacity_error**2
        if rested:
            x[_BRANCH] = -1.0
        else:
            x[_FAST_DOUBT_A] = past_a = max(0.6 * capacity_ah, abs(amps))
            d[_SLOW_V] += (past_a * self._r2_vs / stated_as) ** 2
            d[_CURVE_V] += (0.6 * p.hysteresis_v) ** 2

        # The SOC is whatever the voltage leaves after the other states, so its error is made of theirs.
        h = self._slopes(x, amps)
        noise = self._noise(x, amps)
        reach_v = 3 * sqrt(noise + sum(h[j] * h[j] * d[j] for j in range(1, _STATES)))
        open_v = volts - self._overvoltage(x, amps)
        low = min(1.0, max(-0.02, p.soc_at(open_v - reach_v)))
        high = max(0.0, min(1.02, p.soc_at(open_v + reach_v)))
        x[_SOC] = (low + high) / 2
        x[_SLOPE] = slope = 2 * reach_v / max(high - low, 1e-4)
        d[_SOC] = noise / (slope * slope)
        for j in range(1, _STATES):
            u[j * (j - 1) // 2] = -h[j] / slope

    def tell(self, k: int, soc: float, error: float) -> None:
        """Replace the SOC with one known from outside, to within `error` (3 sigma)."""
        self._x[k][_SOC] = soc
        self._x[k][_SLOPE] = self.profile.slope(soc)
        self._d[k][_SOC] = (error / 3) ** 2
        for j in range(1, _STATES):
            self._u[k][j * (j - 1) // 2] = 0.0

    def hint(self, k: int, soc: float, error: float) -> None:
        """Weigh a guess of the SOC, good to `error` (3 sigma), against what the filter knows."""
        self._correct(k, [1.0] + [0.0] * (_STATES - 1), soc - self._x[k][_SOC], (error / 3) ** 2)

    def update(
        self, k: int, dt_s: float, charge_as: float, amps: float, volts: "float | None", doubt_as: float
    ) -> None:
        """Move on by `dt_s`, in which `charge_as` +- `doubt_as` (1 sigma) went in; then read `volts` at `amps`."""
        if dt_s > 0:
            self._predict(k, dt_s, charge_as, amps, doubt_as)
        self._x[k][_LAST_A] = amps
        if volts is not None:
            self._measure(k, amps, volts)

    def soc(self, k: int) -> float:
        return self._x[k][_SOC]

    def error(self, k: int) -> float:
        return 3 * sqrt(variance(self._u[k], self._d[k], _SOC))

    def capacity_ah(self, k: int) -> float:
        return self._x[k][_STATED_AS] / self._x[k][_GAIN] / 3600

    def capacity_error_ah(self, k: int) -> float:
        return 3 * sqrt(self._d[k][_GAIN]) / self._x[k][_GAIN] * self.capacity_ah(k)

    def resistance_ohm(self, k: int) -> float:
        return self._x[k][_R0_OHM]

    def resistance_error_ohm(self, k: int) -> float:
        # The fast branch's own error settles within a few samples and then passes for series resistance.
        fast_ohm = SPREAD * self._r1_vs / self._x[k][_STATED_AS]
        return 3 * sqrt(variance(self._u[k], self._d[k], _R0_OHM) + fast_ohm * fast_ohm)

    def expected_v(self, k: int, amps: float) -> float:
        """The reading to expect if `amps` flowed at the moment of the last update."""
        return self.profile.ocv(self._x[k][_SOC]) + self._overvoltage(self._x[k], amps)

    def _overvoltage(self, x: "array[float]", amps: float) -> float:
        fast_v = x[_FAST_A] * x[_GAIN] * self._r1_vs / x[_STATED_AS]
        return x[_SLOW_V] + x[_CURVE_V] + x[_R0_OHM] * amps + x[_HYSTERESIS_V] * x[_BRANCH] + x[_OFFSET_V] + fast_v

    def _slopes(self, x: "array[float]", amps: float) -> "list[float]":
        return [x[_SLOPE], 1.0, 1.0, amps, 0.0, 0.0, x[_BRANCH], 1.0, 0.0]

    def _noise(self, x: "array[float]", amps: float) -> float:
        fast_v = (x[_FAST_DOUBT_A] + SPREAD * abs(amps - x[_FAST_A])) * self._r1_vs / x[_STATED_AS]
        return NOISE_V * NOISE_V + fast_v * fast_v + x[_MISFIT_V2]

    def _predict(self, k: int, dt_s: float, charge_as: float, amps: float, doubt_as: float) -> None:
        p, x, d, u = self.profile, self._x[k], self._d[k], self._u[k]
        stated_as = x[_STATED_AS]
        step = charge_as / stated_as
        moved = step * x[_GAIN]
        x[_SOC] += moved
        u[28] += step  # row _SOC, column _GAIN
        if doubt_as:
            # An error of counting is a bias, which adds up in proportion and not as its square root.
            doubt = abs(doubt_as) / stated_as
            d[_SOC] += doubt * (doubt + 2 * x[_COUNT_DOUBT])
            x[_COUNT_DOUBT] += doubt

        # A mean between the last current and this one tells when in the interval the current stepped.
        fast_a = slow_a = mean_a = charge_as / dt_s
        fast_span = dt_s / p.tau1_s
        slow_span = dt_s * x[_RATE_SCALE] / p.tau2_s
        fast_keep = exp(-fast_span)
        keep = exp(-slow_span)
        last_a = x[_LAST_A]
        if (mean_a - last_a) * (amps - mean_a) > 0 and keep < 0.999 and fast_keep < 0.999:
            late = (mean_a - last_a) / (amps - last_a)
            fast_a = last_a + (amps - last_a) * (1 - exp(-fast_span * late)) / (1 - fast_keep)
            slow_a = last_a + (amps - last_a) * (1 - exp(-slow_span * late)) / (1 - keep)
        change_a = (fast_a - x[_FAST_A]) * (1 - fast_keep)
        x[_FAST_A] += change_a
        x[_FAST_DOUBT_A] = (x[_FAST_DOUBT_A] + SPREAD * abs(change_a)) * fast_keep

        settled_v = slow_a * self._r2_vs / stated_as
        gap_v = (x[_SLOW_V] - settled_v * x[_R2_SCALE]) * keep
        x[_SLOW_V] = settled_v * x[_R2_SCALE] + gap_v
        by_r2 = settled_v * (1 - keep)
        by_rate = -gap_v * dt_s / p.tau2_s
        self._fade(u, d, _SLOW_V, keep)
        u[7] += by_r2  # row _SLOW_V: columns _R2_SCALE, _RATE_SCALE, then the later ones
        u[11] += by_r2 * u[14] + by_rate
        for at in (15, 21, 28):
            u[at + 1] += by_r2 * u[at + 4] + by_rate * u[at + 5]
        add_noise(u, d, _SLOW_V, 1e-10 + (0.02 * by_rate) ** 2)

        if moved:
            span = abs(moved)
            x[_BRANCH] += ((1 if moved > 0 else -1) - x[_BRANCH]) * (1 - exp(-span * p.hysteresis_rate))
            keep = exp(-span * CURVE_RATE)
            x[_CURVE_V] *= keep
            x[_BEND_V2] *= keep * keep
            self._fade(u, d, _CURVE_V, keep)
            lasting = p.model_error_v * p.model_error_v + MISFIT_SHARE * x[_MISFIT_V2] + 1e-10
            add_noise(u, d, _CURVE_V, lasting * (1 - keep * keep))
            drift = span * R_DRIFT * R_DRIFT
            add_noise(u, d, _R0_OHM, drift * x[_R0_OHM] * x[_R0_OHM])

    @staticmethod
    def _fade(u: "array[float]", d: "array[float]", row: int, keep: float) -> None:
        """Scale one state's error by `keep`."""
        keep = max(keep, 0.001)
        d[row] *= keep * keep
        at = row * (row - 1) // 2
        for i in range(row):
            u[at + i] /= keep
        at += 2 * row
        for j in range(row + 1, _STATES):
            u[at] *= keep
            at += j

    def _measure(self, k: int, amps: float, volts: float) -> None:
        x, d, u, ocv = self._x[k], self._d[k], self._u[k], self.profile.ocv
        soc = x[_SOC]
        sigma = sqrt(variance(u, d, _SOC)) + 1e-4
        if x[_COUNT_DOUBT] > sigma:
            x[_COUNT_DOUBT] = sigma
        reach = 1.732 * sigma
        below, middle, above = ocv(soc - reach), ocv(soc), ocv(soc + reach)
        slope = (above - below) / (2 * reach)
        bend_v = (above + below - 2 * middle) / 6

        # The line through the sigma points errs the same way at the next sample, and tilting it is no evidence.
        tilt_v = (slope - x[_SLOPE]) * sigma
        unheld = max(0.0, 2 * bend_v * bend_v - x[_BEND_V2])
        x[_BEND_V2] += unheld
        x[_SLOPE] = slope
        unheld += tilt_v * tilt_v
        if unheld > 1e-10:
            add_noise(u, d, _CURVE_V, unheld)

        miss_v = volts - middle - bend_v - self._overvoltage(x, amps)
        expected = self._correct(k, self._slopes(x, amps), miss_v, self._noise(x, amps))
        surprise = min(miss_v * miss_v / expected, 25.0)
        misfit = x[_MISFIT_V2]
        x[_MISFIT_V2] = max(0.0, misfit + 0.05 * (surprise - 1.2) * (misfit + NOISE_V * NOISE_V))

    def _correct(self, k: int, h: "list[float]", miss: float, noise: float) -> float:
        x = self._x[k]
        expected = observe(self._u[k], self._d[k], h, noise)
        # A reading further off than 4 sigma pulls no harder than one at 4 sigma.
        limit = 4 * sqrt(expected)
        pull = max(-limit, min(limit, miss)) / expected
        for j in range(_STATES):
            x[j] += h[j] * pull
        x[_GAIN] = max(0.3, min(4.0, x[_GAIN]))
        x[_RATE_SCALE] = max(0.3, min(3.0, x[_RATE_SCALE]))
        return expected
