"""The hardware enable line: armed AND a heartbeat AND no latched alert AND no emergency stop."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from machine import Pin


class EnableGate:
    def __init__(self, arm: "Pin", heartbeat: "Pin", sense: "Pin", estop: "Pin") -> None:
        self._arm = arm
        self._heartbeat = heartbeat
        self._phase = 0
        self.armed = False
        self.is_on = sense
        self.stop_is_released = estop

    def arm(self, on: bool) -> None:
        if on:
            self.beat()
        self._arm(on)
        self.armed = on

    def beat(self) -> None:
        """Toggled by the loop itself, never by a timer: a timer would outlive a hang."""
        self._phase ^= 1
        self._heartbeat(self._phase)
