import pytest


def make_job(cells=4, samples=60, steps=4):
    """A result and its samples in which every cell moves straight to 30 % in two hours."""
    start = [40 + 20 * (index * 7 % cells) / (cells - 1) for index in range(cells)]
    rows = []
    for index in range(samples):
        share = index / (samples - 1)
        socs = [soc + (30 - soc) * share for soc in start]
        rows.append(
            {
                "time_s": 7200 * share,
                "phase": "transfer" if share < 0.9 else "final_check",
                "pack_a": -1.0,
                "temp_c": 25.0,
                "cell_v": [3.3 + soc / 140 for soc in socs],
                "soc_pct": socs,
                "true_soc_pct": socs,
            }
        )
    schedule = [
        {
            "lane": "equalizer",
            "start_s": 6400 * index / steps,
            "end_s": 6400 * (index + 1) / steps,
            "label": "move",
            "cell": index % cells + 1,
            "current_a": 1.5 if index % 2 else -1.5,
        }
        for index in range(steps)
    ]
    result = {
        "format": "packalign-result",
        "version": 1,
        "command": "align",
        "status": "done",
        "reason": "",
        "source": "simulator",
        "seed": 1,
        "rig": "forward",
        "target_pct": 30,
        "tolerance_pct": 1,
        "duration_s": 7200,
        "bound_s": 6400,
        "start_soc_pct": start,
        "soc_pct": [30.0] * cells,
        "soc_error_pct": [0.4] * cells,
        "capacity_ah": [10.0] * cells,
        "capacity_error_ah": [0.2] * cells,
        "resistance_mohm": [20.0] * cells,
        "resistance_error_mohm": [1.0] * cells,
        "leak_ma": [0] * cells,
        "schedule": schedule,
        "faults": [],
        "start_v": rows[0]["cell_v"],
        "end_v": rows[-1]["cell_v"],
        "truth": {
            "start_soc_pct": start,
            "soc_pct": [30.1] * cells,
            "capacity_ah": [10.0] * cells,
            "loss_wh": 1.5,
            "losses_wh": {"converter": 1.2, "cells": 0.3},
            "supplied_wh": -20.0,
            "relay_operations": 24,
            "violations": [],
        },
    }
    return result, rows


@pytest.fixture
def job():
    return make_job
