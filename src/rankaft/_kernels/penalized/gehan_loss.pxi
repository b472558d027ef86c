# Gehan's loss L(e) = Σᵢ Σⱼ wᵢ wⱼ Δᵢ max(eⱼ - eᵢ, 0), from one sort and running sums.
#
# The rounded loss replaces max(d, 0) by (d + h)² / 4h where |d| < h. Only the pairs within h of
# each other differ, and a window that slides along the sorted residuals holds their sums.

cdef extern from "_kernels/penalized/gehan_loss.h" nogil:
    void rk_subtract_chosen(
        Py_ssize_t n, Py_ssize_t count, const double* x, const int64_t* chosen,
        const double* beta, double* out)
    void rk_add_multiple(Py_ssize_t n, double factor, const double* v, double* out)


cdef struct RankedRow:
    double residual, weight, event_weight
    Py_ssize_t row


cdef struct PairLoss:
    Data data           # its weights add up to one, and may be zero
    Work work
    RankedRow* ranked
    double* slopes      # the rounded loss's derivative in each row's residual
    double exact, rounded, linear  # the two losses, and Σᵢ slopeᵢ eᵢ


cdef struct Window:
    # Over the rows near the current one, with d their residual less its own: Σw, Σwd and Σwd².
    double weight, first, second


cdef inline double inner_product(Py_ssize_t n, const double* a, const double* b) noexcept nogil:
    cdef double total = 0
    rk_add_products(n, 1, a, n, b, &total)
    return total


