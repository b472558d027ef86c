# The passes over one stratum of interval data, and the Newton iteration for its spline.
#
# A row touches only the cubics of the segments that hold its ends. So derivatives are summed
# by the cubics' coefficients, and turned into derivatives by θ once, after the pass.

cdef enum:
    CUBIC_PAIRS = CUBIC * CUBIC
    SPAN_BLOCK = 128     # rows whose covariates are centred together
    SPLINE_PASSES = 200  # Newton's method needs a handful, unless the residuals are absurd

cdef double FARTHEST = 1e40      # a residual's sixth power must not overflow
cdef double LONGEST_MOVE = 10    # of logit F̂ in a step: in the flat tails Newton overshoots
cdef double NEAR_MAXIMUM = 1e-3  # a smaller gain cannot be lost, and is too small to check
cdef double SUM_ERROR = 1e-9     # relative, at worst, of a sum over many rows
cdef double LEAST_RISE = 0.05    # of the gradient's promise, or steps could swing from tail to tail
# Between two rows far out in the tails the likelihood is flat in the level. Without this much
# information, rounding error would call for an endless step, and the slopes would never move.
cdef double LEVEL_RIDGE = 1e-9


cdef struct Spans:
    # One stratum. The spline's argument is an end less (x - anchor)ᵀb.
    Py_ssize_t n, p, stride
    const double* lower
    const double* upper
    const double* x
    const double* weight
    const double* mean
    const double* anchor
    const double* b
    const Score* score
    double window, prior_slope, prior_weight
    Spline spline


cdef struct SpanSums:
    # Covariates are centred, and followed by a column of ones. m is CUBIC (n_knots + 1).
    double likelihood
    double* gradient      # m
    double* information   # a CUBIC by CUBIC block for each pair of segments, the lower first
    double* crossed       # by segment and covariate: ∂R̂/∂cubic, then ∂gradient/∂residual
    double* psi           # p + 1
    double* direct        # (p + 1)²: the scatter, weighted by ∂R̂/∂residual
    double* basis         # n_knots by m
    double* block         # (p + 1) by SPAN_BLOCK
    double* matrix        # n_knots²


cdef struct Profile:
    # Sums over strata, and this stratum's rows of the others.
    double* psi
    double* slope
    double* theta
    double* drift       # n_knots by p: ∂θ̂/∂b
    double* loadings    # n_knots by p: a row's influence through θ̂ is its gradient times this
    double* covariance  # n_knots by `width`: the inverse information of θ
    Py_ssize_t width


cdef Py_ssize_t lay_out_sums(
    SpanSums* sums, double* space, Py_ssize_t n_knots, Py_ssize_t p
) noexcept nogil:
    """Returns the doubles that are needed. Those before `basis` are the sums."""
    cdef Py_ssize_t m = CUBIC * (n_knots + 1), k, used = 0
    cdef Py_ssize_t[8] sizes = [
        m, m * m, 2 * m * (p + 1), p + 1, (p + 1) * (p + 1), n_knots * m, (p + 1) * SPAN_BLOCK,
        n_knots * n_knots,
    ]
    cdef double** fields[8]
    fields[0], fields[1], fields[2] = &sums.gradient, &sums.information, &sums.crossed
    fields[3], fields[4], fields[5] = &sums.psi, &sums.direct, &sums.basis
    fields[6], fields[7] = &sums.block, &sums.matrix
    for k in range(8):
        if space != NULL:
            fields[k][0] = space + used
        used += sizes[k]
    return used


cdef bint block_shifts(
    const Spans* rows, Py_ssize_t first, Py_ssize_t size, double* shifts
) noexcept nogil:
    """-(x - anchor)ᵀb. False if that is out of range."""
    cdef Py_ssize_t i, j
    cdef double level = 0
    cdef bint in_range = True
    for j in range(rows.p):
        level += rows.anchor[j] * rows.b[j]
    for i in range(size):
        shifts[i] = level
    rk_residuals(size, rows.p, shifts, rows.x + first, rows.stride, rows.b, shifts)
    for i in range(size):
        in_range &= fabs(shifts[i]) < FARTHEST
    return in_range


cdef inline void set_powers(double t, double* powers, double* rises) noexcept nogil:
    powers[0], powers[1], powers[2], powers[3] = 1, t, t * t, t * t * t
    rises[0], rises[1], rises[2], rises[3] = 0, 1, 2 * t, 3 * t * t


cdef inline void add_outer(
    double* block, double weight, const double* u, const double* v
) noexcept nogil:
    cdef Py_ssize_t a, m
    for a in range(CUBIC):
        for m in range(CUBIC):
            block[a * CUBIC + m] += weight * u[a] * v[m]


