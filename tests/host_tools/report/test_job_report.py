import csv
import json
import math
from html.parser import HTMLParser

import pytest

from host_tools.errors import InputError
from host_tools.readers.packs import read_pack
from host_tools.report import charts, findings, write_outputs
from host_tools.report.files import make_folder
from host_tools.report.page import job_page
from host_tools.report.summary import summary


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def count(self, style):
        return sum(style in attributes.get("class", "").split() for _, attributes in self.tags)


def test_a_job_leaves_its_result_log_and_a_page_that_stands_alone(job, tmp_path):
    result, samples = job()
    page = Page(write_outputs(tmp_path / "new" / "out", result, samples).read_text(encoding="utf-8"))
    folder = tmp_path / "new" / "out"
    assert {path.name for path in folder.iterdir()} == {"result.json", "log.csv", "report.html"}
    assert json.loads((folder / "result.json").read_text()) == result
    rows = list(csv.DictReader((folder / "log.csv").read_text().splitlines()))
    assert [float(row["cell2_v"]) for row in rows] == pytest.approx([s["cell_v"][1] for s in samples], abs=1e-4)
    assert "Done in 2 h 00 min: all 4 cells are at 30 ± 1 % SOC." in page.text
    assert page.count("trace") == 3 * 4 + 2
    assert page.count("bar") == 4 + 2
    assert not [tag for tag, attributes in page.tags if tag == "script" or {"src", "href"} & set(attributes)]


@pytest.mark.parametrize(
    ("change", "sentence"),
    [
        ({"at_most": True}, "Done in 2 h 00 min: all 4 cells are between 28 and 30 % SOC."),
        ({"target_pct": None}, "Done in 2 h 00 min: the 4 cells are within 0.0 points of each other, from 20.0."),
        ({"series": [20] * 4}, "Done in 2 h 00 min: all 4 modules are at 30 ± 1 % SOC."),
        ({"status": "incomplete", "reason": "out of time"}, "Incomplete after 2 h 00 min: out of time."),
        ({"status": "fault", "reason": "too hot."}, "Stopped by a fault after 2 h 00 min: too hot."),
        ({"status": "refused", "reason": "no cells"}, "Refused: no cells."),
    ],
)
def test_verdicts(job, change, sentence):
    assert findings.verdict(job()[0] | change) == sentence


def test_text_from_outside_stays_text(job, tmp_path):
    result, samples = job()
    text = '=1+1<script>"\x1b[2J'
    result |= {"status": "fault", "reason": text, "pack_file": text, "notes": [text], "extra": {text: text}}
    result["schedule"][0]["label"] = samples[0]["phase"] = text
    page = Page(write_outputs(tmp_path, result, samples).read_text(encoding="utf-8"))
    assert "script" not in [tag for tag, _ in page.tags] and text in page.text
    assert next(csv.DictReader((tmp_path / "log.csv").read_text().splitlines()))["phase"] == "'" + text
    assert "\x1b" not in summary(result)


def test_a_job_that_never_got_a_reading_still_has_a_report(tmp_path):
    result = {"status": "fault", "reason": "no answer", "soc_pct": [math.nan, None], "faults": [{"code": "no-chip"}]}
    assert "no-chip" in write_outputs(tmp_path, result, []).read_text(encoding="utf-8")
    assert json.loads((tmp_path / "result.json").read_text())["soc_pct"] == [None, None]


def test_a_cell_is_weak_only_beyond_its_uncertainty(job):
    result, _ = job(cells=7)
    result["capacity_ah"][:2], result["capacity_error_ah"][:2] = [8, 8], [0.2, 1.5]
    result["resistance_mohm"][2], result["leak_ma"][3] = 45, 12
    found = [(finding.cell, finding.kind) for finding in findings.cell_findings(result)]
    assert found == [(1, "weak"), (3, "weak"), (4, "leaking")]
    assert "Cell 1 is weak: 8.00 ± 0.20 Ah, 20 % below the median." in summary(result)


def test_usable_capacity_lies_between_the_first_empty_and_the_first_full_cell():
    assert findings.usable_ah([20, 70], [10, 10]) == pytest.approx(5)
    assert findings.usable_ah([30, 30], [8, 10]) == pytest.approx(8)


def test_a_violation_is_shown_although_the_firmware_says_done(job):
    result, samples = job()
    result["truth"]["violations"] = [{"kind": "short", "time_s": 12.0, "cell": 3, "detail": "two taps on one bus"}]
    assert "VIOLATION" in summary(result)
    assert "two taps on one bus" in Page(job_page(result, samples)).text


def test_a_pack_that_travels_far_gets_a_chart_of_its_differences(job):
    result, samples = job()
    assert "less the pack" not in job_page(result, samples)
    for sample in samples:
        sample["soc_pct"] = [90 - sample["time_s"] / 120 + offset for offset in (0, 0.5, 1, 2)]
    assert Page(job_page(result, samples)).count("trace") == 4 * 4 + 2


def test_thinning_keeps_a_single_spike():
    values = [3.7] * 10_000
    values[6173] = 4.4
    points = charts.thin(range(10_000), values, 100)
    assert (6173, 4.4) in points and len(points) <= 202


def test_the_page_does_not_grow_with_the_job(job):
    short, long = (len(job_page(*job(samples=count, steps=count))) for count in (1500, 6000))
    assert long < 1.2 * short


def test_a_job_s_log_is_a_pack_file_and_its_folder_may_be_used_again(job, tmp_path):
    result, samples = job()
    samples[-1]["pack_a"] = 0.0
    write_outputs(tmp_path, result, samples)
    assert [row.voltage_v for row in read_pack(tmp_path / "log.csv").rows] == pytest.approx(result["end_v"], abs=1e-4)
    assert make_folder(tmp_path) == tmp_path


def test_an_output_folder_that_is_a_file(job, tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(InputError, match="--out"):
        write_outputs(tmp_path / "out", *job())
    assert (tmp_path / "out").read_text() == "mine"
