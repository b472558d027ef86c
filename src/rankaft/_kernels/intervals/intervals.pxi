# Interval-censored residuals, as Python sees them: the logistic pilot and the smooth ranks.

include "tally.pxi"
include "spline.pxi"
include "interval_rows.pxi"
include "interval_sums.pxi"


cdef double sum_logistic(
    const Spans* rows, double intercept, double slope, double* gradient, double* information
) noexcept nogil:
    """The log likelihood of logit F = intercept + slope × end - xᵀb, with its derivatives.

    They are by -b, the slope and the intercept, in that order. The information is a triangle.
    """
    cdef double shifts[SPAN_BLOCK]
    cdef double leans[SPAN_BLOCK]
    cdef double densities[SPAN_BLOCK]
    cdef double moments[SPAN_BLOCK]
    cdef Py_ssize_t i, j, size, first = 0, p = rows.p, m = p + 2
    cdef double lower, upper, at_low, at_high, stretch, stiffness, weight = 1, likelihood = 0
    cdef const double* x
    cdef Span span
    while first < rows.n:
        size, x = min(<Py_ssize_t>SPAN_BLOCK, rows.n - first), rows.x + first
        for i in range(size):
            shifts[i] = intercept
        rk_residuals(size, p, shifts, x, rows.stride, rows.b, shifts)
        for i in range(size):
            lower, upper = rows.lower[first + i], rows.upper[first + i]
            span.share, stretch, stiffness = 1, 0, 0
            if upper - lower < NARROW:
                lower = upper = 0.5 * (lower + upper)
                span.share, stretch, stiffness = slope, 1 / slope, 1 / (slope * slope)
            elif upper - lower < INFINITY:
                set_share(&span, slope * (upper - lower))
                stretch = span.pull * (upper - lower)
                stiffness = stretch * (stretch + upper - lower)
            if lower > -INFINITY:
                set_logit(&span.low, shifts[i] + slope * lower)
            else:
                lower = 0
                set_open(&span.low, 0)
            if upper < INFINITY:
                set_logit(&span.high, shifts[i] + slope * upper)
            else:
                upper = 0
                set_open(&span.high, 1)
            if rows.weight != NULL:
                weight = rows.weight[first + i]
            at_low = weight * span.low.below * span.low.above
            at_high = weight * span.high.below * span.high.above
            leans[i] = weight * (span.high.above - span.low.below)
            densities[i], moments[i] = at_low + at_high, at_low * lower + at_high * upper
            likelihood += weight * log_chance(&span)
            gradient[p] += weight * (span.high.above * upper - span.low.below * lower + stretch)
            gradient[p + 1] += leans[i]
            information[p * m + p] += (
                at_low * lower * lower + at_high * upper * upper + weight * stiffness
            )
            information[(p + 1) * m + p] += moments[i]
            information[(p + 1) * m + p + 1] += densities[i]
        rk_add_products(size, p, x, rows.stride, leans, gradient)
        rk_add_products(size, p, x, rows.stride, moments, information + p * m)
        rk_add_products(size, p, x, rows.stride, densities, information + (p + 1) * m)
        for j in range(p):
            for i in range(size):
                leans[i] = densities[i] * x[j * rows.stride + i]
            rk_add_products(size, j + 1, x, rows.stride, leans, information + j * m)
        first += size
    return likelihood