cdef inline void add_crossed(
    SpanSums* sums, Py_ssize_t p, Py_ssize_t segment, double weight, const double* x,
    const double* terms,
) noexcept nogil:
    cdef Py_ssize_t j, m
    cdef double* crossed = sums.crossed + segment * 2 * CUBIC * (p + 1)
    cdef double factor
    for j in range(p + 1):
        factor = weight * x[j * SPAN_BLOCK]
        for m in range(2 * CUBIC):
            crossed[j * 2 * CUBIC + m] += factor * terms[m]


cdef inline void add_exact(
    const Spans* rows, const End* end, double by_chance, double weight, const double* x,
    SpanSums* sums,
) noexcept nogil:
    """The terms of log F + log S + log g'."""
    cdef double powers[CUBIC]
    cdef double rises[CUBIC]
    cdef double terms[2 * CUBIC]
    cdef Py_ssize_t m
    cdef double density = end.below * end.above, inverse = 1 / end.rise
    cdef double lean = end.above - end.below
    cdef double* block = sums.information + end.segment * (rows.spline.n_knots + 2) * CUBIC_PAIRS
    set_powers(end.t, powers, rises)
    for m in range(CUBIC):
        sums.gradient[end.segment * CUBIC + m] += weight * (lean * powers[m] + inverse * rises[m])
        terms[m] = by_chance * density * powers[m]
        terms[CUBIC + m] = (
            (lean - end.bend * inverse * inverse) * rises[m] - 2 * density * end.rise * powers[m]
        )
    terms[CUBIC + 2] += 2 * inverse
    terms[CUBIC + 3] += 6 * end.t * inverse
    add_outer(block, weight * 2 * density, powers, powers)
    add_outer(block, weight * inverse * inverse, rises, rises)
    add_crossed(sums, rows.p, end.segment, weight, x, terms)


cdef inline void add_end(
    const Spans* rows, const End* end, double lean, double coupling, double other_rise,
    double by_chance, double weight, const double* x, SpanSums* sums, double* powers,
) noexcept nogil:
    """`lean` is the log likelihood's derivative by g here, and `coupling` that by both ends."""
    cdef double rises[CUBIC]
    cdef double terms[2 * CUBIC]
    cdef Py_ssize_t m
    cdef double density = end.below * end.above
    cdef double turn = coupling * (other_rise - end.rise) - density * end.rise
    cdef double* block = sums.information + end.segment * (rows.spline.n_knots + 2) * CUBIC_PAIRS
    set_powers(end.t, powers, rises)
    for m in range(CUBIC):
        sums.gradient[end.segment * CUBIC + m] += weight * lean * powers[m]
        terms[m] = by_chance * density * powers[m]
        terms[CUBIC + m] = turn * powers[m] + lean * rises[m]
    add_outer(block, weight * (density + coupling), powers, powers)
    add_crossed(sums, rows.p, end.segment, weight, x, terms)


cdef inline void add_span(
    const Spans* rows, const Span* span, const Imputed* row, double weight, const double* x,
    SpanSums* sums,
) noexcept nogil:
    cdef double at_low[CUBIC]
    cdef double at_high[CUBIC]
    cdef double coupling = span.pull * (1 + span.pull)
    cdef Py_ssize_t pair
    if span.exact:
        add_exact(rows, &span.high, row.by_low + row.by_high, weight, x, sums)
        return
    if span.low.finite:
        add_end(
            rows, &span.low, -span.low.below - span.pull, coupling, span.high.rise, row.by_low,
            weight, x, sums, at_low,
        )
    if span.high.finite:
        add_end(
            rows, &span.high, span.high.above + span.pull, coupling, span.low.rise, row.by_high,
            weight, x, sums, at_high,
        )
        if span.low.finite:
            # Twice, for the mirror image too. `reduce_to_theta` makes the sum symmetric.
            pair = span.low.segment * (rows.spline.n_knots + 1) + span.high.segment
            add_outer(
                sums.information + pair * CUBIC_PAIRS, -2 * weight * coupling, at_low, at_high
            )


