"""Small vectors and symmetric matrices, where NumPy's wrappers cost as much as several Ψₙ."""

import functools
import math

import numpy as np
from scipy.linalg.blas import ddot
from scipy.linalg.lapack import dsyevd

from .typing import Floats

_OVERFLOW = "A covariance matrix overflowed. Look for extreme covariate values."


class OutOfRangeError(ValueError):
    """The data are too extreme for floating point."""


def length(vector: Floats) -> float:
    return math.sqrt(ddot(vector, vector))


def row_lengths(matrix: Floats) -> Floats:
    return np.hypot.reduce(matrix, -1, initial=0.0)


@functools.lru_cache(maxsize=8)
def identity(size: int) -> Floats:
    """Shared, so not to be changed."""
    return np.eye(size)


def eigh(matrix: Floats) -> tuple[Floats, Floats]:
    """Rising eigenvalues, and eigenvectors."""
    values, vectors, info = dsyevd(matrix, 1, 1)  # the routine and the triangle of NumPy's eigh
    if info:
        raise OutOfRangeError(_OVERFLOW)
    return values, vectors


def stacked_eigh(matrices: Floats) -> tuple[Floats, Floats]:
    """`eigh` of each of a stack of matrices."""
    if len(matrices) == 1:
        values, vectors = eigh(matrices[0])
        return values[None], vectors[None]
    try:
        return np.linalg.eigh(matrices)
    except np.linalg.LinAlgError:
        raise OutOfRangeError(_OVERFLOW) from None


def with_eigenvalues(vectors: Floats, values: Floats) -> Floats:
    return (vectors * values).dot(vectors.T)


def square_root(matrix: Floats) -> Floats:
    values, vectors = eigh(matrix)
    return with_eigenvalues(vectors, np.sqrt(np.maximum(values, 0)))


def whiten(vector: Floats, covariance: Floats, scale: Floats) -> Floats | None:
    """`vector` with its covariance taken out, or None if that is singular.

    `scale` holds variances beside which rounding error in `covariance` is judged.
    """
    if not (scale > 0).all():
        return None
    inverse_sd = scale**-0.5
    values, vectors = eigh(covariance * inverse_sd * inverse_sd[:, None])
    if not values[0] > 1e-12:
        return None
    return with_eigenvalues(vectors, values**-0.5).dot(vector * inverse_sd)


def inverse_root(matrix: Floats) -> Floats:
    """A whitener, with a row for each direction that `matrix` has."""
    values, vectors = eigh(matrix)
    kept = values > 1e-12 * values[-1]
    return (vectors[:, kept] / np.sqrt(values[kept])).T
