"""A fixed-current source and sink, each on an enable line."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from machine import Pin


class LineCharger:
    """It gives its whole current or none, and reports nothing."""

    adjustable = False

    def __init__(self, charge: "Pin", discharge: "Pin", rated_a: float) -> None:
        self._charge = charge
        self._discharge = discharge
        self.rated_a = rated_a
        self.set_a = 0.0

    def drive(self, amps: float) -> None:
        if amps <= 0:
            self._charge(0)
        self._discharge(amps < 0)
        if amps > 0:
            self._charge(1)
        self.set_a = self.rated_a * ((amps > 0) - (amps < 0))
