"""Runs a job on a board at the other end of a serial port."""

import argparse
import uuid
from collections.abc import Callable
from typing import Any

from host_tools import link, result
from host_tools.case import Case
from host_tools.cells import built_in_names, load_profile
from host_tools.errors import InputError
from host_tools.make_case import check_target, request_from
from host_tools.readers import options as reading
from host_tools.readers.pack import Row
from host_tools.readers.packs import read_pack
from host_tools.session import Message, RefusedError, Session, Talk

POLL_S = 2.0
_SIMULATOR_ONLY = ("load", "seed", "ideal", "fault", "interpreter", "board")
_FLASHED = ("equalizer_current", "charger_current", "bleed_current")


def refuse_simulator_options(args: argparse.Namespace) -> None:
    for name in _SIMULATOR_ONLY + _FLASHED:
        value = getattr(args, name, None)
        if value is not None and value is not False:
            why = "is for the simulator" if name in _SIMULATOR_ONLY else "is fixed by the rig that was flashed"
            raise InputError(f"--{name.replace('_', '-')} {why}, so it cannot go with --port")


def converse(port: str, session: Session) -> None:
    try:
        link.drive(port, session)
    except RefusedError as error:
        raise InputError(f"the board refuses: {error}") from None


def run_job(
    args: argparse.Namespace, on_status: Callable[[Message], None] | None
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    refuse_simulator_options(args)
    pack = read_pack(args.pack, reading.from_args(args)) if args.pack else None

    def script(session: Session) -> Talk[tuple[Case, Message]]:
        case = case_of((yield from session.ask("hello")), args.cell)
        if args.rig not in ("forward", case.description["name"]) and "." not in args.rig:
            raise InputError(f"the board is flashed for the {case.description['name']} rig, not for {args.rig}")
        if args.resume:
            yield from session.ask("resume")
        else:
            request = request_from(args, case.description) | {"id": uuid.uuid4().hex[:12]}
            check_target(request, case.cell)
            if pack:
                case.pack_file, case.notes = str(args.pack), pack.notes
            capacity = args.capacity or pack and _capacities(pack.rows, case)
            yield from session.ask("start", job=request | {"capacity_ah": capacity})
        return case, (yield from session.follow(POLL_S))

    session = Session(script)
    session.on_status = on_status
    converse(args.port, session)
    case, answer = session.outcome
    if not answer["record"]:
        raise InputError("the board restarted before the job was saved: start it again")
    case.request = answer["record"]["request"]
    return result.build(case, session, answer["record"], args.port), result.samples(case, session)


def case_of(hello: Message, cell: str | None = None) -> Case:
    """The case that a board's `hello` describes, as yet without a request."""
    description, name = hello["description"], hello["cell"]["name"]
    if cell and cell.lower() in built_in_names() and load_profile(cell)["name"] != name:
        raise InputError(f"the board is flashed for {name} cells, not for {cell}: run `packalign flash` again")
    pack = description["pack"]
    rows = [Row(capacity_ah=pack["capacity_ah"], series=pack["series"])] * pack["rows"]
    return Case(description, hello["cell"], {}, rows, [1] * pack["rows"])


def _capacities(rows: list[Row], case: Case) -> list[float] | None:
    series = case.description["pack"]["series"]
    cells = [row.capacity_ah for row in rows for _ in range(row.series)]
    if len(cells) != len(case.rows) * series:
        raise InputError(f"the pack file has {len(cells)} cells, but the board is set up for {len(case.rows) * series}")
    known = [capacity for capacity in cells[::series] if capacity]
    return known if len(known) == len(case.rows) else None
