"""The public surface, and what importing it costs."""

import dataclasses
import importlib.metadata
import inspect
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import rankaft

ROOT = Path(__file__).parents[1]


def describe(name, value):
    if inspect.ismodule(value):
        for member in value.__all__:
            yield from describe(f"{name}.{member}", getattr(value, member))
    elif inspect.isclass(value):
        fields = (
            [f.name for f in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
        )
        hidden = inspect.isabstract(value) or any(f[0] == "_" for f in fields)
        made_by_users = not (hidden or issubclass(value, Warning | str))
        yield name + (signature(value) if made_by_users else "")
        ours = [vars(base) for base in value.__mro__ if base.__module__.startswith("rankaft")]
        for member in sorted(set(fields).union(*ours)):
            if not member.startswith(("_", "set_")):
                yield from describe(f"{name}.{member}", getattr(value, member, None))
    else:
        yield name + (signature(value) if callable(value) else "")


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def public_surface():
    modules = rankaft, rankaft.plot, rankaft.sklearn
    return [line for module in modules for line in describe(module.__name__, module)]


def test_the_public_names_and_signatures_are_pinned():
    pytest.importorskip("sklearn")
    assert public_surface() == Path(__file__).with_name("public_api.txt").read_text().splitlines()


def test_the_version_is_that_of_the_distribution():
    assert rankaft.__version__ == importlib.metadata.version("rankaft")


def test_the_workflow_tests_every_python_that_gets_a_wheel():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["cibuildwheel"]
    workflow = (ROOT / ".github/workflows/tests.yml").read_text("utf-8")
    tested = re.findall(r'"3\.(\d+t?)"', " ".join(re.findall(r"python: \[.*\]", workflow)))
    assert settings["build"] == [f"cp3{minor}-*" for minor in tested]


def test_every_bundled_data_set_has_its_source_and_terms():
    terms = (ROOT / "LICENSE-DATA.md").read_text("utf-8")
    bundled = {path.name for path in Path(rankaft.datasets.__file__).parent.glob("*.csv")}
    assert "veteran.csv" in bundled
    assert bundled <= set(re.findall(r"^\| `(.*?)`", terms, re.MULTILINE))


def test_importing_and_fitting_load_no_optional_package():
    script = (
        "import sys, rankaft; print(*sys.modules); "
        "from rankaft.cli import main; main(['fit', '--example', 'pbc']); print(*sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    on_import, *_, after_fit = (set(line.split()) for line in run.stdout.splitlines())
    assert not on_import & {"scipy.stats", "scipy.optimize"}
    assert "rankaft._core" in after_fit
    optional = "pandas polars pyarrow formulaic matplotlib sklearn joblib tqdm openpyxl dask"
    assert not after_fit & set(optional.split())


@pytest.mark.parametrize(
    ("modules", "use", "package"),
    [
        ("pandas", lambda model: model.fit().to_frame(), "pandas"),
        ("tqdm", lambda model: model.fit(progress=True), "tqdm"),
        ("matplotlib.pyplot", lambda model: rankaft.plot.forest(model.fit()), "matplotlib"),
        ("formulaic pandas", lambda model: model.from_formula("y ~ x", {}), "formulaic"),
        ("sklearn.base", lambda model: importlib.import_module("rankaft.sklearn"), "scikit-learn"),
    ],
)
def test_a_missing_extra_is_reported_with_its_install_command(
    model, monkeypatch, modules, use, package
):
    for absent in modules.split():
        monkeypatch.setitem(sys.modules, absent, None)
    for name in list(sys.modules):
        if name.startswith(("rankaft._data.formula", "rankaft.sklearn")):
            monkeypatch.delitem(sys.modules, name)
    with pytest.raises(ImportError, match=f"pip install {package}"):
        use(model)
