"""Proves the rig before a job: first with no current, and then with the small ones of firmware/probes.py."""

import gc

from drivers import ltc6804
from drivers.monitor_inputs import LARGE_SUPPLY_V
from firmware.faults import MONITOR_SUPPLY_V, STACK_ERROR, Fault
from firmware.features import LARGE_MONITORS
from firmware.probes import Probes, convert, refuse_misfit
from firmware.wish import Wish

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from firmware.cells import Cells
    from firmware.protocols import Hardware, JobRecord

_PHASE = "self-test"
_REFERENCE_COUNTS = (29800, 30200)
_MUX_FAILED = 0x0200
_TRIES = 3
_MOST_AVERAGED = 4096
# LFP's ceiling can leave no room for any current. A cautious taper to this far above lifts an LFP cell by a few mV.
_PULSE_ROOM_V = 0.15
_PROBING_BYTES = 15_000
_QUICK_STRIDE = 5  # rows: every monitor still has one that is driven


def run(controller: "Hardware", passed: "list[str]", job: "JobRecord | None" = None) -> "Iterator[Wish | None]":
    """Appends a line to `passed` for each check, and raises Fault at the first that fails. Warnings go to `job`."""
    rig = controller.rig
    cells, charger = rig.cells, rig.charger
    if cells:
        cells.read_temperatures()
    controller.sampler.due_ms = 0
    yield Wish(100, _PHASE)  # A scan, and time for protection to name what is plainly wrong.
    while rig.alarms.suspect:
        yield Wish(100, _PHASE)
    controller.interlocks.doubt_profile()
    controller.interlocks.cautious = rig.equalizer.exact
    if cells:
        yield from _monitors(cells)
        passed.append("Cell monitors pass their self-tests (%d in the chain)" % cells.chain.chips)
        yield from _open_wires(controller)
        passed.append("No sense wire is open")
        passed.append(_stack(controller, cells, job))
    if rig.shunts:
        yield from _shunts(controller, passed)
    while charger and not charger.ready:  # The enable line connects it. Protection raises the fault if it never is.
        yield Wish(100, _PHASE)
    if charger and charger.proved:
        passed.append(charger.proved)
    yield from _enable_line(controller)
    passed.append("The enable line rises and falls, and the emergency stop is released")
    probes = _probe(controller, passed, 2)
    controller.outputs.testing = True
    for step in rig.equalizer.self_test():
        if isinstance(step, str):
            passed.append(step)
        elif isinstance(step, Wish):  # A trial with current goes through the interlocks like any other wish.
            controller.outputs.testing = False
            yield from probes  # They come before the first, which would take a wrong shunt for a failed stage.
            yield step
            controller.outputs.testing = True
        else:
            yield Wish(step, _PHASE)
    controller.outputs.testing = False
    yield from probes
    yield from _average(controller)
    controller.interlocks.cautious = False


def wires(controller: "Hardware") -> "Iterator[Wish | None]":
    """Before a job's verdict, which rests on the wiring being as the self-test found it."""
    yield from _open_wires(controller)
    gc.collect()
    if gc.mem_free() > _PROBING_BYTES:  # A pyboard with a large pack has no room for the probes beside its filters.
        yield None
        yield from _probe(controller, [], _QUICK_STRIDE)
    yield from _average(controller)


def _open_wires(controller: "Hardware") -> "Iterator[Wish]":
    """Wait for a whole open-wire test that begins now. Protection judges it."""
    sampler = controller.sampler
    sampler.test_wires(afresh=True)
    before = sampler.wire_tests
    while sampler.wire_tests == before or controller.rig.alarms.suspect:
        sampler.test_wires()
        sampler.due_ms = 0
        yield Wish(50, _PHASE)


def _probe(controller: "Hardware", passed: "list[str]", stride: int) -> "Iterator[Wish | None]":
    rig = controller.rig
    while rig.charger and not rig.charger.ready:
        yield Wish(100, _PHASE)
    interlocks, cells, before = controller.interlocks, rig.cells, ""
    max_v = interlocks.max_v
    if cells and interlocks.foreign > 0 and interlocks.cautious:
        interlocks.max_v = cells.high_v + _PULSE_ROOM_V
    for attempt in range(_TRIES if cells else 0):
        probes = Probes(controller, cells)  # type: ignore[arg-type]
        found = yield from probes.check(stride, attempt > 0)
        # A reversed shunt may leave no room for a second trial, and it falsifies the leads. Only a proof clears it.
        # One that read too little may only have met a slow supply, so that verdict has to be repeated.
        if before != "shunt-reversed" or probes.shunts_proved or found and found.args[0] != "bad-lead":
            fault = found
        if not fault:
            passed.extend(probes.passed)
            break
        if fault.args[0][:5] == before[:5] or attempt == _TRIES - 1:  # A verdict stands once it has been repeated.
            raise fault
        before = fault.args[0]
    interlocks.max_v = max_v
    yield Wish(0, _PHASE)
    while not controller.outputs.quiet:
        yield Wish(25, _PHASE)


