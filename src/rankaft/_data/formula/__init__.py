"""From a formula and a table to arrays. Needs the ``formula`` extra.

formulaic expands the terms, and supplies contrasts and splines. The expressions are evaluated
here, step by step, so that it is known which rows are missing and what the fit has learned.
"""

from ..formula_text import columns_named
from .declared import DeclaredTable
from .reading import read_formula
from .uses import Use, column_uses, count_terms

__all__ = ["DeclaredTable", "Use", "column_uses", "columns_named", "count_terms", "read_formula"]
