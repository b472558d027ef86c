# Limited-memory BFGS within an orthant, on the rounded Gehan loss plus an elastic net.
#
# While no coefficient changes sign the lasso's penalty is linear. So a coefficient that reaches
# zero stops there, exactly, and leaves it only down a slope.

cdef enum:
    MOST_MEMORY = 64
    MOST_TRIALS = 40  # of one line search: enough to move a step's length by a factor of 10¹²


cdef struct Descent:
    PairLoss* loss
    Py_ssize_t count, evaluations
    const int64_t* chosen
    const double* l1
    const double* l2
    const double* guess  # at each coefficient's inverse curvature, up to a common factor
    const double* level  # the slope that is as good as none
    double h, value
    double* beta
    double* gradient     # of all but the lasso's part
    double* slope        # the least subgradient
    double* direction
    double* trial
    double* trial_gradient
    double* history      # a ring of `memory` steps, each followed by its change of gradient
    Py_ssize_t memory, newest
    double curvatures[MOST_MEMORY]  # the product of each of those pairs


cdef void chosen_residuals(
    const Data* data, Py_ssize_t count, const int64_t* chosen, const double* beta, double* out
) noexcept nogil:
    memcpy(out, data.y, data.n * sizeof(double))
    rk_subtract_chosen(data.n, count, data.x, chosen, beta, out)


cdef int sweep_at(
    PairLoss* loss, Py_ssize_t count, const int64_t* chosen, const double* beta, double h
) except -1 nogil:
    chosen_residuals(&loss.data, count, chosen, beta, loss.work.residual)
    if not rank_rows(loss):
        raise OverflowError("a residual is not finite")
    sweep_pairs(loss, h)
    return 0


cdef double objective_at(Descent* d, const double* beta, double* gradient) except? -1 nogil:
    cdef Py_ssize_t k
    cdef double penalty = 0
    d.evaluations += 1
    sweep_at(d.loss, d.count, d.chosen, beta, d.h)
    chosen_products(&d.loss.data, d.count, d.chosen, d.loss.slopes, gradient)
    for k in range(d.count):
        gradient[k] = d.l2[k] * beta[k] - gradient[k]
        penalty += d.l1[k] * fabs(beta[k]) + 0.5 * d.l2[k] * beta[k] * beta[k]
    return d.loss.rounded + penalty


cdef int begin_descent(
    Descent* d, PairLoss* loss, Py_ssize_t count, const int64_t* chosen, double* beta,
    const double* terms, double h, double* history, Py_ssize_t memory, double* space
) except -1 nogil:
    cdef Py_ssize_t m
    cdef const double* step
    d.loss, d.count, d.chosen, d.beta, d.h, d.evaluations = loss, count, chosen, beta, h, 0
    d.l1, d.l2, d.guess, d.level = terms, terms + count, terms + 2 * count, terms + 3 * count
    d.gradient, d.slope, d.direction = space, space + count, space + 2 * count
    d.trial, d.trial_gradient = space + 3 * count, space + 4 * count
    d.history, d.memory, d.newest = history, memory, 0
    for m in range(memory):
        step = history + 2 * m * count
        d.curvatures[m] = inner_product(count, step, step + count)
    d.value = objective_at(d, beta, d.gradient)
    return 0


cdef inline double signed_like(double size, double sign) noexcept nogil:
    return size if sign > 0 else -size


cdef bint find_slopes(Descent* d) noexcept nogil:
    """Set `slope`. True if all are level."""
    cdef Py_ssize_t k
    cdef double g
    cdef bint level = True
    for k in range(d.count):
        g = d.gradient[k]
        if d.beta[k] != 0:
            d.slope[k] = g + signed_like(d.l1[k], d.beta[k])
        else:
            d.slope[k] = g - rk_max(-d.l1[k], rk_min(g, d.l1[k]))
        level &= fabs(d.slope[k]) <= d.level[k]
    return level