def _average(controller: "Hardware") -> "Iterator[Wish]":
    """Noise that goes on with everything off is averaged until the estimator can read the cells."""
    cells, sampler = controller.rig.cells, controller.sampler
    if cells and cells.noise.rms:
        cells.noise.restart(_MOST_AVERAGED)
        for _ in range(_MOST_AVERAGED):
            sampler.due_ms = 0
            yield Wish(40, _PHASE)
            if sampler.steady:
                return
        raise Fault("monitor-test", None, "%d mV of noise with everything off" % (cells.noise.rms // 10))


def _monitors(cells: "Cells") -> "Iterator[Wish]":
    chain = cells.chain
    for conversion, pattern in ltc6804.PATTERNS:
        convert(cells, conversion)
        for index, word in enumerate(chain.words):
            if word != pattern:
                raise Fault(
                    "monitor-test", cells.first_cell(index // chain.width), "the converter's test pattern is wrong"
                )
        yield Wish(0, _PHASE)
    convert(cells, ltc6804.AUXILIARY)
    for chip in range(chain.chips):
        if not _REFERENCE_COUNTS[0] < chain.words[chain.width * chip + 5] < _REFERENCE_COUNTS[1]:
            if LARGE_MONITORS:
                refuse_misfit(cells)  # A larger chip may not have come to its reference yet.
            raise Fault("monitor-test", cells.first_cell(chip), "the second reference is off")
    for _ in range(_TRIES):
        yield Wish(0, _PHASE)
        # Clearing the status sets the multiplexer's flag, and only a diagnosis that passes resets it.
        convert(cells, ltc6804.STATUS)
        chain.start(ltc6804.DIAGNOSE, False)
        chain.start(ltc6804.STATUS, False)
        if cells.attempt(ltc6804.STATUS, True):
            failed = [chip for chip in range(chain.chips) if chain.words[chain.width * chip + 5] & _MUX_FAILED]
            if not failed:
                return
    raise Fault("monitor-test", None, "a multiplexer fails its diagnosis")


def _stack(controller: "Hardware", cells: "Cells", job: "JobRecord | None") -> str:
    convert(cells, ltc6804.STATUS)
    chain, shunt = cells.chain, controller.rig.pack_shunt
    step_v, needed_v = (0.003, LARGE_SUPPLY_V) if LARGE_MONITORS and chain.width > 12 else (0.002, MONITOR_SUPPLY_V)
    supplies_v = [chain.words[chain.width * chip] * step_v for chip in range(chain.chips)]
    chips_v, least_v, low = sum(supplies_v), min(supplies_v), ""
    for stack_v in (chips_v, shunt.bus_v() if shunt else None):
        if stack_v is not None and abs(stack_v - cells.sum_v) > STACK_ERROR * cells.sum_v:
            if LARGE_MONITORS:
                refuse_misfit(cells)  # The larger chips count their sum in other steps.
            raise Fault("stack-voltage", None, "%.2f V against %.2f V" % (cells.sum_v, stack_v))
    if least_v < needed_v:
        low = ", but a monitor has only %.1f V of the %d V that it needs" % (least_v, needed_v)
        if job:
            job.note("warnings", "monitor-supply", None, "%.1f V" % least_v)
    return "The cells add up to the stack's %.2f V%s" % (chips_v, low)


def _shunts(controller: "Hardware", passed: "list[str]") -> "Iterator[Wish]":
    rig = controller.rig
    codes: list[list[int]] = [[] for _ in rig.shunts]
    for _ in range(12):
        yield Wish(25, _PHASE)
        for shunt, seen in zip(rig.shunts, codes):
            shunt.read()
            seen.append(shunt.code())
    for shunt, seen in zip(rig.shunts, codes):
        if not shunt.fresh:
            raise Fault("shunt-lost", None, shunt.name)
        if shunt.set_zero(seen):
            continue
        if shunt is not rig.pack_shunt:
            raise Fault("shunt-stuck", None, "the %s reads %.3f A with everything off" % (shunt.name, shunt.amps))
        passed.append("A load of %.3f A is on the pack, so its shunt keeps the zero it had" % shunt.amps)
    passed.append("Shunts answer, and read zero where nothing flows")


def _enable_line(controller: "Hardware") -> "Iterator[Wish]":
    """Protection compares the line with the arm pin on every pass."""
    controller.outputs.proving_gate = True
    yield Wish(30, _PHASE)
    controller.outputs.proving_gate = False
    yield Wish(30, _PHASE)
