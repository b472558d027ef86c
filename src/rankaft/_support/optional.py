"""Imports of optional packages, with the remedy when one is missing."""

import importlib
from typing import Any

_EXTRAS = {
    "formulaic": ("formulaic", "formula"),
    "joblib": ("joblib", "parallel"),
    "matplotlib": ("matplotlib", "plot"),
    "openpyxl": ("openpyxl", "excel"),
    "pandas": ("pandas", "pandas"),
    "pyarrow": ("pyarrow", "parquet"),
    "pyreadstat": ("pyreadstat", "readstat"),
    "sklearn": ("scikit-learn", "sklearn"),
    "tqdm": ("tqdm", "progress"),
}


def require(module: str, purpose: str) -> Any:
    """Import `module`, or say what `purpose` needs and how to install it."""
    package, extra = _EXTRAS[module.partition(".")[0]]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            purpose + f" needs {package}. Install it with `pip install {package}`, "
            f"or with the extra rankaft[{extra}]."
        ) from error
