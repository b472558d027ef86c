import json

import pytest

from rankaft.cli import main


@pytest.fixture
def run(tmp_path, capsys):
    def run(content, *arguments):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        status = main(["fit", str(path), *arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def record(run):
    def record(content, *arguments):
        status, out, err = run(content, *arguments, "--format", "json")
        assert status == 0, err
        return json.loads(out, parse_constant=pytest.fail)

    return record


@pytest.fixture
def example(capsys):
    """What the command prints for a bundled data set; JSON is parsed."""

    def example(name, *arguments, form="json"):
        status = main(["fit", "--example", name, *map(str, arguments), "--format", form])
        out, err = capsys.readouterr()
        assert status == 0, err
        return json.loads(out, parse_constant=pytest.fail) if form == "json" else out

    return example


@pytest.fixture(params=["columns", "formula"])
def choose(request):
    """The flags that choose covariates, on either route."""
    if request.param == "columns":
        return lambda *names: ["--covariates", *names]
    pytest.importorskip("formulaic")
    return lambda *names: ["--formula", " + ".join(names)]


@pytest.fixture
def new_file(tmp_path):
    def new_file(content):
        (tmp_path / "new.csv").write_text(content, encoding="utf-8")
        return "--predict", str(tmp_path / "new.csv")

    return new_file
