"""Chooses the jobs of a comparison, and simulates them."""

import argparse
import multiprocessing
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from host_tools import rigs
from host_tools.case import Case
from host_tools.errors import InputError
from host_tools.make_case import from_args
from host_tools.report import write_outputs
from host_tools.report.comparison import Comparison, Run
from host_tools.simulate import simulate

Outcome = tuple[dict[str, Any], list[dict[str, Any]]] | InputError


@dataclass(frozen=True)
class Entry:
    """`rig` is a rig's name, or the name of the user's rig file."""

    rig: str
    case: Case

    @property
    def folder(self) -> str:
        return f"{self.rig}-{self.case.request['strategy']}"


def entries(args: argparse.Namespace, comparison: Comparison) -> list[Entry]:
    """Under `all`, a rig that cannot serve the pack is only left out."""
    named = _listed("--rig", args.rig) or ["forward"]
    everything = sorted(rigs.names(), key=lambda name: name != "forward")
    chosen = list(dict.fromkeys(rig for name in named for rig in (everything if name == "all" else [name])))
    cases = {}
    for rig in chosen:
        try:
            case = from_args(_arguments_for(rig, args, len(chosen) > 1))
        except InputError as error:
            if rig in named:
                raise
            comparison.leave_out(rig, str(error))
            continue
        label = Path(rig).stem
        cases[f"{label}-{len(cases) + 1}" if label in cases else label] = case
    if not cases:
        raise InputError(comparison.left_out[0]["reason"])
    wanted = _listed("--strategy", args.strategy) or ["all"] * (len(chosen) == 1)
    offered = {label: rigs.strategies(case.description["name"]) for label, case in cases.items()}
    known = list(dict.fromkeys(name for names in offered.values() for name in names))
    for name in wanted:
        if name not in (*known, "all"):
            raise InputError(f"--strategy {name}: the strategies here are {', '.join(known)}")
    return [
        Entry(label, replace(case, request=case.request | {"strategy": strategy}))
        for label, case in cases.items()
        for strategy in [name for name in offered[label] if name in wanted or "all" in wanted] or offered[label][:1]
    ]


def _listed(option: str, given: list[str] | None) -> list[str]:
    names = [name.strip() for text in given or () for name in ([text] if Path(text).is_file() else text.split(","))]
    if "" in names:
        raise InputError(f"{option} has an empty name: separate names with a comma alone")
    return names


def _arguments_for(rig: str, args: argparse.Namespace, among_others: bool) -> argparse.Namespace:
    """Among several rigs, a current is meant for those that have one to set."""
    own = vars(args) | {"rig": rig, "strategy": None}
    if among_others and rig in rigs.names():
        for section in ("equalizer", "charger"):
            if not rigs.board_module(rig).DEFAULTS.get(section, {}).get("current_a"):
                own[f"{section}_current"] = None
    return argparse.Namespace(**own)


def parts(description: dict[str, Any]) -> dict[str, int]:
    """The rig's power stage, its bleed resistors with their switches, and its charger if the rig has a separate one."""
    bleeders = description["pack"]["rows"] * description["pack"]["series"] * bool(description["monitor"]["bleed_ohm"])
    counts = dict(rigs.host_module(description["name"]).parts(description))
    counts |= {"MOSFET": counts.get("MOSFET", 0) + bleeders, "bleed resistor": bleeders}
    counts["pack charger"] = int(description["charger"]["kind"] != "none")
    return {name: count for name, count in counts.items() if count}


def run(chosen: list[Entry], folder: Callable[[], Path], comparison: Comparison, jobs: int) -> Iterator[Run]:
    """Adds each job to `comparison` and yields it, in the order given. Its files are written as soon as it ends."""
    cases = [entry.case for entry in chosen]
    with ExitStack() as stack:
        outcomes: Iterator[Outcome] = map(_outcome, cases)
        if min(jobs, len(cases)) > 1:
            # Only the parent answers Ctrl-C; leaving the block then ends the workers.
            pool = multiprocessing.Pool(min(jobs, len(cases)), signal.signal, (signal.SIGINT, signal.SIG_IGN))
            outcomes = stack.enter_context(pool).imap(_outcome, cases)
        for entry, outcome in zip(chosen, outcomes, strict=True):
            if isinstance(outcome, InputError):
                comparison.leave_out(entry.rig, str(outcome))
                continue
            result, samples = outcome
            write_outputs(folder() / entry.folder, result, samples)
            yield comparison.add(result | {"rig": entry.rig}, samples, parts(entry.case.description), entry.folder)
    if not comparison.runs:
        raise InputError(comparison.left_out[-1]["reason"])


def _outcome(case: Case) -> Outcome:
    try:
        return simulate(case)
    except InputError as refusal:
        return refusal
