"""The friendly REPL's line editor: cursor keys, history, tab completion and the rule for continuation lines."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from sim_hal.virtual.usb import Usb

_BLOCK_WORDS = ("if", "while", "for", "try", "with", "def", "class", "async")
_HISTORY_LINES = 50


def is_unfinished(source: str) -> bool:
    """Whether the REPL should ask for another line."""
    depth, quote, at = 0, "", 0
    while at < len(source):
        char = source[at]
        if quote:
            if char == "\\":
                at += 1
            elif source.startswith(quote, at):
                at += len(quote) - 1
                quote = ""
        elif char in "'\"":
            quote = char * 3 if source.startswith(char * 3, at) else char
            at += len(quote) - 1
        elif char == "#":
            at = (source + "\n").find("\n", at)
        else:
            depth += (char in "([{") - (char in ")]}")
        at += 1
    if len(quote) == 3 or (depth > 0 and not quote) or source.endswith("\\"):
        return True
    first_word = source.replace(":", " ").replace("(", " ").split(" ")[0]
    return (first_word in _BLOCK_WORDS or source.startswith("@")) and not source.endswith("\n")


def completions(text: str, scope: "dict[str, Any]") -> "tuple[str, list[str]]":
    """The part of a name that `text` ends with, and the names that it could become."""
    start = len(text)
    while start and (text[start - 1].isalpha() or text[start - 1].isdigit() or text[start - 1] in "_."):
        start -= 1
    path = text[start:].split(".")
    stem = path.pop()
    names = list(scope)
    if path:
        owner = scope.get(path[0])
        for name in path[1:]:
            owner = getattr(owner, name, None)
        names = dir(owner)
    return stem, sorted(name for name in names if name.startswith(stem) and (stem or name[0] != "_"))


class Editor:
    def __init__(self, usb: "Usb") -> None:
        self._usb = usb
        self._history: list[str] = []

    def read(self, prompt: str, scope: "dict[str, Any]", line: str = "") -> str:
        """One line, or a lone control character from Ctrl-A to Ctrl-E."""
        print(prompt + line, end="")
        cursor, age = len(line), 0
        while True:
            key, before, cursor_before = self._key(), line, cursor
            if key == "\r":
                print()
                if line.strip():
                    self._history = [line] + self._history[:_HISTORY_LINES]
                return line
            if key == "\x03" or (not line and key in ("\x01", "\x02", "\x04", "\x05")):
                return key
            if key in ("\x08", "\x7f") and cursor:
                width = 4 if cursor >= 4 and not line[:cursor].strip() else 1
                line, cursor = line[: cursor - width] + line[cursor:], cursor - width
            elif key in ("[A", "[B"):
                age = max(0, min(len(self._history), age + (1 if key == "[A" else -1)))
                line = self._history[age - 1] if age else ""
                cursor = len(line)
            elif key in ("[C", "[D"):
                cursor = max(0, min(len(line), cursor + (1 if key == "[C" else -1)))
            elif key in ("\x01", "[H", "\x05", "[F"):
                cursor = 0 if key in ("\x01", "[H") else len(line)
            elif key == "\t" or (len(key) == 1 and " " <= key <= "~"):
                typed = self._complete(prompt, line[:cursor], scope) if key == "\t" else key
                line, cursor = line[:cursor] + typed + line[cursor:], cursor + len(typed)
            if cursor_before == len(before) and cursor == len(line) and line.startswith(before):
                print(line[len(before) :], end="")
            else:
                print("\b" * cursor_before + line + "\x1b[K" + "\b" * (len(line) - cursor), end="")

    def _key(self) -> str:
        key = chr(self._usb.read()[0])
        return chr(self._usb.read()[0]) + chr(self._usb.read()[0]) if key == "\x1b" else key

    def _complete(self, prompt: str, text: str, scope: "dict[str, Any]") -> str:
        if text and not text.strip():
            return "    "
        stem, names = completions(text, scope)
        common = names[0] if names else stem
        while not all(name.startswith(common) for name in names):
            common = common[:-1]
        if common == stem and len(names) > 1:
            print("\n" + "  ".join(names) + "\n" + prompt + text, end="")
        return common[len(stem) :]