cdef class IntervalRows:
    """Rows that lie in (lower, upper], bound to the core. Threads may share them.

    The ends have a typical spread of one, `columns` is (p, n), and the rows of stratum s end at
    `stops[s]`. The arrays are not copied.
    """

    cdef Spans rows
    cdef const int64_t* stops
    cdef Py_ssize_t n_strata
    cdef tuple arrays

    def __cinit__(
        self, cnp.ndarray lower not None, cnp.ndarray upper not None, cnp.ndarray columns not None,
        cnp.ndarray weights, cnp.ndarray stops not None,
    ):
        cdef Py_ssize_t n = len(lower), p = len(columns)
        lower, upper = checked(lower, cnp.NPY_DOUBLE, n), checked(upper, cnp.NPY_DOUBLE, n)
        columns = checked(columns, cnp.NPY_DOUBLE, n * p)
        weights, stops = checked(weights, cnp.NPY_DOUBLE, n), checked_stops(stops, n)
        self.arrays = (lower, upper, columns, weights, stops)
        self.rows.p, self.rows.stride, self.n_strata = p, n, len(stops)
        self.rows.lower, self.rows.upper = doubles(lower), doubles(upper)
        self.rows.x, self.rows.weight = doubles(columns), doubles(weights)
        self.stops = <int64_t*>cnp.PyArray_DATA(stops)

    def __reduce__(self):
        return IntervalRows, self.arrays

    cdef Py_ssize_t select(self, Py_ssize_t s, Spans* rows) noexcept nogil:
        """Point `rows` at one stratum. Returns its first row."""
        cdef Py_ssize_t first = self.stops[s - 1] if s else 0
        rows.n, rows.p, rows.stride = self.stops[s] - first, self.rows.p, self.rows.stride
        rows.lower, rows.upper = self.rows.lower + first, self.rows.upper + first
        rows.x, rows.weight = self.rows.x + first, self.rows.weight
        if rows.weight != NULL:
            rows.weight += first
        return first

    def logistic(self, cnp.ndarray intercepts not None, cnp.ndarray coefficients not None):
        """The model logit F = intercept + (x, end)ᵀcoefficients, with an intercept by stratum.

        Returns its log likelihood; the gradient and information of the coefficients, with the
        intercepts at their best; twice the gain from moving only the intercepts; and a row for
        each stratum: the means of (x, end) by information, and Newton's step for its intercept.
        A stratum whose intercept is infinite is left out.
        """
        cdef Py_ssize_t s, j, k, p = self.rows.p, m = p + 2
        intercepts = checked(intercepts, cnp.NPY_DOUBLE, self.n_strata)
        coefficients = checked(coefficients, cnp.NPY_DOUBLE, p + 1)
        results = (zeros(p + 1), square_of_zeros(p + 1), np.zeros((self.n_strata, m)))
        cdef cnp.ndarray scratch = zeros(p + m + m * m)
        cdef const double* intercept = doubles(intercepts)
        cdef const double* coefficient = doubles(coefficients)
        cdef double* gradient = doubles(results[0])
        cdef double* information = doubles(results[1])
        cdef double* means = doubles(results[2])
        cdef double* b = doubles(scratch)
        cdef double* own = b + p
        cdef double* last = own + m * m
        cdef double total, likelihood = 0, gain = 0
        cdef Spans rows
        with nogil:
            for j in range(p):
                b[j] = -coefficient[j]
            rows.b = b
            for s in range(self.n_strata):
                if fabs(intercept[s]) == INFINITY:
                    continue
                self.select(s, &rows)
                memset(own, 0, (m + m * m) * sizeof(double))
                likelihood += sum_logistic(&rows, intercept[s], coefficient[p], own, own + m)
                total = last[p + 1] + 1e-100
                means[s * m + p + 1] = own[p + 1] / total
                gain += own[p + 1] * own[p + 1] / total
                for j in range(p + 1):
                    means[s * m + j] = last[j] / total
                    gradient[j] += own[j] - means[s * m + j] * own[p + 1]
                    for k in range(j + 1):
                        information[j * (p + 1) + k] += (
                            own[m + j * m + k] - means[s * m + j] * last[k]
                        )
            mirror(p + 1, information)
        return likelihood, results[0], results[1], gain, results[2]


