"""The steps of `packalign flash`: choose the settings, compile, copy, restart and hear the firmware answer."""

import argparse
import contextlib
import json
import sys
from collections.abc import Iterator
from typing import Any

from boards.check import check
from firmware.estimation.profile import Profile
from host_tools import link, rig_case
from host_tools.errors import InputError
from host_tools.flashing import image
from host_tools.flashing.device import Device, connect
from host_tools.flashing.install import install, recorded, room_for
from host_tools.make_case import is_rig_file, rig_choice
from host_tools.on_board import case_of, converse
from host_tools.report.wording import printable
from host_tools.rig_file import read_rig_file
from host_tools.session import Message, Session, Talk

_BOARDS = {"rp2": "pico", "pyboard": "pyboard"}
_NOT_SETTINGS = ("command", "run", "port", "board", "rig", "settings_only", "force", "image")
_STARTING_S = 60  # Sources that mip has installed are compiled at each boot.
_HEAP_PER_BYTE = 1.4  # of the files, as measured on the emulated Pico with 20 cells
_AGAIN = "The outputs stay off; run the same command again."


def flash(args: argparse.Namespace) -> None:
    board = args.board or (read_rig_file(args.rig).board if args.rig and is_rig_file(args.rig) else None)
    if not args.force and link.running_job(args.port):
        raise InputError("a job is running on the board. Wait for its end, or pause it with --force.")
    with connect(args.port, _AGAIN) as device:
        try:
            files = _prepare(device, args, board)
        except InputError:
            device.restart()
            raise
        with _progress(len(files)) as on_file:
            outcome = install(device, files, on_file)
        device.restart()
    for path, name in outcome.set_aside.items():
        print(f"The board's own {path} is now {name}.")
    size_kb = sum(map(len, files.values())) / 1000
    print(
        f"Verified {len(files)} files, {size_kb:.0f} kB: {len(outcome.copied)} copied, {len(outcome.removed)} removed."
    )
    session = Session(_greet)
    converse(args.port, session, starting_s=_STARTING_S)
    hello, status = session.outcome
    print(printable(f"Running: {rig_case.headline(case_of(hello))}; {status['state']}."))


def _greet(session: Session) -> Talk[tuple[Message, Message]]:
    return (yield from session.ask("hello")), (yield from session.ask("status"))


def _prepare(device: Device, args: argparse.Namespace, board: str | None) -> dict[str, bytes]:
    """Whatever is refused is refused here, with the board's files untouched."""
    identity = device.identify()
    found = _BOARDS.get(identity.platform)
    if not found:
        raise InputError(f"{args.port} is a {identity.platform} board; packalign runs on a Pico or a pyboard")
    if board and board != found:
        raise InputError(f"{args.port} is a {found}, not a {board}")
    description, profile = _settings(device, args, found)
    if args.settings_only:
        if args.image:
            raise InputError("--settings-only installs no code, so it cannot go with --image")
        for module in ("boards.console", description["module"]):
            if not device.can_import(module):
                raise InputError(f"the board has no module {module}: leave out --settings-only")
        return image.settings(description, profile)
    was_compact = image.ARCHIVE in recorded(device)
    for form in [args.image] if args.image else ["compact"] if was_compact else ["plain", "compact"]:
        if form == "plain":
            files = image.image(description, profile, identity.arch)
            refusal = _misfit(device, files, round(_HEAP_PER_BYTE * sum(map(len, files.values()))))
        else:
            files = image.compact_image(description, profile, identity.arch)
            refusal = _misfit(device, files, image.compact_heap_bytes(description))
        if not refusal:
            if form == "compact":
                print("Installing the compact image.")
            return files
    raise InputError(refusal)


def _misfit(device: Device, files: dict[str, bytes], heap_bytes: int) -> str:
    """Why the board cannot take these files, if it cannot."""
    needed, room = room_for(device, files)
    if heap_bytes > (heap_room := device.heap_bytes()):
        return (
            f"this rig needs about {heap_bytes / 1000:.0f} kB of heap, and the board has {heap_room // 1000} kB. "
            "Freeze the firmware with manifest.py."
        )
    if needed > room:
        return (
            f"this rig needs {needed // 1000} kB, and the board has room for {room // 1000} kB. "
            "Delete files from it, or freeze the firmware with manifest.py."
        )
    return ""


def _settings(device: Device, args: argparse.Namespace, board: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """An update must not silently put a pack under another chemistry's limits, or move a rig's pins."""
    description, profile = _stored(device, "rig.json", check), _stored(device, "cell.json", Profile)
    rig = args.rig or (description["name"] if description else "forward")
    if description and description["name"] == rig and profile:
        if all(value is None or value is False for key, value in vars(args).items() if key not in _NOT_SETTINGS):
            print("Keeping the board's rig and cell settings.")
            return description, profile
        if not args.rig:
            raise InputError(f"to change the board's settings, name its rig too: --rig {rig}, or your rig file")
    chosen = argparse.Namespace(**vars(args) | {"rig": rig, "board": board})
    same_rig = description and description["name"] == rig_choice(chosen)[0]
    case = rig_case.from_args(chosen, description["pack"] if description and same_rig else None, profile)
    for note in case.notes:
        print(printable(note))
    return case.description, case.profile


def _stored(device: Device, path: str, verify: Any) -> dict[str, Any] | None:
    data = device.read(path)
    try:
        found: dict[str, Any] = json.loads(data or b"")
        verify(found)
    except (ValueError, TypeError, KeyError, AttributeError, ImportError):
        return None
    return found


@contextlib.contextmanager
def _progress(count: int) -> Iterator[Any]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("Copying", total=count)
        yield lambda path: bar.advance(task)
