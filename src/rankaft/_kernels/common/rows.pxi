# Passes over the covariates that need no ranking.

cdef struct Moments:
    # Weighted sums of powers about `shift` in the current stratum, and central ones before it.
    double shift, squares, fourths
    double sums[5]


cdef inline void add_powers(
    Moments* moments, const double* z, const double* weight, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double w, d, s0 = 0, s1 = 0, s2 = 0, s3 = 0, s4 = 0
    for i in range(n):
        w, d = 1 if weight == NULL else weight[i], z[i] - moments.shift
        s0, s1, s2 = s0 + w, s1 + w * d, s2 + w * d * d
        s3, s4 = s3 + w * d * d * d, s4 + w * d * d * (d * d)
    cdef double* s = moments.sums
    s[0], s[1], s[2], s[3], s[4] = s[0] + s0, s[1] + s1, s[2] + s2, s[3] + s3, s[4] + s4


cdef inline void close_stratum(Moments* moments) noexcept nogil:
    cdef double* s = moments.sums
    cdef double mean = s[1] / s[0]
    moments.squares += s[2] - mean * s[1]
    moments.fourths += s[4] - mean * (4 * s[3] - mean * (6 * s[2] - 3 * mean * s[1]))
    memset(s, 0, 5 * sizeof(double))


def reach(
    cnp.ndarray columns not None, cnp.ndarray weights, cnp.ndarray stops not None,
    cnp.ndarray axes not None,
):
    """√(Σwz⁴/Σwz²) for each row of `axes`, with z = axisᵀx less its mean in the stratum."""
    cdef Py_ssize_t p, n, k, s, i, end, size, start = 0, first = 0, q = len(axes)
    p, n = (<object>columns).shape
    columns, weights = checked(columns, cnp.NPY_DOUBLE, n * p), checked(weights, cnp.NPY_DOUBLE, n)
    stops, axes = checked_stops(stops, n), checked(axes, cnp.NPY_DOUBLE, q * p)
    cdef cnp.ndarray result = zeros(q), scratch = zeros(q * doubles_in(sizeof(Moments)))
    cdef Moments* moments = <Moments*>doubles(scratch)
    cdef const int64_t* stop = <int64_t*>cnp.PyArray_DATA(stops)
    cdef const double* x = doubles(columns)
    cdef const double* weight = doubles(weights)
    cdef const double* axis = doubles(axes)
    cdef double z[CHUNK]
    with nogil:
        while start < n and q:
            size = min(<Py_ssize_t>CHUNK, n - start)
            for k in range(q):
                memset(z, 0, size * sizeof(double))
                rk_residuals(size, p, z, x + start, n, axis + k * p, z)
                s, i = first, start
                while i < start + size:
                    end = min(<Py_ssize_t>stop[s], start + size)
                    if moments[k].sums[0] == 0:
                        moments[k].shift = z[i - start]
                    add_powers(moments + k, z + i - start, weight + i if weight else NULL, end - i)
                    if end == stop[s]:
                        close_stratum(moments + k)
                        s += 1
                    i = end
            start, first = start + size, s
    for k in range(q):
        doubles(result)[k] = sqrt(moments[k].fourths / moments[k].squares)
    return result


cdef inline uint64_t stirred(uint64_t code, double value) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &value, sizeof(double))
    return (code ^ code >> 29 ^ bits ^ bits >> 32) * <uint64_t>0x9E3779B97F4A7C15ULL


cdef inline bint same_row(const Data* data, Py_ssize_t i, Py_ssize_t k) noexcept nogil:
    cdef Py_ssize_t j
    cdef bint same = data.y[i] == data.y[k] and data.event[i] == data.event[k]
    for j in range(data.p):
        same &= data.x[j * data.n + i] == data.x[j * data.n + k]
    return same


cdef Py_ssize_t find_distinct(
    const Data* data, Py_ssize_t limit, int bits, int32_t* slots, int64_t* rows, double* weights
) noexcept nogil:
    """The first of each set of equal rows in a stratum, and the set's weight. Returns their
    number, or 0 once it looks like passing `limit`."""
    cdef Py_ssize_t i, j, k, s = 0, start = 0, found = 0
    cdef uint64_t slot
    cdef double surely_repeating = 6 * sqrt(limit)  # rows, among which 18 pairs would be equal
    for i in range(data.n):
        if i == data.stops[s]:
            s, start = s + 1, i
        slot = stirred(2 * s + data.event[i], data.y[i])
        for j in range(data.p):
            slot = stirred(slot, data.x[j * data.n + i])
        slot >>= 64 - bits
        k = slots[slot] - 1
        while k >= 0 and not (rows[k] >= start and same_row(data, i, rows[k])):
            slot = (slot + 1) & ((<uint64_t>1 << bits) - 1)
            k = slots[slot] - 1
        if k < 0:
            if found == limit or found == i > surely_repeating:
                return 0
            k, found = found, found + 1
            slots[slot], rows[k] = <int32_t>found, i
        weights[k] += 1 if data.weight == NULL else data.weight[i]
    return found


cdef Ranker condensed(Ranker ranker):
    """The distinct rows with weights, which give the same Ψₙ and Σ̂; None unless they are few."""
    cdef int bits = 1
    cdef Py_ssize_t found, limit = ranker.data.n // CONDENSING
    while (<Py_ssize_t>1 << bits) < 2 * limit:
        bits += 1
    cdef cnp.ndarray table = zeros(<Py_ssize_t>1 << bits - 1), weights = zeros(limit)
    cdef cnp.ndarray rows = np.empty(limit, np.int64)
    cdef int32_t* slots = <int32_t*>doubles(table)
    cdef int64_t* first = <int64_t*>doubles(rows)
    cdef double* weight = doubles(weights)
    with nogil:
        found = find_distinct(&ranker.data, limit, bits, slots, first, weight)
    if not found:
        return None
    rows, (y, event, columns, _, stops) = rows[:found], ranker.arrays
    stops = rows.searchsorted(stops).astype(np.int64)
    return Ranker(y[rows], event[rows], columns.take(rows, 1), weights[:found], stops, False)