cdef class SmoothRanker:
    """Interval rows with a spline for each stratum. Threads may share it.

    The knots of stratum s, and its part of θ, run from `knot_bounds[s]` to `knot_bounds[s + 1]`.
    A stratum without knots adds nothing. `means` and `anchors` have a row for each stratum: Ψₙ
    has x - mean, and the spline is read at an end less (x - anchor)ᵀb.
    """

    cdef IntervalRows data
    cdef const double* knots
    cdef const int64_t* bounds
    cdef const double* means
    cdef const double* anchors
    cdef double prior_slope, prior_weight
    cdef Py_ssize_t n_knots
    cdef readonly Py_ssize_t most_knots
    cdef tuple arguments

    def __cinit__(
        self, IntervalRows data not None, cnp.ndarray knots not None,
        cnp.ndarray knot_bounds not None, cnp.ndarray means not None, cnp.ndarray anchors not None,
        double prior_slope, double prior_weight,
    ):
        cdef Py_ssize_t s, size, n_strata = data.n_strata
        knot_bounds = checked(knot_bounds, cnp.NPY_INT64, n_strata + 1)
        self.bounds = <int64_t*>cnp.PyArray_DATA(knot_bounds)
        for s in range(n_strata):
            size = self.bounds[s + 1] - self.bounds[s]
            if self.bounds[0] != 0 or not (size == 0 or 2 <= size <= KNOT_LIMIT):
                raise ValueError("a spline needs from 2 to MAX_KNOTS knots")
            self.most_knots = max(self.most_knots, size)
        self.data, self.n_knots = data, self.bounds[n_strata]
        knots = checked(knots, cnp.NPY_DOUBLE, self.n_knots)
        means = checked(means, cnp.NPY_DOUBLE, n_strata * data.rows.p)
        anchors = checked(anchors, cnp.NPY_DOUBLE, n_strata * data.rows.p)
        self.knots, self.means, self.anchors = doubles(knots), doubles(means), doubles(anchors)
        self.prior_slope, self.prior_weight = prior_slope, prior_weight
        self.arguments = (data, knots, knot_bounds, means, anchors, prior_slope, prior_weight)

    def __reduce__(self):
        return SmoothRanker, self.arguments

    cdef Py_ssize_t select(self, Py_ssize_t s, Spans* rows) noexcept nogil:
        rows.spline.n_knots = self.bounds[s + 1] - self.bounds[s]
        rows.spline.knots = self.knots + self.bounds[s]
        rows.mean = self.means + s * self.data.rows.p
        rows.anchor = self.anchors + s * self.data.rows.p
        rows.prior_slope, rows.prior_weight = self.prior_slope, self.prior_weight
        return self.data.select(s, rows)

    def profile(
        self, cnp.ndarray b not None, cnp.ndarray start not None, CoreScore score not None,
        double window, double enough,
    ):
        """Fit the splines at b, from a θ with positive slopes. See `Profile` for the results.

        Returns Ψₙ, its slope, θ̂, the drift, the loadings, the covariance, the log likelihood
        with the barrier, and whether twice the gain left in each stratum is under `enough`.
        """
        cdef Py_ssize_t s, first, p = self.data.rows.p
        cdef int status, failed = 0
        cdef double likelihood = 0
        cdef Spans rows
        cdef SpanSums sums
        cdef Profile whole, part
        check_has_integral(score)
        b = checked(b, cnp.NPY_DOUBLE, p)
        results = (
            zeros(p), square_of_zeros(p), checked(start, cnp.NPY_DOUBLE, self.n_knots).copy(),
            np.zeros((self.n_knots, p)), np.zeros((self.n_knots, p)),
            np.zeros((self.n_knots, self.most_knots)),
        )
        whole = Profile(
            doubles(results[0]), doubles(results[1]), doubles(results[2]), doubles(results[3]),
            doubles(results[4]), doubles(results[5]), self.most_knots,
        )
        cdef cnp.ndarray scratch = np.empty(lay_out_sums(&sums, NULL, self.most_knots, p))
        cdef double* space = doubles(scratch)
        rows.b, rows.score, rows.window = doubles(b), &score.score, window
        with nogil:
            for s in range(self.data.n_strata):
                self.select(s, &rows)
                if rows.spline.n_knots == 0:
                    continue
                part, first = whole, self.bounds[s]
                part.theta += first
                part.drift += first * p
                part.loadings += first * p
                part.covariance += first * whole.width
                lay_out_sums(&sums, space, rows.spline.n_knots, p)
                status = profile_stratum(&rows, &sums, enough, &part)
                if status < 0:
                    raise OverflowError("a residual is out of range")
                failed |= status
                likelihood += sums.likelihood
        return (*results, likelihood, not failed)

    def describe(
        self, cnp.ndarray b not None, cnp.ndarray theta not None, CoreScore score not None,
        cnp.ndarray loadings not None,
    ):
        """By row: the centred rank, its expected square, and the gradient of the row's log
        likelihood by θ times each of the q columns of `loadings`, in shape (q, n)."""
        cdef Py_ssize_t s, first, n = self.data.rows.stride, q = (<object>loadings).shape[1]
        cdef Spans rows
        check_has_integral(score)
        b = checked(b, cnp.NPY_DOUBLE, self.data.rows.p)
        theta = checked(theta, cnp.NPY_DOUBLE, self.n_knots)
        loadings = checked(loadings, cnp.NPY_DOUBLE, self.n_knots * q)
        results = (zeros(n), zeros(n), np.zeros((q, n)))
        cdef cnp.ndarray scratch = zeros(q * CUBIC * (self.most_knots + 1))
        cdef const double* coefficients = doubles(theta)
        cdef const double* loading = doubles(loadings)
        cdef double* cubics = doubles(scratch)
        cdef double* ranks = doubles(results[0])
        cdef double* squares = doubles(results[1])
        cdef double* loaded = doubles(results[2])
        rows.b, rows.score, rows.window = doubles(b), &score.score, 0
        with nogil:
            for s in range(self.data.n_strata):
                first = self.select(s, &rows)
                if rows.spline.n_knots:
                    describe_spans(
                        &rows, coefficients + self.bounds[s], loading + self.bounds[s] * q, q,
                        cubics, ranks + first, squares + first, loaded + first,
                    )
        return results
