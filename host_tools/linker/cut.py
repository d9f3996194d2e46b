"""Cuts functions out into a page. Each leaves a stub of its name that loads the page and calls it there."""

import ast
from collections.abc import Iterable

from host_tools.linker.flatten import UnlinkableError, clone, name_of

LOADER = "boards.pages.page"


def find_function(definitions: dict[str, ast.stmt], name: str) -> ast.FunctionDef | None:
    owner, _, member = name.rpartition(".")
    nodes = [definitions[name]] if name in definitions else getattr(definitions.get(owner), "body", [])
    return next((node for node in nodes if isinstance(node, ast.FunctionDef) and node.name in (name, member)), None)


def cut_page(definitions: dict[str, ast.stmt], names: Iterable[str], page: int, loader: str = LOADER) -> dict[str, str]:
    """Returns the definitions that hold the bodies now, by the names under which the page must offer them."""
    exports: dict[str, str] = {}
    for name in names:
        if not (stub := find_function(definitions, name)):
            continue
        if stub.args.vararg or stub.args.kwarg:
            raise UnlinkableError(f"{name} cannot be in a page, since it takes * or ** arguments")
        whole, export = clone(stub), f"_{len(exports)}"
        whole.name, whole.args.defaults = f"{name}:page", []
        definitions[whole.name], exports[export] = whole, whole.name
        function = ast.Attribute(ast.Call(name_of(loader), [ast.Constant(page)], []), export, ast.Load())
        stub.body = [ast.Return(ast.Call(function, [name_of(argument.arg) for argument in stub.args.args], []))]
    return exports


def import_as_pages(definitions: dict[str, ast.stmt], pages: dict[str, int]) -> None:
    """`__import__(name)` loads the page of that module instead, which then stays only while it is in use."""
    for name, definition in definitions.items():
        for node in ast.walk(definition) if name != LOADER else ():
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id == "__import__":
                table = ast.Dict([ast.Constant(module) for module in pages], [ast.Constant(n) for n in pages.values()])
                node.func, node.args = name_of(LOADER), [ast.Subscript(table, node.args[0], ast.Load())]
