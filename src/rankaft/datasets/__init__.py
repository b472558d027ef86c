"""Public survival data sets, as distributed with R's survival and KMsurv packages."""

import csv
from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._data.columns import checks as _checks

__all__ = ["load"]

_NAMES = ("bcdeter", "cgd", "channing", "heart", "pbc", "stanford2", "veteran")


def load(name: str) -> dict[str, NDArray[Any]]:
    """Load a data set as a dict of column name to array. Missing values are NaN.

    ``"veteran"``
        The Veterans' Administration lung cancer trial, 137 patients. ``time`` is in days and
        ``status`` is 1 for death; ``trt`` is 1 for standard and 2 for test chemotherapy. Also
        ``celltype``, ``karno`` (performance score), ``diagtime`` (months), ``age`` and ``prior``
        (10 for prior therapy). From Kalbfleisch and Prentice (1980), *The Statistical Analysis
        of Failure Time Data*.
    ``"pbc"``
        The Mayo Clinic trial in primary biliary cirrhosis, 1974 to 1984: 312 randomised
        patients and 106 others. ``time`` is in days, and ``status`` is 0 for censored, 1 for
        transplant and 2 for death; then clinical and laboratory values, some missing. From
        Therneau and Grambsch (2000), *Modeling Survival Data*.
    ``"stanford2"``
        The Stanford heart transplant programme, 184 patients. ``time`` is in days and
        ``status`` is 1 for death. Also ``age`` and ``t5`` (mismatch score, missing for 27). From
        Escobar and Meeker (1992), *Biometrics* 48, 507–528.
    ``"channing"``
        Delayed entry: 458 residents of the Channing House retirement centre; four more of the
        462 had no follow-up. ``entry`` and ``time`` are ages in months, and ``event`` is 1
        for death. Also ``male``. From Hyde (1980), through Klein and Moeschberger's *Survival
        Analysis*.
    ``"heart"``
        A covariate that changes: 103 patients on the Stanford waiting list, in 172 rows. Each
        row of a ``subject`` covers (``entry``, ``time``] in days, and ``event`` is 1 for death.
        Also ``age`` (years), ``surgery`` (1 for an earlier bypass) and ``transplant``. From
        Crowley and Hu (1977).
    ``"cgd"``
        Recurrent events: 76 serious infections among 128 patients with chronic granulomatous
        disease, in 203 rows. Each row of a ``subject`` covers (``entry``, ``time``] in days, and
        ``event`` is 1 if it ends in an infection. ``treated`` is 1 for gamma interferon and 0 for
        placebo. Also ``age``, ``female``, ``autosomal`` (inheritance), ``steroids`` and
        ``antibiotics``. From Fleming and Harrington (1991), appendix D.2.
    ``"bcdeter"``
        Interval censoring: 95 women treated for breast cancer, whose cosmetic deterioration came
        in (``lower``, ``upper``] months; ``upper`` is infinite if it was never seen.
        ``chemotherapy`` is 1 if that was added to radiotherapy. From Finkelstein and Wolfe (1985).
    """
    _checks.check_choice("name", name, _NAMES)
    text = resources.files(__name__).joinpath(f"{name}.csv").read_text(encoding="utf-8")
    return {
        head: _typed(cells) for head, *cells in zip(*csv.reader(text.splitlines()), strict=True)
    }


def _typed(cells: list[str]) -> NDArray[Any]:
    for kind in (int, float):
        try:
            return np.array([kind(cell or "nan") for cell in cells])
        except ValueError:
            continue
    return np.array(cells)
