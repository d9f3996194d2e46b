"""Links a rig's firmware: a core that stays in the heap, and pages that are there only while they run."""

import ast
import functools
import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from host_tools.flashing.modules import ROOT
from host_tools.linker import layout
from host_tools.linker.cut import LOADER, cut_page, import_as_pages
from host_tools.linker.emit import LONGEST_NAME, Emitter
from host_tools.linker.flatten import flatten, without_types
from host_tools.linker.fold import fold, prune
from host_tools.linker.inline import inline
from host_tools.linker.place import Placement, place
from host_tools.linker.program import Program

TEXTS, CORE = range(2)  # Pages
_CORE_MODULE = "_core"
_START = {"controller": "boards.start.controller", "serve": "boards.start.serve", "main": "boards.compact_main.main"}
_UNLINKED = {"boards.console": "boards/console.py", "boards.main": "boards/main.py"}
_MODULE_KEYS = ("module", "port", "capabilities", "phases", "waves", "console")
_FILE_SYSTEM = ("mount", "umount", "stat", "open")
# A string that MicroPython already knows as a name takes less heap than an object, and is kept once.
_INTERN = "for text in %r:\n    hasattr(text, text)\n"
_START_SOURCE = f"""import gc, sys, boards.pages
boards.pages.page({TEXTS})
gc.collect()
gc.threshold(4096)  # So that what stays lies close together.
sys.modules["{_CORE_MODULE}"] = boards.pages.page({CORE})
del sys.modules["boards.pages"], boards.pages
from {_CORE_MODULE} import {", ".join(_START)}
"""


@dataclass(frozen=True)
class Linked:
    """All as Python source."""

    pages: list[str]
    deflated: int  # The first so many pages may be.
    strategies: list[int]  # The pages of the strategies' modules
    modules: dict[str, str]  # By name: what boot.py, main.py and the console import.

    def by_import_name(self) -> dict[str, str]:
        return self.modules | {f"_{number}": source for number, source in enumerate(self.pages)}


def link(description: dict[str, Any], tight: bool | None = None) -> Linked:
    """Only the description's keys, the modules that it names and the features that it needs matter.

    A pyboard's heap and flash are `tight`.
    """
    outline = {key: value if key in _MODULE_KEYS else None for key, value in description.items()}
    tight = description["board"] == "pyboard" if tight is None else tight
    return _link(json.dumps(outline, sort_keys=True), tight, layout.left_out(description, tight))


@functools.cache
def _link(outline: str, tight: bool, left_out: tuple[str, ...]) -> Linked:
    description = json.loads(outline)
    modules = {module: without_types(ROOT / path) for module, path in _UNLINKED.items()}
    strategies = _strategies(description)
    console = description.get("console", "firmware.console")
    constants = layout.constants(tight) | {f"firmware.features.{feature}": False for feature in left_out}
    definitions = flatten(["boards.pages", "boards.compact_main", console, *strategies], description, constants)
    fold(definitions)
    for table, defaults in layout.TABLES.items():
        prune(definitions[table], defaults)

    pages: list[dict[str, str]] = [{}, {}]
    boots = [str(len(pages) + stage) for stage in range(len(layout.BOOT))]
    for function in (*layout.BOOT, *layout.CHECKS["BOOT_CHECK" in left_out :]):
        pages.append(cut_page(definitions, [function], len(pages), "boards.pages.high_page"))
    for functions in layout.DEFLATED:
        pages.append(cut_page(definitions, functions, len(pages)))
    deflated = len(pages) + tight * (len(strategies) + len(layout.BETWEEN_STRATEGIES) + len(layout.PAGES))
    numbers = {module: len(pages) + index for index, module in enumerate(strategies)}
    pages += strategies.values()
    for functions in (
        *layout.BETWEEN_STRATEGIES,
        *layout.PAGES,
        *layout.STORED,
        *layout.BENCH_PAGES * ("BENCH_INSTRUMENTS" not in left_out),
    ):
        pages.append(cut_page(definitions, functions, len(pages)))
    import_as_pages(definitions, numbers)
    exports = {str(number): names for number, names in enumerate(pages) if names}
    exports |= {
        console: {"Console": f"{console}.Console"},
        "firmware.console_text": {"HELP": "firmware.console_text.HELP"},
    }

    program = Program(definitions, {*_names_in(modules["boards.console"]), *_FILE_SYSTEM})
    entries = {file: {key: program.named[name] for key, name in names.items()} for file, names in exports.items()}
    roots = {file: program.with_constructors(parts.values()) for file, parts in entries.items()}
    roots[_CORE_MODULE] = [program.named[name] for name in _START.values()]
    resident = roots[_CORE_MODULE] + [program.named[name] for name in layout.RESIDENT if name in program.named]
    inline(program, resident + [part for parts in roots.values() for part in parts])
    placement = place(program, resident, roots, boots)

    emitter = Emitter(program, placement, description)
    sources = {file: emitter.segment(file, _CORE_MODULE, parts) for file, parts in entries.items()}
    sources[str(CORE)] = emitter.core({key: program.named[name] for key, name in _START.items()})
    texts = {text for part in placement.core for text in part.strings if len(text) > LONGEST_NAME}
    sources[str(TEXTS)] = _INTERN % sorted(texts)
    linked = [sources.pop(str(number), "") for number in range(len(pages))]
    modules |= sources | {"boards.start": _START_SOURCE, "boards.pages": _alone(LOADER, description, _FILE_SYSTEM)}
    modules["boards.boot"] = _alone("boards.boot.outputs_off", description) + "outputs_off()\n"
    return Linked(linked, deflated, list(numbers.values()), modules)


def _strategies(description: dict[str, Any]) -> dict[str, dict[str, str]]:
    """{module: {function: its full name}}"""
    found: dict[str, dict[str, str]] = {}
    for entry in __import__(description["module"], fromlist=["_"]).STRATEGIES.values():
        module, function = entry.split(":")
        found.setdefault(module, {})[function] = f"{module}.{function}"
    return found


def _names_in(source: str) -> set[str]:
    nodes = list(ast.walk(ast.parse(source)))
    strings = {node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)}
    return strings | {node.attr for node in nodes if isinstance(node, ast.Attribute)}


def _alone(function: str, description: dict[str, Any], outside: Iterable[str] = ()) -> str:
    """A module that needs no other: boards/boot.py also runs after a flash that was cut short."""
    module, _, name = function.rpartition(".")
    program = Program(flatten([module], description, {}), outside)
    live = program.needed_by([program.named[function]], asked=outside)
    return Emitter(program, Placement(live, live, {}, set(), live)).core({name: program.named[function]})