cdef bint sum_spans(const Spans* rows, SpanSums* sums) noexcept nogil:
    """One pass. False if a residual is out of range."""
    cdef double shifts[SPAN_BLOCK]
    cdef double ranks[SPAN_BLOCK]
    cdef double rises[SPAN_BLOCK]
    cdef Py_ssize_t i, j, size, first = 0, p = rows.p
    cdef double mean, weight = 1, likelihood = 0
    cdef Span span
    cdef Imputed row
    memset(sums.gradient, 0, (sums.basis - sums.gradient) * sizeof(double))
    while first < rows.n:
        size = min(<Py_ssize_t>SPAN_BLOCK, rows.n - first)
        if not block_shifts(rows, first, size, shifts):
            return False
        for j in range(p):
            mean = rows.mean[j]
            for i in range(size):
                sums.block[j * SPAN_BLOCK + i] = rows.x[j * rows.stride + first + i] - mean
        for i in range(size):
            sums.block[p * SPAN_BLOCK + i] = 1
            if rows.weight != NULL:
                weight = rows.weight[first + i]
            read_span(&rows.spline, rows.lower[first + i], rows.upper[first + i], shifts[i], &span)
            row = impute(rows.score, rows.window, &span)
            add_span(rows, &span, &row, weight, sums.block + i, sums)
            likelihood += weight * log_chance(&span)
            ranks[i] = weight * row.rank
            rises[i] = weight * (
                row.by_low * span.low.below * span.low.above * span.low.rise
                + row.by_high * span.high.below * span.high.above * span.high.rise
            )
        rk_add_products(size, p + 1, sums.block, SPAN_BLOCK, ranks, sums.psi)
        for j in range(p + 1):
            for i in range(size):
                ranks[i] = rises[i] * sums.block[j * SPAN_BLOCK + i]
            rk_add_products(size, j + 1, sums.block, SPAN_BLOCK, ranks, sums.direct + j * (p + 1))
        first += size
    sums.likelihood = likelihood
    return True


cdef void reduce_to_theta(
    const Spans* rows, const double* theta, SpanSums* sums, double* gradient
) noexcept nogil:
    """The gradient and information of θ, with the barrier Σ log(slope) - slope/prior_slope."""
    cdef double image[(KNOT_LIMIT + 1) * CUBIC]
    cdef Py_ssize_t j, k, low, high, a, size = rows.spline.n_knots, m = CUBIC * (size + 1)
    cdef const double* block
    cdef double weight = rows.prior_weight
    memset(gradient, 0, size * sizeof(double))
    memset(sums.matrix, 0, size * size * sizeof(double))
    rk_add_products(m, size, sums.basis, m, sums.gradient, gradient)
    for k in range(size):
        memset(image, 0, m * sizeof(double))
        for low in range(size + 1):
            for high in range(low, size + 1):
                block = sums.information + (low * (size + 1) + high) * CUBIC_PAIRS
                for a in range(CUBIC):
                    for j in range(CUBIC):
                        image[high * CUBIC + j] += (
                            sums.basis[k * m + low * CUBIC + a] * block[a * CUBIC + j]
                        )
        rk_add_products(m, size, sums.basis, m, image, sums.matrix + k * size)
    sums.matrix[0] += LEVEL_RIDGE * weight
    for k in range(1, size):
        for j in range(k):
            sums.matrix[k * size + j] = (sums.matrix[k * size + j] + sums.matrix[j * size + k]) / 2
        sums.likelihood += weight * (log(theta[k]) - theta[k] / rows.prior_slope)
        gradient[k] += weight * (1 / theta[k] - 1 / rows.prior_slope)
        sums.matrix[k * size + k] += weight / (theta[k] * theta[k])


cdef double first_share(const Spans* rows, const double* theta, const double* step) noexcept nogil:
    """How much of Newton's step to try first."""
    cdef double move = fabs(step[0]), span = fabs(theta[0])
    cdef Py_ssize_t k
    for k in range(1, rows.spline.n_knots):
        move += rk_max(step[k], 0) * (rows.spline.knots[k] - rows.spline.knots[k - 1])
    return rk_min(1, (LONGEST_MOVE + span) / (move + 1e-300))


cdef int maximise_likelihood(
    Spans* rows, SpanSums* sums, double enough, double* theta, double* step
) noexcept nogil:
    """Newton's method on a concave function, until twice the gain left is under `enough`.

    `sums` are those at `theta`, and `step` is the one not yet taken. Returns 0, or 1 if the
    passes ran out, or -1 if a residual is out of range.
    """
    cdef double gradient[KNOT_LIMIT]
    cdef double base[KNOT_LIMIT]
    cdef double uphill[KNOT_LIMIT]
    cdef Py_ssize_t k, left, size = rows.spline.n_knots
    cdef double share = 1, gain = 0, best = -INFINITY, promise, needed = -INFINITY
    for left in reversed(range(SPLINE_PASSES)):
        spline_cubics(size, rows.spline.knots, theta, rows.spline.cubics)
        if not sum_spans(rows, sums):
            return -1
        reduce_to_theta(rows, theta, sums, gradient)
        if left and gain > NEAR_MAXIMUM and not sums.likelihood >= needed:
            share = share / 4 if left > 1 else 0
        else:
            factor_information(size, sums.matrix)
            memcpy(step, gradient, size * sizeof(double))
            solve_factored(size, sums.matrix, step, 1)
            best, gain = sums.likelihood, 0
            for k in range(size):
                gain += gradient[k] * step[k]
            if gain <= enough:
                return 0
            memcpy(base, theta, size * sizeof(double))
            memcpy(uphill, gradient, size * sizeof(double))
            share = first_share(rows, theta, step) if left else 0
        step_spline(size, base, step, share, theta)
        promise = 0
        for k in range(size):
            promise += uphill[k] * (theta[k] - base[k])
        needed = best + LEAST_RISE * rk_max(promise, 0) - SUM_ERROR * fabs(best)
    memset(step, 0, size * sizeof(double))
    return 1


