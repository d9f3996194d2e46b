import re
from pathlib import Path

from host_tools.readers import loads, logs, packs

PAGE = (Path(__file__).parents[3] / "docs" / "files.md").read_text(encoding="utf-8")


def test_the_page_s_examples_read_as_it_says(save):
    rows, columns, bare, log, load = re.findall(r"```csv\n(.*?)```", PAGE, re.DOTALL)
    assert packs.read_pack(save(rows)).rows[1] == packs.Row(45.9, None, 2.85, 26.5)
    assert packs.read_pack(save(columns)).rows[1] == packs.Row(None, 3.698, 2.85)
    assert packs.read_pack(save(bare)).rows[1] == packs.Row(None, 3.698)
    assert logs.read_log(save(log)).ah == [0, -0.0242]
    assert loads.read_load(save(load)) == [(0, -0.5), (1000, 0.3)]


def test_the_page_states_the_size_limits():
    assert loads.LIMIT_MB == packs.LIMIT_MB
    assert f"{packs.LIMIT_MB} MB for a pack or a load, {logs.LIMIT_MB} MB for a tester log" in PAGE
