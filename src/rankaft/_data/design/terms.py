"""A model's terms and variables as plain values, for tables and plots.

Values by row are in the order of the model's `rows_used`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from numpy.typing import NDArray

from ..._support.typing import Floats, Ints


@dataclass(frozen=True, eq=False)
class Factor:
    label: str  # "stage" for C(stage, contr.sum)
    levels: tuple[Any, ...]
    reference: int  # a position in `levels`: the base of a treatment coding, or else 0
    codes: Ints  # each row's position in `levels`


@dataclass(frozen=True, eq=False)
class Term:
    name: str  # as written, and as a hypothesis may name it
    label: str
    kind: Literal["numeric", "factor", "basis", "interaction"]
    columns: tuple[int, ...]
    column_labels: tuple[str, ...]  # such as "stage: 2" or "stage: 2 × age"
    variables: tuple[str, ...]
    factors: tuple[Factor, ...] = ()
    # Of kind "factor": each level's values in `columns`. Whatever the contrasts, level k differs
    # from the reference by (coding[k] - coding[reference]) @ coef[columns].
    coding: Floats | None = None
    has_basis: bool = False  # a spline or polynomial, whose single coefficients mean nothing
    # The variables of the bases that it interacts with. Its own coefficients hold where those
    # bases are zero, which is an accident of their construction.
    varies_with: tuple[str, ...] = ()

    @property
    def has_ratio(self) -> bool:
        """Whether its coefficients can be read one by one."""
        return not (self.has_basis or self.varies_with)


@dataclass(frozen=True, eq=False)
class Variable:
    """A column of the data that some term or offset uses."""

    values: NDArray[Any]  # numbers or dates; with `levels`, positions in them
    levels: tuple[Any, ...] | None = None  # if it is text, a category, or only used as a factor


@dataclass(frozen=True, eq=False)
class Description:
    terms: tuple[Term, ...]
    variables: Mapping[str, Variable]  # all that the encoder needs of a new row
    notes: tuple[str, ...] = ()  # on how the data were read
    offsets: tuple[tuple[str, ...], ...] = ()  # the variables of each of the formula's offsets