cdef void find_direction(Descent* d) noexcept nogil:
    """The two-loop recursion, less any move from zero that is not downhill."""
    cdef double shares[MOST_MEMORY]
    cdef Py_ssize_t age, m, k, count = d.count
    cdef const double* step
    cdef double total, factor = 0
    for k in range(count):
        d.direction[k] = -d.slope[k]
    for age in range(d.memory):
        m = (d.newest + age) % d.memory
        step = d.history + 2 * m * count
        if d.curvatures[m] > 0:
            shares[m] = inner_product(count, step, d.direction) / d.curvatures[m]
            rk_add_multiple(count, -shares[m], step + count, d.direction)
            if factor == 0:
                total = 0
                for k in range(count):
                    total += d.guess[k] * step[count + k] * step[count + k]
                factor = d.curvatures[m] / total
    for k in range(count):
        d.direction[k] *= d.guess[k] * (factor if factor else 1)
    for age in range(d.memory - 1, -1, -1):
        m = (d.newest + age) % d.memory
        step = d.history + 2 * m * count
        if d.curvatures[m] > 0:
            total = inner_product(count, step + count, d.direction) / d.curvatures[m]
            rk_add_multiple(count, shares[m] - total, step, d.direction)
    for k in range(count):
        if d.beta[k] == 0 and d.l1[k] > 0 and d.direction[k] * d.slope[k] >= 0:
            d.direction[k] = 0


cdef bint search_line(Descent* d) except -1 nogil:
    """Move to a point that meets Wolfe's weak conditions. False if none is found."""
    cdef Py_ssize_t k, attempt
    cdef double value, moved, before, after, length = 1, low = 0, high = INFINITY
    for attempt in range(MOST_TRIALS):
        for k in range(d.count):
            d.trial[k] = d.beta[k] + length * d.direction[k]
            if d.trial[k] * d.beta[k] < 0 and d.l1[k] > 0:
                d.trial[k] = 0
        value = objective_at(d, d.trial, d.trial_gradient)
        # The change in the objective, were it linear with the slopes of the start or the end.
        before = after = 0
        for k in range(d.count):
            moved = d.trial[k] - d.beta[k]
            before += moved * d.slope[k]
            after += moved * (d.slope[k] + d.trial_gradient[k] - d.gradient[k])
        # Close to the minimum the values differ by rounding alone, and the slopes must judge.
        if fabs(value - d.value) <= 1e-11 * fabs(d.value):
            moved = 0.5 * (before + after)
        else:
            moved = value - d.value
        if not (before < 0 and moved <= 1e-4 * before):
            high = length
        elif after < 0.9 * before and attempt < MOST_TRIALS // 2 and none_stopped(d):
            low = length
        else:
            d.value = value
            return True
        length = 4 * low if high == INFINITY else low + (0.5 if low else 0.3) * (high - low)
    return False


cdef bint none_stopped(const Descent* d) noexcept nogil:
    """Whether the trial lies on the line, with no coefficient stopped at zero."""
    cdef Py_ssize_t k
    for k in range(d.count):
        if d.trial[k] == 0 and d.beta[k] != 0:
            return False
    return True


cdef void accept_trial(Descent* d) noexcept nogil:
    cdef Py_ssize_t k, count = d.count
    d.newest = (d.newest + d.memory - 1) % d.memory
    cdef double* step = d.history + 2 * d.newest * count
    for k in range(count):
        step[k] = d.trial[k] - d.beta[k]
        step[count + k] = d.trial_gradient[k] - d.gradient[k] if step[k] != 0 else 0
        d.beta[k], d.gradient[k] = d.trial[k], d.trial_gradient[k]
    d.curvatures[d.newest] = inner_product(count, step, step + count)


cdef bint run_descent(Descent* d, Py_ssize_t evaluations) except -1 nogil:
    while not find_slopes(d):
        if d.evaluations >= evaluations:
            return False
        find_direction(d)
        if not search_line(d):
            return False
        accept_trial(d)
    return True
