"""Short names. MicroPython keeps every name that it has ever loaded, so few different ones take little heap."""

import ast
import builtins
import itertools
import keyword
import string
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator

from host_tools.linker.flatten import LOCAL
from host_tools.linker.program import Part, Program


class Names:
    def __init__(self, program: Program, live: set[Part]) -> None:
        parts = [part for part in program.parts if part in live]
        self.fixed = program.fixed_names(live)
        self._keywords = {node.arg for part in parts for node in part.nodes if isinstance(node, ast.keyword)}
        self._outside = program.outside
        taken = {*self.fixed, *self._keywords, *keyword.kwlist, *dir(builtins), *self._open_arguments(parts)}
        pairs = map("".join, itertools.product(string.ascii_letters, repeat=2))
        self._codes = [code for code in (*string.ascii_letters, *pairs) if code not in taken]
        self.attributes = self._share_out(program, parts)

    def unused(self, taken: Collection[str]) -> Iterator[str]:
        return (code for code in self._codes if code not in taken)

    def shorten(self, part: Part, node: ast.stmt, global_codes: dict[str, str]) -> ast.stmt:
        """Rename all that is in `node`, a copy of the part's."""
        nodes = list(ast.walk(node))
        fresh = self.unused({global_codes[each.id] for each in nodes if isinstance(each, ast.Name) and "." in each.id})
        kept = self._keywords | self._open_arguments([part])
        local_codes: dict[str, str] = {}

        def code(name: str) -> str:
            if not name.startswith(LOCAL):
                return global_codes.get(name, name)
            if name not in local_codes:
                local_codes[name] = name[1:] if name[1:] in kept else next(fresh)
            return local_codes[name]

        for each in sorted(nodes, key=lambda each: not isinstance(each, ast.arg)):
            match each:
                case ast.arg():
                    each.arg = code(each.arg)
                case ast.Name():
                    each.id = code(each.id)
                case ast.Attribute():
                    each.attr = self.attributes.get(each.attr, each.attr)
                case ast.Nonlocal():
                    each.names = list(map(code, each.names))
                case ast.alias(asname=str(name)):
                    each.asname = code(name)
                case ast.FunctionDef(name) | ast.ClassDef(name) | ast.ExceptHandler(name=str(name)):
                    each.name = code(name)
        return node

    def _open_arguments(self, parts: Iterable[Part]) -> set[str]:
        """Those of methods that a user calls, perhaps by keyword."""
        methods = [part.node for part in parts if part.name in self._outside and isinstance(part.node, ast.FunctionDef)]
        return {argument.arg[1:] for method in methods for argument in method.args.args[1:]}

    def _share_out(self, program: Program, parts: list[Part]) -> dict[str, str]:
        """Two attributes may have one name if no family of classes has both."""
        families: dict[str, set[Part | None]] = defaultdict(set)  # None: it is set from outside, on who knows what.
        uses = Counter(part.name for part in parts if part.owner)
        for part in parts:
            family = list(program.lineage(part.owner))[-1] if part.owner else None
            if part.owner:
                families[part.name].add(family)
            own = part.node.args.args[0].arg if part.owner and isinstance(part.node, ast.FunctionDef) else None
            for node in (node for node in part.nodes if isinstance(node, ast.Attribute)):
                uses[node.attr] += 1
                if isinstance(node.ctx, ast.Store):
                    families[node.attr].add(family if getattr(node.value, "id", "") == own else None)
        codes: dict[str, str] = {}
        for name in sorted(uses.keys() - self.fixed, key=lambda name: (-uses[name], name)):
            mine = families[name]
            rivals = [other for other in codes if mine & families[other] or None in mine | families[other]]
            codes[name] = next(self.unused({codes[other] for other in rivals}))
        return codes
