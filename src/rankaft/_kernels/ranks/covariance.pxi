# The variance of Ψₙ, in its martingale and robust forms.
#
# With vₖ = dₖ cₖ wₖ², swapping sums turns nΣ̂ = Σₖ vₖ Ĥₖ into two weighted Gram products:
#   Σᵢ weightᵢ (Σ_{k ≤ k(i)} vₖ/Yₖ) xᵢxᵢᵀ  -  Σₖ vₖ x̄ₖx̄ₖᵀ.


cdef inline int allow_interrupt(Py_ssize_t blocks_done, Py_ssize_t p) except -1 nogil:
    """Gram products can take seconds, so they look for Ctrl-C a few times a second."""
    if blocks_done % (1 + 2000000 // (p * (p + 100) + 1)) == 0:
        check_signals()
    return 0


cdef int add_gram(
    Py_ssize_t n, Py_ssize_t p, const double* x, Py_ssize_t stride, const double* weight,
    double* gram
) except -1 nogil:
    """Add Σᵢ weightᵢ xᵢxᵢᵀ to the lower triangle of `gram`. NULL weights are ones."""
    cdef double weighted[2 * CHUNK]
    cdef const double* column
    cdef Py_ssize_t i, j, size, start = 0
    while start < n:
        size = min(<Py_ssize_t>(2 * CHUNK), n - start)
        for j in range(p):
            column = x + j * stride + start
            if weight != NULL:
                for i in range(size):
                    weighted[i] = weight[start + i] * column[i]
                column = weighted
            rk_add_products(size, j + 1, x + start, stride, column, gram + j * p)
        start += size
        if start < n:
            allow_interrupt(start // (2 * CHUNK), p)
    return 0


cdef void mirror(Py_ssize_t p, double* gram) noexcept nogil:
    cdef Py_ssize_t j, k
    for j in range(p):
        for k in range(j):
            gram[k * p + j] = gram[j * p + k]


cdef enum:
    # A tie correction beside False and True: (Yₖ - dₖ)/Yₖ, which copying the rows leaves alone.
    SCALE_FREE = 2


cdef inline double tie_factor(
    int tie_correction, double at_risk, double events, bint last
) noexcept nogil:
    if tie_correction == SCALE_FREE:
        return (at_risk - events) / at_risk
    if tie_correction and (last or events > 1):
        return (at_risk - events) / rk_max(at_risk - 1, 1)
    return 1


cdef double weigh_groups(const Data* data, Work* work, int tie_correction) noexcept nogil:
    """Find the weights of both Gram products, and return Σₖ vₖ over all but last groups.

    `keys` gets each row's weight. `spare` gets vₖ/Yₖ² where group k starts and 0 elsewhere.
    """
    cdef Walk walk
    cdef Py_ssize_t i, k, end
    cdef double v, w, at_risk, exposure = 0, total = 0
    begin_walk(&walk)
    while next_chunk(data, work, &walk):
        fetch_next_rows(data, work, &walk, work.keys)
        i = walk.first
        if i == walk.start:
            exposure = 0
        for k in range(walk.n_groups):
            end, at_risk = group_end(&walk, k), walk.at_risk[k]
            w = walk.scores[1][k] - walk.scores[0][k]
            v = walk.events[k] * w * w
            v *= tie_factor(tie_correction, at_risk, walk.events[k], end == walk.stop)
            if end < walk.stop:
                total += v
            w = 1 / at_risk
            exposure += v * w
            v *= w * w
            while i < end:
                work.keys[work.order[i] >> 2] = exposure
                work.spare[i], v = v, 0
                i += 1
    if data.weight != NULL:
        for i in range(data.n):
            work.keys[i] *= data.weight[i]
    return total


cdef void fetch_rows(const Data* data, const uint32_t* order, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i, j
    for j in range(data.p):
        for i in range(size):
            rk_prefetch(data.x + j * data.n + (order[i] >> 2))


cdef void sum_downwards(
    const Data* data, const uint32_t* order, Py_ssize_t size, double* totals, double* sums
) noexcept nogil:
    """Add `size` rows to each column's total, last first, leaving the running sums in `sums`.

    Three columns go at once, which hides the latency of each addition and each cache miss.
    """
    cdef Py_ssize_t i, row, j = 0, j1, j2, n = data.n
    cdef const double* x = data.x
    cdef const double* weights = data.weight
    cdef double total0, total1, total2, weight = 1
    while j < data.p:
        j1, j2 = min(j + 1, data.p - 1), min(j + 2, data.p - 1)
        total0, total1, total2 = totals[j], totals[j1], totals[j2]
        for i in reversed(range(size)):
            row = order[i] >> 2
            if weights != NULL:
                weight = weights[row]
            total0 += weight * x[j * n + row]
            total1 += weight * x[j1 * n + row]
            total2 += weight * x[j2 * n + row]
            sums[j * CHUNK + i], sums[j1 * CHUNK + i], sums[j2 * CHUNK + i] = total0, total1, total2
        totals[j], totals[j1], totals[j2] = total0, total1, total2
        j += 3


cdef struct Grams:
    # The positions are cut into segments, each with a Segment's worth of `scratch`.
    const Data* data
    const Work* work
    Py_ssize_t n_segments
    double* scratch


cdef struct Segment:
    double* of_rows       # p × p
    double* of_risk_sets  # p × p, of sums that leave out the segments above
    double* totals        # p: those sums at the segment's foot
    double* moments       # p + 1: the sums weighted by vₖ/Yₖ², then the total of those weights
    double* block         # CHUNK × p


cdef enum:
    MAX_SEGMENTS = 8


cdef inline Py_ssize_t segment_size(Py_ssize_t p) noexcept nogil:
    return (2 * p + 2 + CHUNK) * p + 1


cdef Segment segment_at(const Grams* job, Py_ssize_t k) noexcept nogil:
    cdef Py_ssize_t p = job.data.p
    cdef double* start = job.scratch + k * segment_size(p)
    cdef double* totals = start + 2 * p * p
    return Segment(start, start + p * p, totals, totals + p, totals + 2 * p + 1)


cdef Py_ssize_t segment_start(const Grams* job, Py_ssize_t k) noexcept nogil:
    """Several strata are cut only between them."""
    cdef const Data* data = job.data
    if data.n_strata == 1:
        return part_start(k, job.n_segments, data.n)
    k = part_start(k, job.n_segments, data.n_strata)
    return data.stops[k - 1] if k else 0


cdef int add_gram_of_risk_sets(const Grams* job, Py_ssize_t k) except -1 nogil:
    """One segment's share of Σₖ vₖ x̄ₖx̄ₖᵀ, after `weigh_groups`."""
    cdef const Data* data = job.data
    cdef const uint32_t* order = job.work.order
    cdef const double* weights = job.work.spare
    cdef Segment out = segment_at(job, k)
    cdef Py_ssize_t i, start, low, first, p = data.p, foot = segment_start(job, k)
    cdef Py_ssize_t top = segment_start(job, k + 1)
    cdef Py_ssize_t last = top, high = top
    cdef Py_ssize_t s = max(part_start(k + 1, job.n_segments, data.n_strata) - 1, 0)
    while last > foot:
        first = max(last - CHUNK, foot)
        while high > first:
            if high == data.stops[s]:
                memset(out.totals, 0, p * sizeof(double))
            start = data.stops[s - 1] if s else 0
            low = max(start, first)
            if data.n * p > CACHED_VALUES and high - low > SMALL_STRATUM:
                fetch_rows(data, order + low, high - low)
            sum_downwards(data, order + low, high - low, out.totals, out.block + low - first)
            high, s = low, s - (low == start)
        add_gram(last - first, p, out.block, CHUNK, weights + first, out.of_risk_sets)
        if job.n_segments > 1:
            rk_add_products(last - first, p, out.block, CHUNK, weights + first, out.moments)
            for i in range(first, last):
                out.moments[p] += weights[i]
        last = first
        if last > foot:
            allow_interrupt((top - last) // CHUNK, p)
    return 0


cdef int gram_part(void* context, Py_ssize_t part, int worker) except -1 nogil:
    cdef Grams* job = <Grams*>context
    cdef const Data* data = job.data
    cdef Py_ssize_t k = part - job.n_segments
    if k < 0:
        return add_gram_of_risk_sets(job, part)
    cdef Py_ssize_t start = part_start(k, job.n_segments, data.n)
    cdef Py_ssize_t size = part_start(k + 1, job.n_segments, data.n) - start
    cdef double* out = segment_at(job, k).of_rows
    return add_gram(size, data.p, data.x + start, data.n, job.work.keys + start, out)


cdef inline Py_ssize_t segments_of(Py_ssize_t n) noexcept nogil:
    return min(parts_of(n), <Py_ssize_t>MAX_SEGMENTS)


cdef int both_grams(
    const Data* data, const Work* work, double* scratch, double* of_rows, double* of_risk_sets
) except -1 nogil:
    """Add both products, after `weigh_groups`. `scratch` has room for every segment."""
    cdef Grams job = Grams(data, work, segments_of(data.n), scratch)
    cdef Segment part
    cdef Py_ssize_t i, j, k, p = data.p
    cdef double* above = NULL  # the sum of x over the segments above, in the same stratum
    for k in range(job.n_segments):
        part = segment_at(&job, k)
        memset(part.of_rows, 0, (part.block - part.of_rows) * sizeof(double))
    share_out(gram_part, &job, 2 * job.n_segments, work.threads if job.n_segments > 1 else 1)
    for k in reversed(range(job.n_segments)):
        part = segment_at(&job, k)
        for i in range(p):
            for j in range(i + 1):
                of_rows[i * p + j] += part.of_rows[i * p + j]
                of_risk_sets[i * p + j] += part.of_risk_sets[i * p + j]
                if above != NULL:
                    of_risk_sets[i * p + j] += above[i] * part.moments[j] + above[j] * (
                        part.moments[i] + above[i] * part.moments[p]
                    )
        for i in range(p if above != NULL else 0):
            part.totals[i] += above[i]
        above = part.totals if data.n_strata == 1 else NULL
    mirror(p, of_rows)
    mirror(p, of_risk_sets)
    return 0


cdef void row_influence(const Data* data, Work* work, double* influence) noexcept nogil:
    """Uᵢ = Δᵢwᵢ(xᵢ - x̄(eᵢ)) - Σ_{k ≤ k(i)} wₖ(xᵢ - x̄ₖ)dₖ/Yₖ, column-major.

    The terms in xᵢ add up to R̂ᵢxᵢ. Overwrites `residual`.
    """
    cdef Walk walk
    cdef Py_ssize_t s, i, j, k, row, end
    cdef double total, weighted_mean, drift = 0
    cdef double* risk_sum = work.residual
    cdef const double* x
    cdef uint32_t flag
    for j in range(data.p):
        x = data.x + j * data.n
        for s in range(data.n_strata):
            total = 0
            for i in reversed(range(data.stops[s - 1] if s else 0, data.stops[s])):
                row = work.order[i] >> 2
                total += x[row] if data.weight == NULL else data.weight[row] * x[row]
                risk_sum[i] = total
        begin_walk(&walk)
        while next_chunk(data, work, &walk):
            i = walk.first
            if i == walk.start:
                drift = 0
            for k in range(walk.n_groups):
                end = group_end(&walk, k)
                weighted_mean = (
                    (walk.scores[1][k] - walk.scores[0][k]) * risk_sum[i] / walk.at_risk[k]
                )
                drift += weighted_mean * walk.events[k] / walk.at_risk[k]
                while i < end:
                    row, flag = work.order[i] >> 2, work.order[i] >> 1 & 1
                    influence[j * data.n + row] = (
                        walk.scores[flag][k] * x[row] - flag * weighted_mean + drift
                    )
                    i += 1
