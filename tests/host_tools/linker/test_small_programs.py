"""The linker on programs that are small enough to show one trap each."""

import textwrap

import pytest
from hypothesis import given
from hypothesis import strategies as st

from host_tools.linker.emit import Emitter
from host_tools.linker.flatten import UnlinkableError, flatten
from host_tools.linker.place import Placement
from host_tools.linker.program import Program

HELPER = """
LIMIT = -2
TABLE = {"a": 1}
def double(value, times=2):
    return value * times
"""


def linked(root, source):
    (root / "firmware").mkdir(exist_ok=True)
    (root / "firmware" / "helper.py").write_text(HELPER)
    (root / "firmware" / "main.py").write_text(textwrap.dedent(source))
    program = Program(flatten(["firmware.main"], {}, {}, root), ())
    entry = program.named["firmware.main.main"]
    live = program.needed_by([entry])
    emitter, scope = Emitter(program, Placement(live, live, {}, set(), live)), {}
    exec(text := emitter.core({"main": entry}), scope)
    return scope["main"], text


PROGRAMS = {
    "a negative constant under a power": (
        "from firmware.helper import LIMIT\ndef main(): return LIMIT**2",
        4,
    ),
    "a local, a comprehension and a closure that hide a global": (
        """
        from firmware.helper import TABLE, double
        def main():
            found = [double for double in (1, 2)] + [double(3)]
            def inner(TABLE):
                nonlocal found
                found = found + [TABLE]
            inner(7)
            return found, TABLE
        """,
        ([1, 2, 6, 7], {"a": 1}),
    ),
    "a keyword argument, and a module as a value": (
        """
        from firmware import helper
        def use(module): return module.double(2, times=5), module.TABLE, module.LIMIT
        def main(): return use(helper)
        """,
        (10, {"a": 1}, -2),
    ),
    "a member that has a built-in's name, or is named by a string": (
        """
        class Box:
            def count(self, x): return 10
            def rare(self): return 3
        def main(): return Box().count(1), [1, 1].count(1), getattr(Box(), "rare")()
        """,
        (10, 2, 3),
    ),
    "members of a base, a subclass and an outsider": (
        """
        class Base:
            def __init__(self): self.first = 1
            def total(self): return self.first
        class Child(Base):
            def __init__(self):
                super().__init__()
                self.second = 20
            def total(self): return super().total() + self.second + self.third
        def main():
            child = Child()
            child.third = 300
            return child.total()
        """,
        321,
    ),
    "a value that is stored and never read": (
        """
        class Box:
            def __init__(self, seen): self.unread = seen.append(1)
        def main():
            seen = []
            Box(seen)
            return seen
        """,
        [1],
    ),
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_it_keeps_the_meaning_of(tmp_path, name):
    source, expected = PROGRAMS[name]
    assert linked(tmp_path, source)[0]() == expected


@given(st.lists(st.lists(st.sampled_from("abcdefgh"), min_size=1, unique=True), min_size=1, max_size=4), st.data())
def test_attributes_that_share_a_short_name_never_meet(tmp_path_factory, classes, data):
    lines, reads, expected = [], [], []
    for number, names in enumerate(classes):
        base = data.draw(st.none() | st.integers(0, number - 1)) if number else None
        lines += [f"class C{number}{'' if base is None else f'(C{base})'}:", "    def __init__(self):"]
        lines += ["        super().__init__()"] * (base is not None)
        lines += [f"        self.field_{name} = '{name}'" for name in names]
        names += classes[base] if base is not None else []
        reads += [f"C{number}().field_{name}" for name in names]
        expected += names
    main, text = linked(tmp_path_factory.mktemp("p"), "\n".join([*lines, f"def main(): return [{', '.join(reads)}]"]))
    assert main() == expected and "field_" not in text


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("X = 1\ndef main():\n    global X", "line 3: a function may not use Global"),
        ("X = 1\nX = 2", "define each name once"),
        ("class A:\n    @property\n    def b(self): pass", "the only decorator"),
        ("from firmware import helper\ndef main():\n    helper.LIMIT = 1", "may not be assigned to"),
        ("T = {1: 2}\nclass A:\n    def b(self, c=T): pass", "defaults must be constants"),
    ],
)
def test_it_refuses_what_it_cannot_follow(tmp_path, source, cause):
    with pytest.raises(UnlinkableError, match=f"firmware.main: .*{cause}"):
        linked(tmp_path, source)
