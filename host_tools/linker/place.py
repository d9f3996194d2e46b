"""Decides what stays in the heap, the core, and what each other file of a compact image holds."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, field

from host_tools.linker.program import Part, Program, is_namespace

_SCAFFOLDING = "boards.build"  # Its classes are the only ones whose objects do not outlive the build.
_EMPTY = ("[]", "{}", "list()", "dict()", "set()", "bytearray()")


@dataclass
class Placement:
    live: set[Part]
    core: set[Part]
    segments: dict[str, set[Part]]  # A part that two of them need and the core does not is in both.
    detached: set[Part]  # Methods of the core's classes that a segment holds as plain functions.
    after_boot: set[Part]  # All that can still run, or be asked for, once the rig is built.
    boots: list[str] = field(default_factory=list)  # The first of these segments calls the others.

    def spent(self) -> set[Part]:
        """The core's globals that nothing names after the boot. A class among them lives on in its objects."""
        named = {name for part in self.after_boot for name in (part.name, *part.globals)}
        return {part for part in self.core if not part.owner and part.name not in named}


def place(program: Program, resident: list[Part], roots: Mapping[str, list[Part]], boots: list[str]) -> Placement:
    """`roots` are by segment. The `boots` build the rig, and meanwhile lend the core's classes their constructors."""
    live = program.needed_by(resident + [part for parts in roots.values() for part in parts], asked=program.outside)
    asked = program.outside.union(*map(program.asks_for, live))
    detachable = program.detachable(live)
    unique = {part for part in live if _holds_state(part)} | _compared(program, live)
    wanted = set(resident)
    while True:
        core = program.needed_by(wanted, asked=program.outside)
        segments = {name: program.needed_by(parts, core, asked) for name, parts in roots.items()}
        promoted = set()
        for name, parts in segments.items():
            promoted |= parts & unique
            if name in boots:
                promoted |= {part for part in parts if _outlives_boot(part, core)}
            else:
                # Importing a built-in module searches the file system first.
                promoted |= {part for part in parts if part.name.startswith("builtin.")}
                promoted |= {part for part in parts if part.owner in core} - detachable
        if not promoted:
            later = {part for name, parts in segments.items() if name not in boots for part in (*parts, *roots[name])}
            later |= {part for part in core if isinstance(part.node, ast.FunctionDef)}
            return Placement(live, core, segments, detachable - core, later, boots)
        wanted |= {part for part in promoted if part.is_class} or promoted


def _outlives_boot(part: Part, core: set[Part]) -> bool:
    if part.is_class:
        return part.module != _SCAFFOLDING and not is_namespace(part)
    return part.owner in core and not isinstance(part.node, ast.FunctionDef)


def _holds_state(part: Part) -> bool:
    """A container that starts empty. One that starts full is taken for a table that never changes."""
    return isinstance(part.node, ast.Assign) and not part.owner and ast.unparse(part.node.value) in _EMPTY


def _compared(program: Program, live: set[Part]) -> set[Part]:
    """What `is`, `isinstance` or `except` looks at must exist only once."""
    tests: list[ast.AST] = []
    for node in (node for part in live for node in part.nodes):
        match node:
            case ast.ExceptHandler(ast.expr() as test) | ast.Call(ast.Name("isinstance"), [_, test]):
                tests.append(test)
            case ast.Compare(left, [ast.Is() | ast.IsNot()], [right]):
                tests += [side for side in (left, right) if isinstance(side, ast.Name)]
    names = {node.id for test in tests for node in ast.walk(test) if isinstance(node, ast.Name)}
    return {program.named[name] for name in names if "." in name}
