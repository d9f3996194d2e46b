"""Writes the source of each file of a compact image."""

import ast
from collections import Counter
from collections.abc import Iterable

from host_tools.linker.flatten import assignment, clone, name_of
from host_tools.linker.names import Names
from host_tools.linker.place import Placement
from host_tools.linker.program import Part, Program

LONGEST_NAME = 10  # The compiler keeps a string up to this long as it does a name.
_SHORT_INDEXES = 127


def _full_name(part: Part) -> str:
    return f"{part.owner.name}.{part.name}" if part.owner else part.name


class _Detach(ast.NodeTransformer):
    """`thing.method(x)` becomes `method(thing, x)`."""

    def __init__(self, functions: dict[str, str]) -> None:
        self._functions = functions

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.func, ast.Attribute) and node.func.attr in self._functions:
            return ast.Call(name_of(self._functions[node.func.attr]), [node.func.value, *node.args], node.keywords)
        return node


class _Unstore(ast.NodeTransformer):
    """`thing.unread = x` becomes `x`."""

    def __init__(self, read: set[str]) -> None:
        self._read = read

    def visit_Assign(self, node: ast.Assign) -> ast.AST:
        match node.targets:
            case [ast.Attribute(ast.Name(), name)] if name not in self._read:
                return ast.Expr(node.value)
        return node


class Emitter:
    """`sections` are the keys of the rig's description."""

    def __init__(self, program: Program, placement: Placement, sections: Iterable[str] = ()) -> None:
        self._sections = sections
        self._program = program
        self._placement = placement
        self._names = Names(program, placement.live)
        nodes = [node for part in placement.live for node in part.nodes if isinstance(node, ast.Attribute)]
        self._unstore = _Unstore(self._names.fixed | {node.attr for node in nodes if isinstance(node.ctx, ast.Load)})
        self._core_codes = self._codes(placement.core, {})

    def core(self, exports: dict[str, Part]) -> str:
        """`exports` are by the name under which the file offers them."""
        lines = [self._text(self._statements(self._placement.core, self._core_codes))]
        return "\n".join(lines + [f"{name} = {self._core_codes[part.name]}" for name, part in exports.items()]) + "\n"

    def segment(self, name: str, core_module: str, exports: dict[str, Part]) -> str:
        core, parts = self._placement.core, self._placement.segments[name]
        lent = [part for part in self._in_order(parts) if part.owner in core and part not in self._placement.detached]
        used = {name for part in parts for name in part.globals} | {part.name for part in exports.values()}
        used |= {part.owner.name for part in lent if part.owner}
        imported = {name: code for name, code in self._core_codes.items() if name in used}
        codes = self._codes(parts, imported)
        lines = [f"from {core_module} import {', '.join(imported.values())}"] * bool(imported)
        lines.append(self._text(self._statements(parts, codes)))
        for export, part in exports.items():
            if [name] == self._placement.boots[:1]:
                lines += self._booting(export, codes[part.name], core_module)
            elif lent:
                lines += self._lending(export, codes[part.name], lent, codes)
            else:
                lines.append(f"{export} = {codes[part.name]}")
        return "\n".join(lines) + "\n"

    def _lending(self, export: str, entry: str, lent: list[Part], codes: dict[str, str]) -> list[str]:
        places = [f"{codes[part.owner.name]}.{self._attribute(part)}" for part in lent if part.owner]
        return [
            f"def {export}(*_1):",
            *(f"    {place} = {codes[_full_name(part)]}" for place, part in zip(places, lent, strict=True)),
            "    try:",
            f"        return {entry}(*_1)",
            "    finally:",
            f"        {' = '.join(places)} = None",  # Not `del`, after which MicroPython's class still holds the value.
        ]

    def _booting(self, export: str, entry: str, core: str) -> list[str]:
        """A boot that has failed may be tried again. After one that has not, what nothing mentions again is let go."""
        read_later = self._program.outside.union(*(part.strings for part in self._placement.after_boot))
        spent = [f"{core}.{self._core_codes[part.name]} = " for part in self._in_order(self._placement.spent())]
        return [
            f"def {export}():",
            f"    _1 = {entry}()",
            f"    import {core}",
            f"    {''.join(spent)}None",
            *(f"    del _1.rig.description[{key!r}]" for key in self._sections if key not in read_later),
            "    return _1",
        ]

    def _attribute(self, member: Part) -> str:
        return self._names.attributes.get(member.name, member.name)

    def _in_order(self, parts: set[Part]) -> list[Part]:
        return [part for part in self._program.parts if part in parts]

    def _codes(self, parts: set[Part], imported: dict[str, str]) -> dict[str, str]:
        """The most used names get the codes that attributes have too. An exception keeps its name for the messages."""
        uses = Counter(getattr(node, "id", None) for part in parts for node in part.nodes)
        codes, fresh = dict(imported), self._names.unused(set(imported.values()))
        for part in sorted(self._in_order(parts), key=lambda part: -uses[part.name]):
            if part.name == "builtin.micropython" or getattr(part.node, "bases", None) and not part.globals:
                codes[part.name] = part.name.rpartition(".")[2]
            elif part.owner not in parts:
                codes[_full_name(part)] = next(fresh)
        return codes

    def _statements(self, parts: set[Part], codes: dict[str, str]) -> list[ast.stmt]:
        detached = {part for part in parts & self._placement.detached if part.owner not in parts}
        detach = _Detach({part.name: _full_name(part) for part in detached})
        statements: list[ast.stmt] = []
        classes: dict[Part, ast.ClassDef] = {}
        for part in self._in_order(parts):
            node = self._unstore.visit(detach.visit(clone(part.node)))
            name = self._attribute(part) if part.owner in parts else codes[_full_name(part)]
            node = self._names.shorten(part, node, codes)
            if isinstance(node, ast.Assign) and part.owner in classes and part.globals:
                # In the class's body, a member would hide a global of the same short name.
                statements.append(assignment(f"{codes[part.owner.name]}.{name}", node.value))
                continue
            if isinstance(node, ast.Assign):
                node = assignment(name, node.value)
            elif isinstance(node, ast.FunctionDef):
                node.name = name
            elif isinstance(node, ast.ClassDef):
                classes[part], node.body = node, [ast.Pass()]
            (classes[part.owner].body if part.owner in classes else statements).append(node)
        return statements

    def _text(self, statements: list[ast.stmt]) -> str:
        """A file's first names take one byte in the bytecode and the rest two, so dead code mentions the busiest."""
        module = ast.Module(statements, [])
        uses = Counter(_interned(node) for node in ast.walk(module))
        del uses[None]
        if len(uses) <= _SHORT_INDEXES:
            return ast.unparse(module)
        busiest = [name for name, _ in uses.most_common(_SHORT_INDEXES - 3)]
        return f"if __name__ is None:\n    id({', '.join(map(repr, busiest))})\n{ast.unparse(module)}"


def _interned(node: ast.AST) -> str | None:
    match node:
        case ast.Attribute(attr=name) | ast.Name(name, ast.Load()) | ast.arg(name) | ast.Constant(str(name)):
            return name if len(name) <= LONGEST_NAME else None
    return None
