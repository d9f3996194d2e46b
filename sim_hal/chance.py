"""Seeded imperfections that come out the same under CPython and MicroPython."""

import math

_NOISE_LENGTH = 4099


class Chance:
    """A xorshift generator. With `ideal`, every spread and all noise are zero."""

    def __init__(self, seed: int, ideal: bool = False) -> None:
        self.ideal = ideal
        self._state = (seed * 2654435761 + 0x9E3779B9) & 0xFFFFFFFF or 1
        for _ in range(8):
            self.uniform()
        self._place = 0
        self._noise = [0.0 if ideal else self.gauss() for _ in range(_NOISE_LENGTH)]

    def uniform(self) -> float:
        """A number between 0 and 1, ideal or not."""
        x = self._state
        x ^= (x << 13) & 0xFFFFFFFF
        x ^= x >> 17
        x ^= (x << 5) & 0xFFFFFFFF
        self._state = x
        return x / 4294967296

    def within(self, limit: float) -> float:
        """A part's error, uniform in ±limit."""
        return 0.0 if self.ideal else (2 * self.uniform() - 1) * limit

    def gauss(self) -> float:
        return math.sqrt(-2 * math.log(self.uniform())) * math.cos(2 * math.pi * self.uniform())

    def sample(self) -> float:
        """One sample of that noise."""
        self._place = place = (self._place + 1) % _NOISE_LENGTH
        return self._noise[place]

    def noise(self, count: int) -> list[float]:
        """`count` samples of unit Gaussian noise: a random window on a table, as drawing each is slow."""
        start = int(self.uniform() * (_NOISE_LENGTH - count))
        return self._noise[start : start + count]
