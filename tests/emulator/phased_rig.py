"""The emulated Pico on a rig with two phases: real edges on their pins, and the ADC on the simulated waveform."""

from bisect import bisect

from tests.emulator.rig import EmulatedRig, setup_of
from tests.emulator.wiring import PWM_FUNCTION

IO_BANK_PAGE = 0x40014
PWM_BASE = 0x40050000
FIRST_ADC_GPIO = 26


class PhasedRig(EmulatedRig):
    """`edges` lists (ns, role, level) for the phases and the matrix's latch, and `readings_ns` the ADC's instants."""

    def __init__(self, setup, files=None):
        super().__init__(setup, files)
        chip, bench = self.pico.rp2040, self.bench
        self.edges, self.readings_ns = [], []
        self._phases = [bench.pin("phase_a"), bench.pin("phase_b")]
        for role in {"phase_a", "phase_b", "matrix_latch"} & set(setup["description"]["pins"]):
            chip.gpio[bench.pin(role)].add_listener(lambda state, before, role=role: self._edge(role, state, before))
        for gpio in self._phases:
            del bench.mcu.inputs[gpio]  # The firmware reads the emulator's own edges back, not the bench's.
        self.pico.pwm.on_write = lambda offset, value: self.wiring.cross(self._write_timer, offset, value)
        bank, convert = chip.peripherals[IO_BANK_PAGE], chip.adc.on_adc_read
        write = bank.write_uint32

        def select_function(offset, value):
            write(offset, value)
            if offset // 8 in self._phases:
                self.wiring.cross(self._hand_over)

        def sample(channel):
            self.readings_ns.append(self.pico.clock.nanos)
            volts = self.wiring.cross(bench.mcu.adc[FIRST_ADC_GPIO + channel])
            chip.adc.channel_values[channel] = max(0, min(4095, int(volts / 3.3 * 4096)))
            convert(channel)

        bank.write_uint32, chip.adc.on_adc_read = select_function, sample

    def _edge(self, role, state, before):
        if (state == 1) != (before == 1):
            self.edges.append((self.pico.clock.nanos, role, int(state == 1)))
            self.pico.rp2040.gpio[self.bench.pin(role)].set_input_value(state == 1)

    def _write_timer(self, offset, value):
        timer = self.bench.circuit.timer
        if PWM_BASE + offset - timer.BASE in timer.AT_RESET:
            timer.write(PWM_BASE + offset - timer.BASE, value)

    def _hand_over(self):
        timed = [self.wiring.has_function(gpio, PWM_FUNCTION) for gpio in self._phases]
        for gpio, is_timed in zip(self._phases, timed):
            self.bench.mcu.set_alternate(gpio, PWM_FUNCTION if is_timed else None)
        self.pico.pwm.trace(any(timed))


def pulses(edges, role):
    """(rise, fall) in ns of each whole pulse on a pin."""
    times = [(time_ns, level) for time_ns, pin, level in edges if pin == role]
    return [(rise, fall) for (rise, level), (fall, _) in zip(times, times[1:]) if level]


def gaps_ns(edges):
    """The time from the end of each pulse of either phase to the start of the next: negative where they overlap."""
    both = sorted(pulses(edges, "phase_a") + pulses(edges, "phase_b"))
    return [after[0] - before[1] for before, after in zip(both, both[1:])]


def latch_clearances_ns(edges):
    """For each change of pair, how far it lies from the nearest pulse of either phase: negative inside one."""
    both = sorted(pulses(edges, "phase_a") + pulses(edges, "phase_b"))
    nearby = [(at, both[max(0, bisect(both, (at,)) - 1) :][:2]) for at, _ in pulses(edges, "matrix_latch")]
    return [min(max(rise - at, at - fall) for rise, fall in near) for at, near in nearby]


def started_job(cells, strategy, transfer_s=10):
    """The flashed firmware into its first transfer, and stopped: (rig, the result's extra, live heap every 5 s)."""
    socs = [74 + 7 * k % cells * 10 / cells for k in range(cells)]
    rig = PhasedRig(setup_of("smsc", socs, {"equalizer": {"switch_v": 150}}, capacity_ah=2.6)).boot()
    rig.ask("start", job={"command": "balance", "strategy": strategy, "capacity_ah": [2.6] * cells})
    status = rig.follow(60, lambda status: status["phase"] == "transfer" or status["fault"], 1.0)
    assert status["phase"] == "transfer", status
    heaps = [rig.live_heap_bytes()]
    for _ in range(transfer_s // 5):
        rig.follow(4, period_s=1.0)
        heaps.append(rig.live_heap_bytes())
    assert rig.bench.powered
    rig.ask("stop")
    return rig, rig.ask("result")["record"]["extra"], heaps
