"""What main.py runs in a compact image."""

import sys

from boards import heap, start


def main(prompt: dict) -> None:
    """Serve the host. Meanwhile the console's names, which boot.py has put in `prompt`, give up their heap."""
    _drop_console(prompt)
    try:
        start.serve()
    finally:
        exec("from boards.console import *", prompt)


def _drop_console(prompt: dict) -> None:
    console = sys.modules.get("boards.console")
    for name in dir(console):
        if callable(prompt.get(name)) and prompt[name] is getattr(console, name):
            del prompt[name]
    heap.forget("boards.boot", "boards.console")
