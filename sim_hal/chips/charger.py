"""The pack charger: a bidirectional SCPI supply on a UART, or a source and a sink on two enable lines."""

from sim_hal.clock import Deadline

TYPE_CHECKING = False
if TYPE_CHECKING:
    from sim_hal.bench import Bench

RUNAWAY = 3.0
REPLY_US = 8_000


class Charger:
    """No charger. The subclasses reach the pack through the enable gate's disconnect."""

    def __init__(self, bench: "Bench") -> None:
        self.bench = bench
        self.rated_a = bench.description["charger"]["current_a"]
        self.gain = 1 + bench.chance.within(0.01)
        self.lost = False
        self.runaway = False

    def current_a(self, other_a: float) -> float:
        """The current into the pack, while `other_a` flows in it from elsewhere."""
        if not self.bench.enable.on:
            return 0.0
        if self.runaway and self.bench.description["charger"]["kind"] != "none":
            self.bench.witness.felt("charger-runaway")
            return RUNAWAY * self.rated_a
        amps = self.wanted_a(other_a)
        if self.lost and amps:
            self.bench.witness.felt("charger-lost")
        return 0.0 if self.lost else amps * self.gain

    def wanted_a(self, other_a: float) -> float:
        return 0.0


class LineCharger(Charger):
    def __init__(self, bench: "Bench") -> None:
        super().__init__(bench)
        self._charge, self._discharge = bench.pin("charger_charge"), bench.pin("charger_discharge")
        bench.mcu.watch(self._charge, bench.changed)
        bench.mcu.watch(self._discharge, bench.changed)

    def wanted_a(self, other_a: float) -> float:
        charge, discharge = self.bench.mcu.level(self._charge), self.bench.mcu.level(self._discharge)
        if charge and discharge:
            self.bench.witness.violation("shoot-through", "the charge and discharge lines are both on")
        return (charge - discharge) * self.rated_a


class ScpiCharger(Charger):
    """Regulates voltage within a source and a sink current limit. It knows one dialect, and queues errors."""

    def __init__(self, bench: "Bench") -> None:
        super().__init__(bench)
        self._ea = bench.description["charger"]["dialect"] == "ea"
        self._line = b""
        self._errors = 0
        self._remote = self._output = self._guarded = self._off_after_remote = False
        self._volts = self._source_a = self._sink_a = self._guard_s = 0.0
        self._watchdog = Deadline(bench.clock, self._expire)
        self._send = bench.mcu.attach_uart(bench.pin("charger_tx"), self._receive)

    def wanted_a(self, other_a: float) -> float:
        if not self._output:
            return 0.0
        bench = self.bench
        amps = (self._volts - bench.pack_emf_v) / bench.pack_ohm - other_a
        return max(-self._sink_a, min(self._source_a, amps))

    def _expire(self) -> None:
        self._remote = False
        if self._off_after_remote or not self._ea:
            self._output = False
            self.bench.changed()

    def _receive(self, data: bytes) -> None:
        *lines, self._line = (self._line + data).split(b"\n")
        if self.lost:
            self.bench.witness.felt("charger-lost")
            return
        for line in lines:
            header, _, value = line.decode().strip().upper().partition(" ")
            if header.endswith("?"):
                self._answer(header)
            elif header:
                try:
                    self._obey(header, value)
                except ValueError:
                    self._errors += 1
                self.bench.changed()
            if self._guarded:
                self._watchdog.restart(int(self._guard_s * 1e6))

    def _answer(self, header: str) -> None:
        bench = self.bench
        if header == "MEAS:CURR?":
            reply = "%.3f" % bench.charger_a + (" A" if self._ea else "")
        elif header == "MEAS:VOLT?":
            reply = "%.2f" % (bench.pack_emf_v + bench.pack_ohm * bench.common_a) + (" V" if self._ea else "")
        elif header == "SYST:ERR?":
            reply = '-100,"Command error"' if self._errors else '0,"No error"'
            self._errors = max(0, self._errors - 1)
        else:
            self._errors += 1
            return
        bench.clock.after(REPLY_US, lambda: self._send(reply.encode() + b"\n"))

    def _obey(self, header: str, value: str) -> None:
        ea, on = self._ea, value in ("ON", "1")
        if header == ("SYST:LOCK" if ea else "SYST:REM"):
            self._remote = on or not ea
        elif header == "*CLS":
            self._errors = 0
        elif not self._remote:
            raise ValueError("not under remote control")
        elif header == "VOLT":
            self._volts = float(value)
        elif header == ("CURR" if ea else "CURR:LIM:POS"):
            self._source_a = self._limit(float(value))
        elif header == ("SINK:CURR" if ea else "CURR:LIM:NEG"):
            self._sink_a = self._limit(float(value) if ea else -float(value))
        elif header == "OUTP":
            self._output = on
        elif header == ("SYST:COMM:MON:ACT" if ea else "OUTP:PROT:WDOG"):
            self._guarded = on
        elif header == ("SYST:COMM:MON:TIM" if ea else "OUTP:PROT:WDOG:DEL"):
            self._guard_s = float(value)
        elif ea and header == "POW:STAG:AFT:REM":
            self._off_after_remote = value == "OFF"
        elif ea or (header, value) != ("FUNC", "VOLT"):
            raise ValueError("unknown command")

    def _limit(self, amps: float) -> float:
        if not 0 <= amps <= self.rated_a * 1.02 + 0.001:
            raise ValueError("out of range")
        return amps


def make_charger(bench: "Bench") -> Charger:
    return {"scpi": ScpiCharger, "lines": LineCharger}.get(bench.description["charger"]["kind"], Charger)(bench)
