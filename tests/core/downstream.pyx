# cython: language_level=3, freethreading_compatible=True
import numpy as np

from rankaft cimport estimating_function, imputed_ranks, workspace_bytes


def ranks(const double[::1] residuals, const unsigned char[::1] event):
    cdef Py_ssize_t n = len(residuals)
    cdef double[::1] out = np.zeros(n), workspace = np.empty(workspace_bytes(n) // 8 + 1)
    with nogil:
        code = imputed_ranks(n, &residuals[0], &event[0], &out[0], &workspace[0])
    return code, out.base


def psi(
    const double[::1] y, const unsigned char[::1] event, const double[::1, :] x,
    const double[::1] beta,
):
    cdef Py_ssize_t n = len(y), p = len(beta)
    cdef double[::1] out = np.zeros(p), workspace = np.empty(workspace_bytes(n) // 8 + 1)
    with nogil:
        code = estimating_function(
            n, p, &y[0], &event[0], &x[0, 0], &beta[0], &out[0], &workspace[0]
        )
    return code, out.base
