# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: freethreading_compatible=True
"""The method, from residuals to Ψₙ and Σ̂, computed without the GIL or global state.

One sort puts the residuals in order and marks their ties. A walk then visits the tie
groups a chunk at a time, giving each its risk set, the self-consistent estimate and the
scores γ and Γ. Every output is a short loop over that walk.

Scores are centred, so ranks sum to zero in each stratum and covariates need no centring.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, frexp, ldexp, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memmove, memset

from rankaft._kernels.common.vector cimport (
    RK_DEGREE,
    rk_add_products,
    rk_assign,
    rk_buckets,
    rk_count,
    rk_deal,
    rk_max,
    rk_min,
    rk_offsets,
    rk_pack,
    rk_payload,
    rk_polynomial,
    rk_prefetch,
    rk_residuals,
    rk_secants,
    rk_single_groups,
    rk_union,
    rk_unpack,
)

cdef enum:
    ROW_LIMIT = 1000000000  # a row number and two flags share 32 bits
    BLOCK = 2048            # rows of the covariates that are visited together
    PRODUCT_BLOCK = 128     # fewer for products, so that every column streams in at once
    CHUNK = 256             # tie groups that are visited together
    CACHED_VALUES = 200000  # more covariate values than this are worth prefetching
    MANY_ROWS = 1000        # from which equal rows are worth looking for
    CONDENSING = 3          # rows to a distinct one, which repay the cost of weights
    TIED = 1                # flag in `order`: the next row has the same residual
    EVENT = 2               # flag in `order`: the row counts as an event
    PIECE = RK_DEGREE + 4   # a row of a score table: lower end, centre, scale, coefficients


cpdef enum ScoreKind:
    WILCOXON
    GEHAN
    TABULATED
    CONSTANT


cdef struct Score:
    ScoreKind kind
    const double* pieces  # the integral of a over (1 - S, 1), in pieces of rising S
    Py_ssize_t n_pieces
    double at_one         # a(1)
    bint tilted           # whether the log-rank weight is multiplied by level + tilt F̂(e-)
    double level, tilt


cdef struct Data:
    Py_ssize_t n, p, n_strata
    const double* y
    const uint8_t* event
    const double* x       # column-major
    const double* weight  # positive, or NULL for ones
    const int64_t* stops  # where each stratum's rows stop
    double unit           # the typical spread of y, for the tie rule
    Score score


cdef struct Work:
    double* residual     # by row
    double* keys         # free after the sort, for values by row
    double* spare        # after the sort, the weight at risk by position, if there are weights
    double* stash        # values by row for the other point, when two share the passes over x
    uint32_t* order      # by position: row << 2 | EVENT | TIED
    uint32_t* counters
    int threads          # that one evaluation may use


cdef struct Walk:
    # Positions `first` to `last` of the stratum [start, stop) are in the current chunk.
    Py_ssize_t stratum, start, stop, first, last, n_groups
    bint single                   # every group of the chunk is one row, and `ends` is unset
    double size, events_so_far    # of the stratum
    double compensator            # of a tilted score
    Py_ssize_t ends[CHUNK]
    double at_risk[CHUNK]
    double events[CHUNK]
    double survival[CHUNK + 1]    # before the chunk, then after each group
    double scores[2][CHUNK]       # Γ for censored rows, γ for events


include "_kernels/common/threads.pxi"
include "_kernels/common/sort.pxi"
include "_kernels/ranks/ordering.pxi"
include "_kernels/ranks/ranking.pxi"
include "_kernels/ranks/covariance.pxi"
include "_kernels/common/scaling.pxi"
include "_kernels/common/arrays.pxi"
include "_kernels/ranks/batch.pxi"
include "_kernels/ranks/bindings.pxi"
include "_kernels/ranks/jumps.pxi"
include "_kernels/common/rows.pxi"
include "_kernels/penalized/gehan_loss.pxi"
include "_kernels/intervals/intervals.pxi"
include "_kernels/histories/entry.pxi"


cdef size_t workspace_bytes(Py_ssize_t n) noexcept nogil:
    n = max(n, 1)
    return 4 * n * sizeof(double) + (n + counter_space(n)) * sizeof(uint32_t)


cdef Work lay_out(void* workspace, Py_ssize_t n) noexcept nogil:
    cdef Work work
    work.residual = <double*>workspace
    work.keys = work.residual + n
    work.spare = work.keys + n
    work.stash = work.spare + n
    work.order = <uint32_t*>(work.stash + n)
    work.counters = work.order + n
    work.threads = 1
    return work


cdef int rank_plain_data(
    Py_ssize_t n, Py_ssize_t p, const double* y, const uint8_t* event, const double* x,
    const double* beta, double* ranks, double* psi, void* workspace
) noexcept nogil:
    """Check a downstream caller's data, then write whichever of `ranks` and `psi` is given."""
    cdef Py_ssize_t i
    cdef int64_t stop = n
    cdef uint8_t flags = 0
    cdef Data data
    if not 1 <= n <= ROW_LIMIT or p < 0:
        return 2
    for i in range(n):
        flags |= event[i]
    if flags > 1:
        return 2
    memset(&data, 0, sizeof(Data))
    data.n, data.p, data.y, data.event, data.x = n, p, y, event, x
    data.n_strata, data.stops, data.score.kind = 1, &stop, WILCOXON
    data.unit = typical_spread(y, n, typical_value(y, n))
    cdef Work work = lay_out(workspace, n)
    if not sort_residuals(&data, beta, NULL, &work):
        return 1
    if psi != NULL:
        sum_ranked_covariates(&data, &work, psi)
    if ranks != NULL:
        impute_ranks(&data, &work, ranks)
        for i in range(n):
            ranks[i] += 0.5
    return 0


cdef int imputed_ranks(
    Py_ssize_t n, const double* residuals, const unsigned char* event, double* ranks,
    void* workspace
) noexcept nogil:
    return rank_plain_data(n, 0, residuals, event, residuals, residuals, ranks, NULL, workspace)


cdef int estimating_function(
    Py_ssize_t n, Py_ssize_t p, const double* y, const unsigned char* event, const double* x,
    const double* beta, double* psi, void* workspace
) noexcept nogil:
    return rank_plain_data(n, p, y, event, x, beta, NULL, psi, workspace)
