# A distribution sort for finite doubles.
#
# Keys are dealt into buckets by a rough guess at their distribution function, and one
# nearly branch-free pass orders each bucket. A crowded bucket is dealt again; after
# MAX_DEPTH deals a merge sort takes over, which bounds the cost by n log n.

cdef enum:
    FEW_KEYS = 31        # left to insertion; one less than a power of two
    CACHED_KEYS = 32768  # more than this are first split into pieces that fit the cache
    PIECE_KEYS = 2048
    MAX_PIECES = 2048
    MAX_DEPTH = 6
    SAMPLE = 15


cdef inline Py_ssize_t counter_space(Py_ssize_t n) noexcept nogil:
    """The number of counters that sorting n keys can need."""
    return MAX_DEPTH * 2 * min(n, <Py_ssize_t>CACHED_KEYS)


cdef inline void insert(double* out, Py_ssize_t count, double key) noexcept nogil:
    while count > 0 and key < out[count - 1]:
        out[count] = out[count - 1]
        count -= 1
    out[count] = key


cdef void insertion_sort(const double* keys, double* out, Py_ssize_t n) noexcept nogil:
    """Sort into `out`, which may be `keys`. Fast when no key is far from its place."""
    cdef Py_ssize_t i
    cdef double key, low, middle, high, carried, last = -INFINITY
    if n < 4:
        for i in range(n):
            insert(out, i, keys[i])
        return
    # The three largest keys so far stay in registers, so short moves take no branch.
    insertion_sort(keys, out, 3)
    low, middle, high = out[0], out[1], out[2]
    for i in range(3, n):
        key = keys[i]
        carried = rk_min(high, key)
        high = rk_max(high, key)
        key = rk_min(middle, carried)
        middle = rk_max(middle, carried)
        carried = rk_min(low, key)
        low = rk_max(low, key)
        if carried < last:
            insert(out, i - 3, carried)
        else:
            out[i - 3] = last = carried
    out[n - 3], out[n - 2], out[n - 1] = low, middle, high


cdef inline double sort_value(double key, const double* exact, uint64_t mask) noexcept nogil:
    return key if exact == NULL else exact[rk_payload(key, mask) >> 1]


cdef void merge_sort(
    double* keys, double* spare, Py_ssize_t n, const double* exact, uint64_t mask
) noexcept nogil:
    """Sort in place; by the `exact` residual of each key's row unless that is NULL."""
    cdef Py_ssize_t half = n // 2, left = 0, right = half, filled = 0
    if n < 2:
        return
    merge_sort(keys, spare, half, exact, mask)
    merge_sort(keys + half, spare, n - half, exact, mask)
    if sort_value(keys[half - 1], exact, mask) <= sort_value(keys[half], exact, mask):
        return
    memcpy(spare, keys, half * sizeof(double))
    while left < half:
        if right < n and (
            sort_value(keys[right], exact, mask) < sort_value(spare[left], exact, mask)
        ):
            keys[filled] = keys[right]
            right += 1
        else:
            keys[filled] = spare[left]
            left += 1
        filled += 1