cdef int profile_stratum(Spans* rows, SpanSums* sums, double enough, Profile* out) noexcept nogil:
    """Fit the spline at b, and add Ψₙ and -dΨₙ/db, in which θ̂ moves with b."""
    cdef double step[KNOT_LIMIT]
    cdef Py_ssize_t j, k, a, column, size = rows.spline.n_knots, p = rows.p
    cdef Py_ssize_t m = CUBIC * (size + 1)
    cdef const double* crossed
    cdef double by_rank, by_gradient, common
    spline_basis(size, rows.spline.knots, sums.basis)
    cdef int status = maximise_likelihood(rows, sums, enough, out.theta, step)
    if status < 0:
        return status
    step_spline(size, out.theta, step, 1, out.theta)
    for k in range(size):
        common = 0
        for j in reversed(range(p + 1)):
            by_rank, by_gradient = 0, 0
            for a in range(m):
                crossed = sums.crossed + (a // CUBIC * (p + 1) + j) * 2 * CUBIC + a % CUBIC
                by_rank += sums.basis[k * m + a] * crossed[0]
                by_gradient += sums.basis[k * m + a] * crossed[CUBIC]
            if j == p:
                common = by_gradient
            else:
                out.loadings[k * p + j] = by_rank
                out.drift[k * p + j] = -by_gradient - common * (rows.mean[j] - rows.anchor[j])
                sums.psi[j] += by_rank * step[k]
    mirror(p + 1, sums.direct)
    for j in range(p):
        solve_factored(size, sums.matrix, out.drift + j, p)
    for j in range(p):
        out.psi[j] += sums.psi[j]
        for column in range(p):
            common = sums.direct[j * (p + 1) + column]
            common += sums.direct[j * (p + 1) + p] * (rows.mean[column] - rows.anchor[column])
            for k in range(size):
                common -= out.loadings[k * p + j] * out.drift[k * p + column]
            out.slope[j * p + column] += common
        solve_factored(size, sums.matrix, out.loadings + j, p)
    for k in range(size):
        out.covariance[k * out.width + k] = 1
        solve_factored(size, sums.matrix, out.covariance + k, out.width)
    return status


cdef void describe_spans(
    Spans* rows, const double* theta, const double* loadings, Py_ssize_t q, double* cubics,
    double* ranks, double* squares, double* loaded,
) noexcept nogil:
    """Each row's rank, its expected square, and its gradient by θ times the q `loadings`."""
    cdef double shifts[SPAN_BLOCK]
    cdef double column[KNOT_LIMIT]
    cdef Py_ssize_t i, j, k, size = rows.spline.n_knots, m = CUBIC * (size + 1)
    cdef const double* c
    cdef double total, t
    cdef Span span
    cdef Imputed row
    spline_cubics(size, rows.spline.knots, theta, rows.spline.cubics)
    for j in range(q):
        for k in range(size):
            column[k] = loadings[k * q + j]
        spline_cubics(size, rows.spline.knots, column, cubics + j * m)
    for i in range(rows.n):
        if i % SPAN_BLOCK == 0:
            block_shifts(rows, i, min(<Py_ssize_t>SPAN_BLOCK, rows.n - i), shifts)
        read_span(&rows.spline, rows.lower[i], rows.upper[i], shifts[i % SPAN_BLOCK], &span)
        row = impute(rows.score, rows.window, &span)
        ranks[i], squares[i] = row.rank, row.expected_square
        for j in range(q):
            total = 0
            if span.low.finite:
                c = cubics + j * m + span.low.segment * CUBIC
                total -= (span.low.below + span.pull) * cubic_at(c, span.low.t)
            if span.high.finite:
                c, t = cubics + j * m + span.high.segment * CUBIC, span.high.t
                total += (span.high.above + span.pull) * cubic_at(c, t)
                if span.exact:
                    total += (c[1] + t * (2 * c[2] + 3 * t * c[3])) / span.high.rise
            loaded[j * rows.stride + i] = total
