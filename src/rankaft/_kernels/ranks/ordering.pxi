# From β to the rows in residual order, with their ties marked.


cdef inline double tie_gap(double residual, double unit) noexcept nogil:
    """The tie rule: a residual is tied with the next if that is no further than this."""
    return 1e-11 * (unit + fabs(residual))


cdef inline bint any_tied(const uint32_t* order, Py_ssize_t n) noexcept nogil:
    cdef uint32_t flags
    rk_union(n, order, &flags)
    return flags & TIED


cdef void settle_run(
    const Data* data, Work* work, Py_ssize_t first, Py_ssize_t last, uint64_t mask
) noexcept nogil:
    """Order a run of keys too close to tell apart by their residuals, and mark the ties."""
    cdef Py_ssize_t i
    cdef double value, low = INFINITY, high = -INFINITY
    for i in range(first, last):
        value = work.residual[work.order[i] >> 2]
        low, high = rk_min(low, value), rk_max(high, value)
    if high - low <= tie_gap(low, data.unit):
        return
    merge_sort(work.keys + first, work.spare, last - first, work.residual, mask)
    high = INFINITY
    for i in reversed(range(first, last)):
        work.order[i] = <uint32_t>(rk_payload(work.keys[i], mask) << 1)
        value = work.residual[work.order[i] >> 2]
        work.order[i] |= high - value <= tie_gap(value, data.unit)
        high = value


cdef void mark_ties(const Data* data, Work* work, uint64_t mask) noexcept nogil:
    """Turn sorted keys into `order`. Every row of a stratum's last group becomes an event."""
    cdef Py_ssize_t s, i = 0, first, block_stop, n = data.n
    cdef uint32_t* order = work.order
    cdef double key_error = ldexp(<double>mask, -49)
    rk_unpack(n, work.keys, mask, key_error + 2 * tie_gap(1, 0), 2 * tie_gap(0, data.unit), order)
    for s in range(data.n_strata):
        order[data.stops[s] - 1] &= ~<uint32_t>TIED
    while i < n:
        block_stop = min(i + CHUNK, n)
        if not any_tied(order + i, block_stop - i):
            i = block_stop
        elif n > CACHED_VALUES:  # runs come in crowds, and read their residuals out of order
            for first in range(block_stop, min(block_stop + CHUNK, n)):
                rk_prefetch(work.residual + (order[first] >> 2))
        while i < block_stop:
            first = i
            while order[i] & TIED:
                i += 1
            i += 1
            if i - first > 1:
                settle_run(data, work, first, i, mask)
    for s in range(data.n_strata):
        i = data.stops[s] - 1
        order[i] |= EVENT
        while i > 0 and order[i - 1] & TIED:
            i -= 1
            order[i] |= EVENT


cdef struct Packing:
    const Data* data
    Work* work
    const double* beta
    const double* next_beta
    uint64_t mask


cdef int pack_part(void* context, Py_ssize_t part, int worker) except -1 nogil:
    """Residuals and their keys, for some of the rows. Stops if one overflows."""
    cdef Packing* job = <Packing*>context
    cdef const Data* data = job.data
    cdef Work* work = job.work
    cdef Py_ssize_t size, n = data.n, start = part_start(part, parts_of(n), n)
    cdef Py_ssize_t stop = part_start(part + 1, parts_of(n), n)
    cdef const double* x
    cdef uint64_t overflow = 0
    while start < stop:
        size = min(<Py_ssize_t>BLOCK, stop - start)
        x = data.x + start
        if job.beta != NULL:
            rk_residuals(size, data.p, data.y + start, x, n, job.beta, work.residual + start)
        if job.next_beta != NULL:
            rk_residuals(size, data.p, data.y + start, x, n, job.next_beta, work.stash + start)
        rk_pack(
            size, work.residual + start, data.event + start, start, job.mask, work.keys + start,
            &overflow,
        )
        start += size
    return overflow != 0


cdef bint sort_residuals(
    const Data* data, const double* beta, const double* next_beta, Work* work
) noexcept nogil:
    """Fill `residual` and `order`. False, with nothing sorted, if a residual overflows.

    The residuals of a `next_beta` are stashed. Without `beta`, `residual` is taken as it is.
    """
    cdef Py_ssize_t s, size, start = 0
    cdef double* keys
    cdef Packing job = Packing(data, work, beta, next_beta, 1)
    while job.mask < <uint64_t>(2 * data.n - 1):
        job.mask = job.mask << 1 | 1
    if share_out(pack_part, &job, parts_of(data.n), work.threads):
        return False
    for s in range(data.n_strata):
        keys, size = work.keys + start, data.stops[s] - start
        if size == 2:  # matched pairs, without a branch to mispredict
            keys[0], keys[1] = rk_min(keys[0], keys[1]), rk_max(keys[0], keys[1])
        elif not sort_in_threads(keys, work.spare + start, size, work.order, work.threads):
            distribution_sort(keys, work.spare + start, keys, size, work.order, work.counters, 0)
        start += size
    mark_ties(data, work, job.mask)
    return True
