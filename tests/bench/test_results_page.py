from tests.bench.__main__ import main, publish


def test_a_section_is_replaced_and_the_others_are_kept(tmp_path):
    page = tmp_path / "results.md"
    publish("first", "## First\nold figure", page)
    publish("second", "## Second", page)
    publish("first", "## First\nnew figure", page)
    text = page.read_text()
    assert "old figure" not in text
    assert text.index("# Results") < text.index("new figure") < text.index("## Second")


def test_an_unknown_benchmark_is_named(capsys):
    assert main(["nonesuch"]) == 2
    assert "nonesuch" in capsys.readouterr().err
