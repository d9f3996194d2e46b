"""One equalizer a topology. Each turns the `stage` of a wish into relay and PWM actions, in a safe order."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from firmware.faults import Fault
    from firmware.interlocks import Interlocks
    from firmware.shunt import Shunt
    from firmware.wish import Wish

IDLE_MS = 1000


class Equalizer:
    """What the loop asks of every equalizer. As it stands, it is that of a rig that has none."""

    raises_only = False  # It can put charge into a row, but take none out.
    pending = False  # An instrument of its own has yet to give the current that is wanted.

    def __init__(self) -> None:
        self.rated_a = 0.0
        self.charger_a = 0.0  # The rating of an equalizer that is the pack's charger too.
        self.error = 0.0  # 1 sigma of `row_a`, as a share
        self.stray_a = 0.0  # 1 sigma of current that any row may carry beside `row_a`
        self.metered = True  # A shunt sees its currents. Otherwise `row_a` is only a model.
        self.exact = True  # With perfect parts, `row_a` would be good enough to count on alone.
        self.row_a: dict[int, float] = {}  # Into single rows, beside what the pack shunt sees.
        self.common_a = 0.0  # Its share of what the pack shunt sees.
        # Give it a new dict for each change: the sampler keeps the one of its last scan.
        self.tap_a: dict[int, float] = {}  # Into the bottom of cell t, along wire that the monitor shares.
        self.rows_at_once = 1  # How many rows it can move charge in or out of.
        self.findings: dict = {}  # What it has measured for its strategies.
        self.saving = False  # The stage is None only while the journal is written.
        self.powered = False  # It needs the enable line.
        self.switching = False  # Relays are moving, so the enable line stays low, and the charger off with it.
        self.lag_ms = 0  # By how much `drive` is called later than the `now_ms` of its pass's readings.
        self.busy = False  # It is powered, or a relay is closed or moving.

    def begin(self) -> None:
        """Before each task, on a rig with bench instruments: take control of its own."""

    def poll(self, now_ms: int) -> int:
        """On every pass of such a rig: talk to its instrument. Returns how many ms the next call can wait."""
        return IDLE_MS

    def sample(self) -> None:
        """Read its own sensors and bring the currents above up to date."""

    def check(self) -> None:
        """Flag, or raise, what is wrong with it."""

    def blame(self, shunt: "Shunt") -> str:
        """The fault behind an over-current at one of its own shunts."""
        return "converter-short"

    def stage_of(self, wish: "Wish") -> "Any":
        """The part of a wish that is for it to carry out, or None."""
        return wish.stage

    def limit(self, stage: "Any", interlocks: "Interlocks", outside_a: float) -> "Any":
        """As much of `stage` as the cells have room for, while `outside_a` flows from the charger and the load."""
        return None

    def string_a(self, stage: "Any") -> float:
        """What `common_a` will be once it carries out a stage that `limit` has allowed."""
        return self.common_a

    def by_hand(self, row: int, amps: float) -> "Any":
        """For the console: the stage that puts about `amps` into one row. 0 A only connects it. Raises ValueError."""
        raise ValueError("this rig cannot drive a current into one cell")

    def test_stage(self, row: int, amps: float) -> "Any":
        """The stage with which to measure a row's resistance, at no more than `amps`. None if it cannot."""
        return self.by_hand(row, amps) if amps else None

    def probe_stage(self, row: int, amps: float) -> "Any":
        """The stage with which the self-test follows a current of about `amps` into one row. None if it cannot."""
        return None

    def judge_probe(self, row: int, steps_v: "list[float]") -> "Fault | None":
        """What its own sensors find wrong while that stage runs. `steps_v` begins with each cell's rise."""
        return None

    def least_reach(self) -> float:
        """The least tolerance, in SOC, that it can prove on a rig with no cell monitor."""
        return 0.0

    def drive(self, stage: "Any", now_ms: int) -> int:
        """Take a step towards `stage`; None means off, with relays open. Returns how many ms the next step can wait.

        A step may take 10 ms at most. Once it sets `powered`, the enable line is on from the next step.
        """
        return IDLE_MS

    def off(self) -> None:
        """Stop the power now, whatever was going on. Later steps open the relays."""

    def release(self) -> None:
        """Drop every relay now. Called after `off`, when the enable line has been low for a while."""

    def self_test(self) -> "Iterator[int | str | Wish]":
        """Yields ms to wait, a line for each check passed, or a Wish; raises Fault. Only a Wish calls `drive`."""
        return iter(())
