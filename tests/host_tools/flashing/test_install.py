"""Installing files on a virtual board: what is kept, and what happens when the copy stops part-way."""

import pytest

from host_tools.errors import InputError
from host_tools.flashing.device import connect
from host_tools.flashing.install import install
from tests.virtual import bare_board

OLD = {"main.py": b"old = 1", "boot.py": b"", "firmware/a.mpy": b"old a", "firmware/gone.mpy": b"gone"}
NEW = {"main.py": b"new = 1", "boot.py": b"", "firmware/a.mpy": b"new a", "drivers/deep/b.mpy": b"b"}


class Unplugged(Exception):
    pass


@pytest.fixture(params=["pico", "pyboard"])
def device(request):
    with bare_board(board=request.param) as board, connect(board.port) as device:
        yield device


def held(device, paths):
    return {path: device.read(path) for path in paths}


def test_an_update_copies_only_changes_and_keeps_other_files(device):
    install(device, OLD)
    device.write("notes.txt", b"mine")
    outcome = install(device, NEW)
    assert sorted(outcome.copied) == ["drivers/deep/b.mpy", "firmware/a.mpy", "main.py"]
    assert held(device, [*NEW, "firmware/gone.mpy", "notes.txt"]) == {
        **NEW,
        "firmware/gone.mpy": None,
        "notes.txt": b"mine",
    }


def test_emptied_folders_go_too(device):
    install(device, NEW)
    device.write("firmware/mine.txt", b"mine")
    install(device, {"main.py": b""})
    assert (device.exists("drivers"), device.exists("firmware")) == (False, True)


def test_a_users_own_files_are_set_aside(device):
    device.write("main.py", b"theirs")
    device.write("main.py.bak", b"older")
    device.write("firmware/a.py", b"shadow")
    assert install(device, OLD).set_aside == {"main.py": "main.py.bak.bak", "firmware/a.py": "firmware/a.py.bak"}
    assert held(device, ["main.py.bak.bak", "main.py.bak"]) == {"main.py.bak.bak": b"theirs", "main.py.bak": b"older"}


def test_a_mixture_of_versions_never_has_a_main(device, monkeypatch):
    rename = device.rename
    for allowed in range(20):
        install(device, OLD)
        left = iter(range(allowed))

        def rename_until_unplugged(old, new, left=left):
            if next(left, None) is None:
                raise Unplugged
            rename(old, new)

        with monkeypatch.context() as patch:
            patch.setattr(device, "rename", rename_until_unplugged)
            try:
                install(device, NEW)
                break
            except Unplugged:
                assert not device.exists("main.py")
    assert allowed >= 4
    assert held(device, NEW) == NEW


def test_a_corrupted_copy_is_caught(device, monkeypatch):
    write = device.write
    monkeypatch.setattr(device, "write", lambda path, data: write(path, data.replace(b"new a", b"new A")))
    with pytest.raises(InputError, match="firmware/a.mpy did not read back"):
        install(device, NEW)
    assert held(device, ["main.py", "firmware/a.mpy"]) == {"main.py": None, "firmware/a.mpy": None}


def test_a_full_flash_is_named():
    with (
        bare_board(board="pyboard", sd_card=False) as board,
        pytest.raises(InputError, match="flash is full"),
        connect(board.port) as device,
    ):
        device.exec("with open('big', 'wb') as file: file.write(bytes(92000))")
        install(device, {"main.py": b"#" * 9000})
