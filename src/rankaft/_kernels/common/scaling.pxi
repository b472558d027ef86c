# Robust centres and spreads, which put data in units near one and size the solver's steps.


cdef double typical_value(const double* values, Py_ssize_t n) noexcept nogil:
    """One of the values, near their median. Subtracting it keeps whole numbers exact."""
    cdef double sample[SAMPLE]
    sample_evenly(values, n, sample)
    return sample[SAMPLE // 2]


cdef double typical_spread(const double* values, Py_ssize_t n, double centre) noexcept nogil:
    """A power of two near the median of the non-zero distances from `centre`."""
    cdef double sample[SAMPLE]
    cdef Py_ssize_t k, stop, i = 0, found = 0
    cdef int exponent = 0
    for k in range(SAMPLE):
        stop = <Py_ssize_t>((k + 1.0) / <double>SAMPLE * n)
        while i < stop and values[i] == centre:
            i += 1
        if i < stop:
            insert(sample, found, fabs(values[i] - centre))
            found += 1
        i = stop
    if found:
        frexp(sample[(found - 1) // 2], &exponent)
    return ldexp(1, max(-1020, min(exponent, 1020)))


cdef double standardise_column(double* values, Py_ssize_t n, double* centre) noexcept nogil:
    """Centre and scale in place. Returns the scale."""
    cdef Py_ssize_t i
    cdef double shift = typical_value(values, n)
    cdef double scale = typical_spread(values, n, shift), factor = 1 / scale
    for i in range(n):
        values[i] = (values[i] - shift) * factor
    centre[0] = shift
    return scale


cdef double event_weight(const Data* data, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Py_ssize_t row, count = 0
    cdef double total = 0
    if data.weight == NULL:
        for row in range(start, stop):
            count += data.event[row]
        return count
    for row in range(start, stop):
        total += data.event[row] * data.weight[row]
    return total


cdef double residual_spread(
    const Data* data, const Work* work, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """A rough standard deviation of one stratum's errors, from its sorted residuals.

    It is the events' interquartile range, or else their range, or else the range of all
    rows: the first of these that is more than a tie. 0 if none is, or without events.
    """
    cdef double levels[4]
    cdef double quantiles[4]
    cdef double total = event_weight(data, start, stop), below = 0, tie = 1e-8 * data.unit
    cdef Py_ssize_t k, row = 0, i = start
    if total == 0:
        return 0
    levels[0], levels[1], levels[2], levels[3] = 0, 0.2499, 0.7501, 1 - 1e-9
    for k in range(4):
        while i < stop and below <= levels[k] * total:
            row = work.order[i] >> 2
            below += data.event[row] if data.weight == NULL else data.event[row] * data.weight[row]
            i += 1
        quantiles[k] = work.residual[row]
        if k == 2 and quantiles[2] - quantiles[1] > tie:
            return (quantiles[2] - quantiles[1]) / 1.35
    if quantiles[3] - quantiles[0] > tie:
        return (quantiles[3] - quantiles[0]) / 4
    total = work.residual[work.order[stop - 1] >> 2] - work.residual[work.order[start] >> 2]
    return total / 4 if total > tie else 0


cdef double median_spread(const Data* data, Work* work) noexcept nogil:
    """The median of the strata's spreads, among those that have one. Overwrites `keys`."""
    cdef Py_ssize_t s, start, found = 0, count
    for s in range(data.n_strata):
        start = data.stops[s - 1] if s else 0
        work.keys[found] = residual_spread(data, work, start, data.stops[s])
        found += work.keys[found] > 0
    count = min(found, <Py_ssize_t>CHUNK)  # a sample is enough for a rough figure
    for s in range(count):
        work.keys[s] = work.keys[part_start(s, count, found)]
    merge_sort(work.keys, work.spare, count, NULL, 0)
    return (work.keys[(count - 1) // 2] + work.keys[count // 2]) / 2 if count else 0


cdef bint has_full_rank(Py_ssize_t p, double* gram) noexcept nogil:
    """Whether Cholesky's method, which overwrites the lower triangle, finds no small pivot."""
    cdef Py_ssize_t i, j, k
    cdef double total
    for i in range(p):
        for j in range(i + 1):
            total = gram[i * p + j]
            for k in range(j):
                total -= gram[i * p + k] * gram[j * p + k]
            if j < i:
                gram[i * p + j] = total / gram[j * p + j]
            elif total > 1e-6 * gram[i * p + i] + 1e-20:  # far above any rounding error
                gram[i * p + i] = sqrt(total)
            else:
                return False
    return True
