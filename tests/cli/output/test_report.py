"""The report is whole, needs no network, and keeps a user's words as text."""

import base64
from html.parser import HTMLParser

import pytest

from tests.cli.samples import OUTCOME, ROWS, text

pytest.importorskip("matplotlib")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


def test_a_report_holds_the_analysis_and_keeps_markup_as_text(record, tmp_path):
    name, level = "<script>", '"><img/onerror=x>$\\no$'
    quoted = '"' + level.replace('"', '""') + '"'
    rows = [[*row[:2], quoted if i == 0 else "ab"[i % 2]] for i, row in enumerate(ROWS)]
    (tmp_path / "new.csv").write_text(f"{name}\na\n{quoted}\n")
    flags = "--report", str(tmp_path / "report.html"), "--predict", str(tmp_path / "new.csv")
    output = record(text(rows, ["time", "status", name]), *OUTCOME, *flags)
    page = Page(tmp_path / "report.html")

    assert not page.tags & {"script", "link", "iframe", "object"}
    assert not {key for key, _ in page.attributes} & {"onerror", "href"}
    assert "url(" not in page.text
    images = [value.partition(",") for key, value in page.attributes if key == "src"]
    assert [kind for kind, _, _ in images] == ["data:image/png;base64"] * 4
    assert all(base64.b64decode(data).startswith(b"\x89PNG") for _, _, data in images)
    assert f"Column '{name}' has {level!r} only on line 2" in page.text
    assert f"{output['time_ratios'][0]:.4f}" in page.text
    assert page.text.count("global") >= 2


def test_a_report_gives_the_reason_for_what_a_model_lacks(example, tmp_path):
    example("stanford2", "--max-iter", 1, "--report", tmp_path / "report.html")
    assert "Not available. " in Page(tmp_path / "report.html").text


@pytest.mark.parametrize("flag", ["--report", "--plot"])
def test_output_never_overwrites_the_data(run, tmp_path, flag):
    status, _, err = run(text(), *OUTCOME, flag, str(tmp_path / "data"))
    assert (status, (tmp_path / "data").read_bytes()) == (1, text().encode())
    assert "would overwrite" in err
