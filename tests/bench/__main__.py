"""`python -m tests.bench [NAME...]` runs benchmarks and rewrites their sections of docs/results.md."""

import fcntl
import importlib
import sys
import time
from pathlib import Path

from tests.bench import IMAGES, ROOT, Unavailable

RESULTS = ROOT / "docs" / "results.md"
HEADING = """# Results

`make bench` measures every section; `make bench ONLY=NAME` measures one. Nothing here ran on physical hardware.
"""


def benchmarks():
    sources = sorted(Path(__file__).parent.glob("[!_]*.py"))
    return [path.stem for path in sources if "\ndef section(" in path.read_text(encoding="utf-8")]


def with_section(page, name, body):
    """`page` with the text between the markers of `name` replaced. A new section goes at the end."""
    begin, end = f"<!-- bench:{name} -->", f"<!-- /bench:{name} -->"
    block = f"{begin}\n{body.strip()}\n\nMeasured by `make bench ONLY={name}`.\n{end}"
    if begin not in page:
        return f"{page.rstrip()}\n\n{block}\n"
    return page[: page.index(begin)] + block + page[page.index(end) + len(end) :]


def publish(name, body, path=RESULTS):
    """Rewrite one section under a lock, so that benchmarks can run side by side."""
    with path.open("a+", encoding="utf-8") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        file.seek(0)
        page = with_section(file.read() or HEADING, name, body)
        file.truncate(0)
        file.write(page)


def main(arguments):
    known = benchmarks()
    names = [name for argument in arguments for name in argument.split(",")] or known
    for name in names:
        if name not in known:
            print(f"No benchmark is called {name}. Choose from: {', '.join(known)}", file=sys.stderr)
            return 2
    IMAGES.mkdir(parents=True, exist_ok=True)
    for name in names:
        start_s = time.monotonic()
        try:
            body = importlib.import_module(f"tests.bench.{name}").section()
        except Unavailable as reason:
            print(f"{name}: skipped, {reason}")
            continue
        publish(name, body)
        print(f"{body.strip()}\n\n{name}: written in {time.monotonic() - start_s:.0f} s\n")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
