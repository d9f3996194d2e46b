"""The time of one control step of the Ćuk chain on the emulated Pico."""

from tests.bench import Unavailable, table
from tests.emulator import test_cuk_timing as timing
from tests.emulator.pico import HOW_TO_GET_IMAGE, image_path


def section():
    if image_path() is None:
        raise Unavailable(HOW_TO_GET_IMAGE)
    pico, rows = timing.board(), []
    for strategy in ("optimal", "sqp", "sqp-fixed-start"):
        states = [(soc, load_a) for soc in (timing.PAPER_SOC, timing.LATE_SOC) for load_a in (0.0, 0.3)]
        totals_ms, slices_ms = zip(*(timing.step_ms(pico, strategy, *state) for state in states))
        rows.append([f"`{strategy}`", f"{min(totals_ms):.0f} to {max(totals_ms):.0f}", f"{max(slices_ms):.1f}"])
    jobs = []
    for strategy in ("optimal", "sqp"):
        rig, heaps = timing.whole_job(strategy)
        passes_ms = [each.awake_ms for each in rig.passes if not each.saved]
        over = f"{sum(ms > 50 for ms in passes_ms)} of {len(passes_ms)}"
        awake = f"{100 * rig.pico.busy_ms / rig.pico.now_ms:.0f}"
        jobs.append([f"`{strategy}`", f"{max(passes_ms):.0f}", over, awake, f"{min(heaps) / 1000:.0f}"])
    return f"""## Ćuk control step

Stock MicroPython on an emulated RP2040 at 125 MHz. Seven cells at the start and near the end of the paper's case, at
rest and under 0.3 A, with no earlier step to start from.

{table(["Strategy", "Step, ms", "Longest slice, ms"], rows)}

The first 36 s of that job under −0.3 A on the flashed firmware, boot and self-test included, with a host polling. A
pass includes any garbage collection. The budgets are 50 ms, 50 % and 80 KB. A pyboard's heap cannot hold this rig as
`.mpy` files.

{table(["Strategy", "Longest pass, ms", "Passes over 50 ms", "Awake, %", "Live heap, KB"], jobs)}
"""
