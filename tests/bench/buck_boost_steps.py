"""The time of one control step of the buck-boost tree on the emulated Pico."""

from tests.bench import Unavailable, table
from tests.emulator import test_buck_boost_timing as timing
from tests.emulator.pico import HOW_TO_GET_IMAGE, image_path


def section():
    if image_path() is None:
        raise Unavailable(HOW_TO_GET_IMAGE)
    pico = timing.board()
    rows = [
        [f"`{strategy}`", cells, *(f"{ms:.1f}" for ms in timing.step_ms(pico, strategy, cells))]
        for strategy in timing.STEPS
        for cells in (4, 7, 8)
    ]
    jobs = []
    for strategy, cells in (("adaptive-fuzzy", 4), ("optimal", 4), ("optimal", 8)):
        _, longest_ms, awake, heaps = timing.whole_job(strategy, cells)
        jobs.append([f"`{strategy}`", cells, f"{longest_ms:.0f}", f"{100 * awake:.0f}", f"{heaps[1] / 1024:.0f}"])
    return f"""## Buck-boost control step

Stock MicroPython on an emulated RP2040 at 125 MHz, with every stage working.

{table(["Strategy", "Cells", "Step, ms", "Longest slice, ms"], rows)}

The first 30 s of a job on the flashed firmware, with a host polling and the cells' ratings cutting the stages back.
A pass includes any garbage collection.

{table(["Strategy", "Cells", "Longest pass, ms", "Awake, %", "Live heap, KB"], jobs)}
"""
