"""`packalign wiring`."""

import argparse
from typing import Any

from host_tools import rig_case


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "wiring", help="check a rig file and print its wiring", description="Check a rig; print its wiring as Markdown."
    )
    rig_case.add_arguments(parser, "a pack file, for the number of cells")


def run(args: argparse.Namespace) -> int:
    from host_tools.report.wording import printable
    from host_tools.wiring import page

    case = rig_case.from_args(args)
    print(printable(f"# {rig_case.headline(case)}\n\n{page([case.description])}"))
    return 0
