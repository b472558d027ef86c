# The core as Python sees it: shapes are checked here, and the GIL is released.

MAX_ROWS = ROW_LIMIT
TABLE_DEGREE = RK_DEGREE
TIE_RULE = tie_gap(0, 1)


def standardise(double[:, ::1] columns not None):
    """Centre and scale each row of `columns` in place. Returns the centres and scales."""
    cdef Py_ssize_t j, p = columns.shape[0], n = columns.shape[1]
    cdef cnp.ndarray centres = zeros(p), scales = zeros(p)
    cdef double* centre = doubles(centres)
    cdef double* scale = doubles(scales)
    with nogil:
        for j in range(p if n else 0):
            scale[j] = standardise_column(&columns[j, 0], n, centre + j)
    return centres, scales


def gram(cnp.ndarray columns not None, cnp.ndarray weights=None):
    """Σᵢ weightᵢ xᵢxᵢᵀ for `columns` of shape (p, n)."""
    cdef Py_ssize_t p, n
    p, n = (<object>columns).shape
    columns, weights = checked(columns, cnp.NPY_DOUBLE, n * p), checked(weights, cnp.NPY_DOUBLE, n)
    cdef const double* x = doubles(columns)
    cdef const double* weight = doubles(weights)
    cdef cnp.ndarray result = square_of_zeros(p)
    cdef double* out = doubles(result)
    with nogil:
        add_gram(n, p, x, n, weight, out)
        mirror(p, out)
    return result


def clearly_vary(
    cnp.ndarray columns not None, cnp.ndarray excluded not None, cnp.ndarray stops not None
):
    """Whether the rows not `excluded` vary within strata in every direction.

    The first few nearly always do. False means only that a closer look is needed.
    """
    cdef Py_ssize_t i, j, s = 0, first = -1, found = 0, p = len(columns), n = len(excluded)
    cdef Py_ssize_t enough = 64 + 16 * p
    columns, excluded = checked(columns, cnp.NPY_DOUBLE, n * p), checked(excluded, cnp.NPY_INT8, n)
    stops = checked_stops(stops, n)
    cdef const double* x = doubles(columns)
    cdef const uint8_t* skip = <uint8_t*>cnp.PyArray_DATA(excluded)
    cdef const int64_t* stop = <int64_t*>cnp.PyArray_DATA(stops)
    cdef cnp.ndarray scratch = zeros((enough + 2 * p) * p)
    cdef double* gram = doubles(scratch)
    cdef double* factor = gram + p * p
    cdef double* offsets = factor + p * p
    cdef bint vary = False
    with nogil:
        for i in range(n):
            if i == stop[s]:
                s, first = s + 1, -1
            if not skip[i] and first < 0:
                first = i
            elif not skip[i]:
                for j in range(p):
                    offsets[j * enough + found] = x[j * n + i] - x[j * n + first]
                found += 1
            if found == enough or i == n - 1:
                add_gram(found, p, offsets, enough, NULL, gram)
                memcpy(factor, gram, p * p * sizeof(double))
                found, vary = 0, has_full_rank(p, factor)
                if vary:
                    break
    return vary


cdef cnp.ndarray checked_stops(cnp.ndarray stops, Py_ssize_t n):
    cdef Py_ssize_t s, n_strata = len(stops)
    stops = checked(stops, cnp.NPY_INT64, n_strata)
    cdef const int64_t* stop = <int64_t*>cnp.PyArray_DATA(stops)
    if n > ROW_LIMIT or n_strata < 1 or stop[n_strata - 1] != n:
        raise ValueError("the strata do not cover the rows")
    for s in range(n_strata):
        if stop[s] <= (stop[s - 1] if s else 0):
            raise ValueError("a stratum is empty")
    return stops


cdef int evaluate_right_censored(
    const void* bound, const Request* request, void* workspace
) except -1 nogil:
    cdef Data data = (<const Data*>bound)[0]
    cdef Work work = lay_out(workspace, data.n)
    data.score, work.threads = request.score[0], request.threads
    if request.count == 2:
        return not psi_at_two_points(&data, request.b, &work, request.psi)
    if not sort_residuals(&data, request.b, NULL, &work):
        return 1
    sum_ranked_covariates(&data, &work, request.psi)
    if request.spread != NULL:
        request.spread[0] = median_spread(&data, &work)
    if request.total != NULL:
        request.total[0] = weigh_groups(&data, &work, request.tie_correction)
        both_grams(
            &data, &work, <double*>workspace + doubles_in(workspace_bytes(data.n)),
            request.of_rows, request.of_risk_sets,
        )
    return 0


