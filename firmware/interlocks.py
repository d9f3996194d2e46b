"""Cuts every wish down to what the cells can take. Nothing reaches an output by another way."""

from firmware.faults import COLD_C, DERATED, WARM_C

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from firmware.rig import Rig
    from firmware.sampler import Sampler
    from firmware.wish import Wish

# Each scan closes the gap to a voltage limit as if the cell had this many times its nominal resistance.
_TAPER = 3.0
_RATING = 0.97  # of a cell's current rating, which leaves room for the error of the shunt and of the capacity


class Interlocks:
    """After `allow`, `charger_a`, `stage` and `bleed` are what may happen. Every row can take `low_a` to `high_a`."""

    def __init__(self, rig: "Rig", sampler: "Sampler") -> None:
        self._rig = rig
        self._sampler = sampler
        self.charger_a = self.low_a = self.high_a = self.load_a = 0.0
        self.stage: Any = None
        self.bleed: list[int] | tuple = ()
        self.derating = 1.0
        self.cold = False
        self.blocked = False  # Current is wished for, and none flows.
        self.set_capacities([rig.description["pack"]["capacity_ah"]] * rig.rows)

    def set_capacities(self, capacities_ah: "list[float]", error: float = 0.0) -> None:
        """`error` is 1 sigma, as a share. Ratings are taken for a cell that is 2 sigma smaller."""
        profile = self._rig.profile
        self._capacities_ah = capacities_ah
        self._least_ah = min(capacities_ah)
        self._share = min(_RATING, max(0.5, 1 - 2 * error))
        self._taper_ohm_ah = _TAPER * max(profile.r0_ohm * profile.capacity_ah, 0.01)

    def room(self, row: int) -> "tuple[float, float]":
        """The least and the most current that this row may carry now, from all sources together."""
        sampler, cells, series = self._sampler, self._rig.cells, self._rig.series
        amps = sampler.scan_pack_a + sampler.scan_row_a.get(row, 0.0)
        counts = cells.counts[row * series : (row + 1) * series] if cells else (0,)
        return self._room(amps, min(counts) / 1e4, max(counts) / 1e4, self._capacities_ah[row])

    def rating_a(self, charging: bool) -> float:
        """The current that every row may carry, away from its voltage limits."""
        profile = self._rig.profile
        return (profile.max_charge_c if charging else profile.max_discharge_c) * self._least_ah * self._share

    def bleed_slots(self) -> int:
        """How many rows may bleed at once within the heat budget."""
        rig = self._rig
        settings = rig.description["monitor"]
        if not (rig.cells and settings["bleed_ohm"]):
            return 0
        return int(settings["bleed_watts"] * self.derating * settings["bleed_ohm"] / rig.profile.max_v**2 / rig.series)

    def allow(self, wish: "Wish") -> None:
        rig = self._rig
        cells, equalizer = rig.cells, rig.equalizer
        self.charger_a, self.stage, self.bleed = 0.0, None, ()
        equalizer.saving = wish.phase == "saving"
        self.blocked = bool(wish.charger_a or wish.bleed or wish.stage is not None)
        if not self.blocked:
            return
        if cells:
            self.derating = DERATED if cells.hot_c > WARM_C else 1.0
            self.cold = cells.cold_c < COLD_C
        low_v, high_v = (cells.low_v, cells.high_v) if cells else (0.0, 0.0)
        self.low_a, self.high_a = self._room(self._sampler.scan_pack_a, low_v, high_v, self._least_ah)
        if wish.charger_a and rig.charger:
            self.charger_a = self._charger_a(wish.charger_a, self.load_a + equalizer.common_a)
        stage = equalizer.stage_of(wish)
        # Whichever way an equalizer balances, it charges something.
        if stage is not None and not (self.cold and wish.stage is not None):
            self.stage = equalizer.limit(stage, self, self.load_a + self.charger_a)
        if wish.bleed:
            rows = wish.bleed[: self.bleed_slots()]
            if low_v < rig.profile.min_v + 0.02:
                rows = [row for row in rows if self._sampler.row_v(row) > rig.profile.min_v + 0.02]
            self.bleed = rows
        self.blocked = not (equalizer.powered or self.bleed or abs(self.charger_a) > 0.02 * abs(wish.charger_a))

    def _room(self, amps: float, low_v: float, high_v: float, capacity_ah: float) -> "tuple[float, float]":
        profile = self._rig.profile
        low_a = -profile.max_discharge_c * capacity_ah * self._share
        high_a = 0.0 if self.cold else profile.max_charge_c * capacity_ah * self._share
        if not self._rig.cells:
            return low_a, high_a
        per_v = capacity_ah / self._taper_ohm_ah
        return (
            max(low_a, min(0.0, amps + (profile.min_v - low_v) * per_v)),
            min(high_a, max(0.0, amps + (profile.max_v - high_v) * per_v)),
        )

    def _charger_a(self, wanted_a: float, others_a: float) -> float:
        charger = self._rig.charger
        if wanted_a > 0:
            sign, room_a = 1, self.high_a - max(others_a, 0.0)
        else:
            sign, room_a = -1, min(others_a, 0.0) - self.low_a
        if charger.adjustable:
            return sign * max(0.0, min(abs(wanted_a), charger.rated_a * self.derating, room_a))
        # All or nothing. It starts when the real step, about a third of the one allowed for, fits under the limit.
        rating_a = self.rating_a(sign > 0)
        needed_a = charger.rated_a * (0.98 if charger.set_a * sign > 0 else 1.3 / _TAPER)
        fits = room_a >= needed_a and rating_a >= charger.rated_a + max(sign * others_a, 0.0)
        return sign * charger.rated_a if fits and self.derating == 1 else 0.0
