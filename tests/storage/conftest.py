import io
import warnings
from functools import cache

import pytest

from .kinds import KINDS


@pytest.fixture(scope="session")
def saved():
    """From a kind to its fit and the text of its file."""

    @cache
    def saved(kind):
        if kind in ("formula", "bases", "clusters", "unbounded"):
            pytest.importorskip("formulaic")
        with warnings.catch_warnings(action="ignore"):
            fit = KINDS[kind][0]()
        fit.save(file := io.StringIO())
        return fit, file.getvalue()

    return saved