cdef class Ranker(Kernel):
    """Right-censored data, bound to the core. The arrays are not copied.

    `y` has a typical spread of one, `columns` is (p, n), and the rows of stratum s end at
    `stops[s]`. Methods raise OverflowError if a residual at `beta` is not finite.
    """

    cdef Data data
    cdef tuple arrays
    cdef Ranker distinct  # if rows repeat, each of them once; `psi` and `survey` then use these

    def __cinit__(
        self, cnp.ndarray y not None, cnp.ndarray event not None, cnp.ndarray columns not None,
        cnp.ndarray weights, cnp.ndarray stops not None, bint condense=True,
    ):
        cdef Py_ssize_t n = len(y), p = len(columns)
        self.data.n, self.data.p, self.data.n_strata, self.data.unit = n, p, len(stops), 1
        y, event = checked(y, cnp.NPY_DOUBLE, n), checked(event, cnp.NPY_BOOL, n)
        columns = checked(columns, cnp.NPY_DOUBLE, n * p)
        weights, stops = checked(weights, cnp.NPY_DOUBLE, n), checked_stops(stops, n)
        self.data.y, self.data.x, self.data.weight = doubles(y), doubles(columns), doubles(weights)
        self.data.event = <uint8_t*>cnp.PyArray_DATA(event)
        self.data.stops = <int64_t*>cnp.PyArray_DATA(stops)
        self.arrays = (y, event, columns, weights, stops)
        cdef Py_ssize_t size = doubles_in(workspace_bytes(n)) + segments_of(n) * segment_size(p)
        self.source = Source(
            &self.data, evaluate_right_censored, n, p, size, n * p > CACHED_VALUES
        )
        self.distinct = condensed(self) if condense and n >= MANY_ROWS else None
        if self.distinct is not None:
            self.source = self.distinct.source
            self.source.workspace_size = size

    def __reduce__(self):
        return Ranker, self.arrays

    cdef Sorted sorted_at(self, cnp.ndarray beta, CoreScore score):
        cdef Sorted state = Sorted.__new__(Sorted)
        beta = checked(beta, cnp.NPY_DOUBLE, self.data.p)
        cdef const double* b = doubles(beta)
        cdef bint finite
        state.kernel, state.workspace = self, self.take_workspace()
        state.data, state.work = self.data, lay_out(doubles(state.workspace), self.data.n)
        state.data.score = score.score
        with nogil:
            finite = sort_residuals(&state.data, b, NULL, &state.work)
        if not finite:
            raise OverflowError("a residual is not finite")
        return state

    def ranks(self, cnp.ndarray beta not None, CoreScore score not None):
        """The centred imputed ranks."""
        cdef Sorted state = self.sorted_at(beta, score)
        cdef cnp.ndarray result = zeros(self.data.n)
        cdef double* out = doubles(result)
        with nogil:
            impute_ranks(&state.data, &state.work, out)
        return result

    def influence(self, cnp.ndarray beta not None, CoreScore score not None):
        """Each row's influence on Ψₙ, of shape (p, n)."""
        cdef Sorted state = self.sorted_at(beta, score)
        cdef cnp.ndarray result = np.empty((self.data.p, self.data.n))
        cdef double* out = doubles(result)
        with nogil:
            row_influence(&state.data, &state.work, out)
        return result

    def information(self, cnp.ndarray beta not None, CoreScore score not None):
        """Each row's weight in the positive term of nΣ̂."""
        cdef Sorted state = self.sorted_at(beta, score)
        cdef cnp.ndarray result = zeros(self.data.n)
        state.work.keys = doubles(result)
        with nogil:
            weigh_groups(&state.data, &state.work, SCALE_FREE)
        return result

    def groups(self, cnp.ndarray beta not None, CoreScore score not None):
        """The rows in residual order, each tie group's end in that order, and its Yₖ, dₖ, Ŝₖ
        and wₖ in four rows."""
        cdef Sorted state = self.sorted_at(beta, score)
        cdef Py_ssize_t i, k, filled = 0, n = self.data.n
        cdef int64_t[::1] rows = np.empty(n, np.int64), ends = np.empty(n, np.int64)
        cdef double[:, ::1] table = np.empty((4, n))
        cdef Walk walk
        with nogil:
            begin_walk(&walk)
            while next_chunk(&state.data, &state.work, &walk):
                for k in range(walk.n_groups):
                    ends[filled] = group_end(&walk, k)
                    table[0, filled], table[1, filled] = walk.at_risk[k], walk.events[k]
                    table[2, filled] = walk.survival[k + 1]
                    table[3, filled] = walk.scores[1][k] - walk.scores[0][k]
                    filled += 1
            for i in range(n):
                rows[i] = state.work.order[i] >> 2
        return rows.base, ends.base[:filled], table.base[:, :filled]


@cython.no_gc
cdef class Sorted:
    """A Ranker's rows in order at one point. It holds a workspace for as long as it lives."""

    cdef Data data
    cdef Work work
    cdef Kernel kernel
    cdef cnp.ndarray workspace

    def __dealloc__(self):
        if self.kernel is not None:
            self.kernel.give_back(self.workspace)
