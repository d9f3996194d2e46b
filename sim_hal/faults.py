"""Faults that can be injected into a bench at a chosen time."""

from sim_hal.bench import Bench
from sim_hal.mcu.core import Hang, PowerCut

NAMES = (
    "relay-welded",
    "relay-open",
    "switch-open",
    "open-wire",
    "spi-noise",
    "monitor-lost",
    "shunt-stuck",
    "shunt-lost",
    "charger-lost",
    "charger-runaway",
    "converter-short",
    "overheat",
    "cell-leak",
    "estop",
    "hang",
    "power-cut",
    "flash-full",
)
# These lie in wait; the part that they strike tells the witness when they are first felt.
_LATENT = (
    "relay-welded",
    "relay-open",
    "switch-open",
    "spi-noise",
    "charger-lost",
    "charger-runaway",
    "converter-short",
    "flash-full",
)
_BOOTED_S = 0.1  # A fault at 0 s strikes the running firmware, not its boot.
LEAK_C = 0.1
HEATING_K_PER_S = 0.5


def missing_part(bench: Bench, name: str) -> str | None:
    """The part that this fault needs and this rig lacks, if any."""
    if name.startswith("relay") and not bench.circuit.relays:
        return "relays"
    if name == "switch-open" and not hasattr(bench.circuit, "open_cell"):
        return "matrix of MOSFETs"
    if name in ("open-wire", "spi-noise", "monitor-lost") and not bench.monitor:
        return "cell monitor"
    if name.startswith("shunt") and not bench.shunts:
        return "shunt monitor"
    if name.startswith("charger") and not bench.charger.rated_a:
        return "charger"
    if name == "converter-short" and not bench.description["equalizer"]["current_a"]:
        return "converter"
    return None


def schedule(bench: Bench, name: str, time_s: float, cell: int | None = None) -> None:
    """`cell` counts from 1. Without it the seed chooses."""
    bench.clock.after(max(time_s, _BOOTED_S) * 1e6 - bench.clock.now_us, lambda: inject(bench, name, cell))


def inject(bench: Bench, name: str, cell: int | None = None) -> None:
    k = int(bench.chance.uniform() * bench.pack.count) if cell is None else cell - 1
    relays, monitor = bench.circuit.relays, bench.monitor
    bench.settle(1)
    if name not in _LATENT:
        bench.witness.felt(name)
    if name.startswith("relay") and relays:
        relay = -1 if cell is None else bench.circuit.relay_of(k)
        (relays.weld if name == "relay-welded" else relays.fail_open)(relay)
    elif name == "switch-open":
        bench.circuit.open_cell = k  # type: ignore[attr-defined]
    elif name == "open-wire" and monitor:
        monitor.break_wire(k + 1)
    elif name == "spi-noise" and monitor:
        monitor.corrupt_share = 0.01
    elif name == "monitor-lost" and monitor:
        monitor.cut_at(k)
    elif name == "shunt-stuck":
        bench.shunts[k % len(bench.shunts)].stick()
    elif name == "shunt-lost":
        bench.shunts[k % len(bench.shunts)].lost = True
    elif name == "charger-lost":
        bench.charger.lost = True
    elif name == "charger-runaway":
        bench.charger.runaway = True
    elif name == "converter-short":
        bench.circuit.shorted = True
    elif name == "overheat":
        bench.pack.heater_k_per_s[k] = HEATING_K_PER_S
    elif name == "cell-leak":
        bench.pack.leak_a[k] = LEAK_C * bench.pack.capacity_as[k] / 3600
    elif name == "estop":
        bench.enable.stopped = True
        bench.enable.update()
    elif name == "flash-full":
        bench.mcu.flash.full = True
    elif name == "hang":
        raise Hang
    elif name == "power-cut":
        raise PowerCut
    else:
        raise ValueError("this rig cannot have the fault " + name)
    bench.changed()
