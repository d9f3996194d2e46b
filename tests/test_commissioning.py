"""Replays docs/commissioning.md on a blank virtual board."""

import contextlib
import re
import shlex
from pathlib import Path

import pytest

from host_tools.cli import main
from host_tools.connection.terminal import CTRL_C, Terminal
from tests.virtual import virtual_board

ROOT = Path(__file__).resolve().parents[1]
PAGE = (ROOT / "docs" / "commissioning.md").read_text("utf-8")
_CLOCK = re.compile(r"\d+:\d\d:\d\d|\d+ (?:min|s)\b")
_DECIMAL = re.compile(r"([-+]?\d+\.\d+)")


def steps():
    """(prompt, what is typed, the lines shown)"""
    for block in re.findall(r"```(?:console|pycon)\n(.*?)```", PAGE, re.DOTALL):
        for prompt, typed, shown in re.findall(r"^(\$|>>>) (.*)\n((?:(?!\$ |>>> ).*\n)*)", block, re.MULTILINE):
            yield prompt, typed, shown.splitlines()


def same_line(shown, said):
    """Words and whole numbers must be equal. Readings may differ by noise, and the times of a job by any amount."""
    if shown.endswith(" ..."):
        return _CLOCK.sub("", said).startswith(_CLOCK.sub("", shown.removesuffix("...")))
    digits = 50 if " shunt: " in shown else 20  # A converter's current hunts by a few mA.
    shown, said = (_DECIMAL.split(_CLOCK.sub("", line.rstrip())) for line in (shown, said))
    return shown[::2] == said[::2] and all(
        abs(float(one) - float(other)) <= digits * 10 ** -len(one.partition(".")[2])
        for one, other in zip(shown[1::2], said[1::2])
    )


def matches(shown, said):
    """A line of three dots stands for any number of lines."""
    if not shown:
        return not said
    if shown[0] == "...":
        return any(matches(shown[1:], said[skip:]) for skip in range(len(said) + 1))
    return bool(said) and same_line(shown[0], said[0]) and matches(shown[1:], said[1:])


def at_the_repl(board, typed, shown):
    with contextlib.closing(Terminal(board.port)) as terminal:
        terminal.interrupt()
        if "^C" not in shown:
            return terminal.enter(typed, 300).splitlines()
        terminal.press(typed + "\r")
        said = [terminal.read_until("\n") for _ in range(shown.index("^C") + 1)][1:]
        terminal.press(CTRL_C)
        return [*said, "^C", *terminal.read_until().splitlines()]


@pytest.mark.parametrize("compact", [False, True])
def test_the_transcript_is_what_the_board_says(compact, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    wrong = []
    with virtual_board(*shlex.split(re.search(r"`packalign board (.*?)`", PAGE)[1]), speed=400, blank=True) as board:
        hands = {"# Press the stop.": lambda: board.inject("estop"), "# Release the stop.": board.release_stop}
        for prompt, typed, shown in steps():
            if prompt == "$":
                words = shlex.split(typed.replace("/dev/ttyACM0", board.port).replace("out/", f"{tmp_path}/"))
                if compact and words[1] == "flash":
                    words, shown = [*words, "--image", "compact"], ["...", shown[-1]]
                assert main(words[1:]) == 0, typed
                said = capsys.readouterr().out.replace(f"{tmp_path}/", "out/").replace(board.port, "/dev/ttyACM0")
                said = said.splitlines()
            elif typed in hands:
                hands[typed]()
                continue
            else:
                said = at_the_repl(board, typed, shown)
            if not matches(shown, said):
                wrong.append("\n".join([f"{prompt} {typed}", *said]))
        truth = board.truth()
    assert not wrong, "The board said:\n" + "\n".join(wrong)
    assert truth["violations"] == []
    assert truth["soc_pct"] == pytest.approx([44] * 6, abs=1.5)


@pytest.mark.parametrize("said", ["cell 2: 3.6500 V", "cell 1: 3.6600 V", "cell 1: 3.6500 mV", ""])
def test_the_comparison_notices_a_difference(said):
    assert matches(["...", "cell 1: 3.6500 V"], ["before", "cell 1: 3.6504 V"])
    assert not matches(["...", "cell 1: 3.6500 V"], ["before", said])