cdef bint is_sorted(const double* keys, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(1, n):
        if keys[i] < keys[i - 1]:
            return False
    return True


cdef void sample_evenly(const double* values, Py_ssize_t n, double* sample) noexcept nogil:
    """SAMPLE values from all along the array, in order."""
    cdef Py_ssize_t k
    for k in range(SAMPLE):
        sample[k] = values[<Py_ssize_t>((k + 0.5) / <double>SAMPLE * n)]
    insertion_sort(sample, sample, SAMPLE)


cdef double quartile_width(const double* keys, Py_ssize_t n, double* centre) noexcept nogil:
    cdef double sample[SAMPLE]
    sample_evenly(keys, n, sample)
    centre[0] = sample[SAMPLE // 2]
    return 1.2 * (sample[3 * SAMPLE // 4] - sample[SAMPLE // 4]) + 1e-300


cdef void buckets_by_quartiles(
    const double* keys, Py_ssize_t n, Py_ssize_t n_buckets, uint32_t* bucket
) noexcept nogil:
    """Spread keys by t / (1 + |t|), which holds any tail and shrugs off outliers."""
    cdef double centre = 0
    cdef double width = quartile_width(keys, n, &centre)
    rk_buckets(n, keys, centre, width, 1, 0.5 * n_buckets, 0.5 * n_buckets - 0.25, bucket)


cdef void buckets_by_range(
    const double* keys, Py_ssize_t n, Py_ssize_t n_buckets, uint32_t* bucket
) noexcept nogil:
    """Spread keys linearly, which suits a narrow slice of a distribution."""
    cdef Py_ssize_t i
    cdef double low = keys[n - 1], high = low
    for i in range(0, n - 1, 2):
        low = rk_min(low, rk_min(keys[i], keys[i + 1]))
        high = rk_max(high, rk_max(keys[i], keys[i + 1]))
    rk_buckets(n, keys, low, high - low + 1e-300, 0, 0, n_buckets - 0.25, bucket)


cdef bint deal(
    const double* keys, Py_ssize_t n, const uint32_t* bucket, Py_ssize_t n_buckets,
    uint32_t* stop, double* dealt
) noexcept nogil:
    """Group keys by bucket, stably, and set where each stops. True if any is crowded."""
    cdef uint32_t sizes
    memset(stop, 0, n_buckets * sizeof(uint32_t))
    rk_count(n, bucket, stop)
    rk_union(n_buckets, stop, &sizes)
    rk_offsets(n_buckets, stop)
    rk_deal(n, keys, bucket, stop, dealt, n > CACHED_KEYS)
    return sizes > FEW_KEYS


cdef void distribution_sort(
    double* keys, double* spare, double* out, Py_ssize_t n, uint32_t* bucket,
    uint32_t* counters, int depth
) noexcept nogil:
    """Sort n keys into `out`, which is `keys` or `spare`. Both are overwritten."""
    cdef Py_ssize_t k, size, start = 0
    cdef bint split = n > CACHED_KEYS
    cdef Py_ssize_t n_buckets = min(n // PIECE_KEYS, <Py_ssize_t>MAX_PIECES) if split else 2 * n
    n_buckets -= n_buckets % 4
    if n <= FEW_KEYS or is_sorted(keys, n):
        insertion_sort(keys, out, n)
        return
    if depth == MAX_DEPTH:
        merge_sort(keys, spare, n, NULL, 0)
        memmove(out, keys, n * sizeof(double))
        return

    if depth % 2 == 0:
        buckets_by_quartiles(keys, n, n_buckets, bucket)
    else:
        buckets_by_range(keys, n, n_buckets, bucket)
    if deal(keys, n, bucket, n_buckets, counters, spare):
        for k in range(n_buckets):
            size = counters[k] - start
            if split or size > FEW_KEYS:
                distribution_sort(
                    spare + start, keys + start, (out if split else spare) + start, size,
                    bucket, counters + n_buckets, depth + 1,
                )
            start += size
    if not split:
        insertion_sort(spare, out, n)


cdef struct Split:
    double* keys
    double* spare
    uint32_t* bucket
    uint32_t* next       # for each thread's share of the keys, its place in each piece
    uint32_t* counters   # of each worker
    Py_ssize_t n, n_pieces, n_shares
    double centre, width


cdef enum:
    PIECES_AT_ONCE = 16


cdef int count_share(void* context, Py_ssize_t share, int worker) except -1 nogil:
    cdef Split* job = <Split*>context
    cdef Py_ssize_t start = part_start(share, job.n_shares, job.n)
    cdef Py_ssize_t size = part_start(share + 1, job.n_shares, job.n) - start
    cdef double half = 0.5 * job.n_pieces
    rk_buckets(
        size, job.keys + start, job.centre, job.width, 1, half, half - 0.25, job.bucket + start
    )
    rk_count(size, job.bucket + start, job.next + share * job.n_pieces)
    return 0


cdef int deal_share(void* context, Py_ssize_t share, int worker) except -1 nogil:
    cdef Split* job = <Split*>context
    cdef Py_ssize_t start = part_start(share, job.n_shares, job.n)
    cdef Py_ssize_t size = part_start(share + 1, job.n_shares, job.n) - start
    cdef uint32_t* next = job.next + share * job.n_pieces
    rk_deal(size, job.keys + start, job.bucket + start, next, job.spare, True)
    return 0


cdef int sort_pieces(void* context, Py_ssize_t part, int worker) except -1 nogil:
    cdef Split* job = <Split*>context
    cdef const uint32_t* stops = job.next + (job.n_shares - 1) * job.n_pieces
    cdef Py_ssize_t k, start
    for k in range(part * PIECES_AT_ONCE, (part + 1) * PIECES_AT_ONCE):
        start = stops[k - 1] if k else 0
        distribution_sort(
            job.spare + start, job.keys + start, job.keys + start, stops[k] - start,
            job.bucket + start, job.counters + worker * counter_space(job.n), 1,
        )
    return 0


cdef bint sort_in_threads(
    double* keys, double* spare, Py_ssize_t n, uint32_t* bucket, int threads
) noexcept nogil:
    """The first deal of `distribution_sort`, shared out. False if it is not worth doing."""
    cdef Split job
    cdef Py_ssize_t k, share
    cdef uint32_t* place
    cdef uint32_t filled = 0
    if threads == 1 or parts_of(n) == 1:
        return False
    job.keys, job.spare, job.bucket, job.n = keys, spare, bucket, n
    job.n_shares = min(<Py_ssize_t>threads, parts_of(n))
    job.n_pieces = min(n // PIECE_KEYS, <Py_ssize_t>MAX_PIECES) // PIECES_AT_ONCE * PIECES_AT_ONCE
    job.next = <uint32_t*>calloc(job.n_shares * (job.n_pieces + counter_space(n)), sizeof(uint32_t))
    if job.next == NULL:
        return False
    job.counters = job.next + job.n_shares * job.n_pieces
    job.width = quartile_width(keys, n, &job.centre)
    share_out(count_share, &job, job.n_shares, threads)
    for k in range(job.n_pieces):
        for share in range(job.n_shares):
            place = job.next + share * job.n_pieces + k
            place[0], filled = filled, filled + place[0]
    share_out(deal_share, &job, job.n_shares, threads)
    share_out(sort_pieces, &job, job.n_pieces // PIECES_AT_ONCE, <int>job.n_shares)
    free(job.next)
    return True