cdef void chosen_products(
    const Data* data, Py_ssize_t count, const int64_t* chosen, const double* v, double* out
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(count):
        out[k] = inner_product(data.n, data.x + data.n * chosen[k], v)


cdef inline void add_to_window(Window* window, double weight, double d) noexcept nogil:
    window.weight += weight
    window.first += weight * d
    window.second += weight * d * d


cdef inline void move_window(Window* window, double step) noexcept nogil:
    window.second += step * (step * window.weight - 2 * window.first)
    window.first -= step * window.weight


cdef bint rank_rows(PairLoss* loss) noexcept nogil:
    """Sort `work.residual` into `ranked`. False if a residual is not finite."""
    cdef Py_ssize_t i, row
    if not sort_residuals(&loss.data, NULL, NULL, &loss.work):
        return False
    for i in range(loss.data.n):
        row = loss.work.order[i] >> 2
        loss.ranked[i].row = row
        loss.ranked[i].residual = loss.work.residual[row]
        loss.ranked[i].weight = loss.data.weight[row]
        loss.ranked[i].event_weight = loss.data.weight[row] * loss.data.event[row]
    return True


cdef void sweep_pairs(PairLoss* loss, double h) noexcept nogil:
    """Set the losses and the slopes, for a half-width h > 0. The window is [first, stop)."""
    cdef RankedRow* rows = loss.ranked
    cdef Py_ssize_t i, first = 0, stop = 0, n = loss.data.n
    cdef Window near = Window(0, 0, 0), near_events = Window(0, 0, 0)
    cdef double here, step, d, slope, origin = rows[n // 2].residual, steepness = 0.5 / h
    cdef double exact = 0, linear = 0, excess = 0
    cdef double events_passed = 0, events_below = 0, remaining = 1, above = 1
    for i in range(n):
        here = rows[i].residual
        step = here - rows[i - (i > 0)].residual
        exact += step * events_passed * remaining
        events_passed += rows[i].event_weight
        remaining -= rows[i].weight

        move_window(&near, step)
        move_window(&near_events, step)
        while here - rows[first].residual >= h:
            d = rows[first].residual - here
            add_to_window(&near, -rows[first].weight, d)
            add_to_window(&near_events, -rows[first].event_weight, d)
            events_below += rows[first].event_weight
            first += 1
        if first == stop:  # empty, so the rounding errors of a long step can be shed
            near = near_events = Window(0, 0, 0)
        while stop < n and rows[stop].residual - here < h:
            d = rows[stop].residual - here
            add_to_window(&near, rows[stop].weight, d)
            add_to_window(&near_events, rows[stop].event_weight, d)
            above -= rows[stop].weight
            stop += 1

        slope = rows[i].weight * (
            events_below + 0.5 * near_events.weight - steepness * near_events.first
        ) - rows[i].event_weight * (above + 0.5 * near.weight + steepness * near.first)
        loss.slopes[rows[i].row] = slope
        linear += slope * (here - origin)
        excess += rows[i].event_weight * (h * h * near.weight - near.second)
    loss.exact, loss.linear, loss.rounded = exact, linear, linear + 0.5 * steepness * excess


include "penalized_descent.pxi"


cdef class PairLosses:
    """Gehan's loss of y - xᵀβ, for one thread at a time. The arrays are not copied.

    `columns` is (p, n), and `weights` add up to one. `chosen` always lists the columns that
    `beta` belongs to. Methods raise OverflowError if a residual is not finite.
    """

    cdef PairLoss loss
    cdef int64_t stop
    cdef cnp.ndarray slopes
    cdef object arrays

    def __cinit__(
        self, cnp.ndarray y not None, cnp.ndarray event not None, cnp.ndarray columns not None,
        cnp.ndarray weights not None,
    ):
        cdef Py_ssize_t n = len(y), p = len(columns)
        cdef Data* data = &self.loss.data
        if not 1 <= n <= ROW_LIMIT:
            raise ValueError("the core was given too few or too many rows")
        y, event = checked(y, cnp.NPY_DOUBLE, n), checked(event, cnp.NPY_BOOL, n)
        columns = checked(columns, cnp.NPY_DOUBLE, n * p)
        weights = checked(weights, cnp.NPY_DOUBLE, n)
        self.stop = n
        data.n, data.p, data.n_strata, data.stops, data.unit = n, p, 1, &self.stop, 0
        data.y, data.x, data.weight = doubles(y), doubles(columns), doubles(weights)
        data.event = <uint8_t*>cnp.PyArray_DATA(event)
        workspace = zeros(workspace_bytes(n) // sizeof(double) + 1)
        ranked, self.slopes = zeros(n * sizeof(RankedRow) // sizeof(double) + 1), zeros(n)
        self.loss.work = lay_out(doubles(workspace), n)
        self.loss.ranked, self.loss.slopes = <RankedRow*>doubles(ranked), doubles(self.slopes)
        self.arrays = (y, event, columns, weights, workspace, ranked)

    cdef int check(self, const int64_t[::1] chosen, Py_ssize_t count, double h) except -1:
        cdef Py_ssize_t k
        if chosen.shape[0] != count or not h > 0:
            raise ValueError("the core was given an array of the wrong size, or no width")
        for k in range(count):
            if not 0 <= chosen[k] < self.loss.data.p:
                raise ValueError("the core was given a column that does not exist")
        return 0

    def residuals(self, const int64_t[::1] chosen not None, const double[::1] beta not None):
        """y - xᵀβ."""
        self.check(chosen, beta.shape[0], 1)
        cdef cnp.ndarray result = zeros(self.loss.data.n)
        cdef double* out = doubles(result)
        with nogil:
            chosen_residuals(&self.loss.data, beta.shape[0], &chosen[0], &beta[0], out)
        return result

    def evaluate(
        self, const int64_t[::1] chosen not None, const double[::1] beta not None, double h
    ):
        """The exact loss, the loss rounded over ±h, Σᵢ slopeᵢ eᵢ, and the slopes."""
        self.check(chosen, beta.shape[0], h)
        with nogil:
            sweep_at(&self.loss, beta.shape[0], &chosen[0], &beta[0], h)
        return self.loss.exact, self.loss.rounded, self.loss.linear, self.slopes.copy()

    def products(self, const int64_t[::1] chosen not None, cnp.ndarray values not None):
        """Each chosen column's product with `values`. Equal columns get equal bits."""
        cdef Py_ssize_t n = self.loss.data.n, count = chosen.shape[0]
        self.check(chosen, count, 1)
        values = checked(values, cnp.NPY_DOUBLE, n)
        cdef const double* v = doubles(values)
        cdef cnp.ndarray result = zeros(count)
        cdef double* out = doubles(result)
        with nogil:
            chosen_products(&self.loss.data, count, &chosen[0], v, out)
        return result

    def descend(
        self, const int64_t[::1] chosen not None, double[::1] beta not None,
        const double[:, ::1] terms not None, double h, double[:, :, ::1] history not None,
        Py_ssize_t evaluations,
    ):
        """Lower the rounded loss plus Σ l1 |β| + l2 β²/2, changing `beta` and `history`.

        `terms` has four rows: l1, l2, a guess at the inverse curvature, and the slope that counts
        as level. `history` holds past steps and their changes of gradient, newest first; zeros
        are none. Stops when all slopes are level, or after about so many `evaluations`, or when
        no step helps. Returns the evaluations made, and whether all slopes are level.
        """
        cdef Py_ssize_t count = beta.shape[0], memory = history.shape[0]
        cdef Descent descent
        cdef bint level
        self.check(chosen, count, h)
        shapes = terms.shape[0], terms.shape[1], history.shape[1], history.shape[2]
        if shapes != (4, count, 2, count) or not 0 < memory <= MOST_MEMORY:
            raise ValueError("the core was given an array of the wrong size")
        cdef cnp.ndarray scratch = zeros(5 * count)
        cdef double* space = doubles(scratch)
        with nogil:
            begin_descent(
                &descent, &self.loss, count, &chosen[0], &beta[0], &terms[0, 0], h,
                &history[0, 0, 0], memory, space,
            )
            level = run_descent(&descent, evaluations)
        if descent.newest:
            np.asarray(history)[:] = np.roll(history, -descent.newest, axis=0)
        return descent.evaluations, level
