"""A second INA228 on the pack's shunt. Its alert stops the stages' gate drivers when the load leaves a window."""

from drivers.ina import Ina228

_MOST_CODE = 0x7FFF


class LoadGuard(Ina228):
    def window(self, low_v: float, high_v: float) -> None:
        """Latch the alert outside these shunt voltages."""
        for register, volts in ((0x0C, high_v), (0x0D, low_v)):
            self._write(register, max(-_MOST_CODE, min(_MOST_CODE, round(volts / (16 * self.SHUNT_V)))))
