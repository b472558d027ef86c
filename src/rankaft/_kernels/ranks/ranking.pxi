# From the rows in order to Ψₙ: the self-consistent estimator, scores and ranks.


cdef inline void begin_walk(Walk* walk) noexcept nogil:
    walk.stratum, walk.stop, walk.last = -1, 0, 0


cdef void enter_stratum(const Data* data, Work* work, Walk* walk) noexcept nogil:
    cdef Py_ssize_t i
    cdef double at_risk = 0
    walk.stratum += 1
    walk.start, walk.stop = walk.stop, data.stops[walk.stratum]
    walk.size, walk.events_so_far, walk.survival[0] = walk.stop - walk.start, 0, 1
    if data.weight != NULL:
        # Summed from the top, since subtraction would lose the small risk sets.
        for i in reversed(range(walk.start, walk.stop)):
            at_risk += data.weight[work.order[i] >> 2]
            work.spare[i] = at_risk
        walk.size = at_risk


cdef void count_groups(const Data* data, const Work* work, Walk* walk) noexcept nogil:
    """Take the next chunk of tie groups: Yₖ, dₖ, and 1 - dₖ/Yₖ in place of Ŝₖ."""
    cdef Py_ssize_t n_events, i = walk.first, k = 0
    cdef Py_ssize_t size = min(<Py_ssize_t>CHUNK, walk.stop - i)
    cdef const uint32_t* order = work.order
    cdef uint32_t entry
    cdef double at_risk, events
    walk.single = data.weight == NULL and not any_tied(order + i, size)
    if walk.single:
        rk_single_groups(
            <int32_t>size, order + i, <int32_t>(walk.stop - i), walk.at_risk, walk.events,
            walk.survival + 1,
        )
        walk.n_groups, walk.last = size, i + size
        return
    while k < CHUNK and i < walk.stop:
        entry, events, n_events = TIED, 0, 0
        if data.weight == NULL:
            at_risk = walk.stop - i
            while entry & TIED:
                entry = order[i]
                n_events += entry >> 1 & 1
                i += 1
            events = n_events
        else:
            at_risk = work.spare[i]
            while entry & TIED:
                entry = order[i]
                events += data.weight[entry >> 2] * (entry >> 1 & 1)
                i += 1
            events = at_risk if i == walk.stop else rk_min(events, at_risk)
        walk.ends[k], walk.at_risk[k], walk.events[k] = i, at_risk, events
        walk.survival[k + 1] = (at_risk - events) / at_risk
        k += 1
    walk.n_groups, walk.last = k, i


cdef void tabulated_scores(const Score* score, Walk* walk) noexcept nogil:
    """γₖ = (A(F̂ₖ) - A(F̂ₖ₋₁)) / (F̂ₖ - F̂ₖ₋₁) and Γₖ = (A(1) - A(F̂ₖ)) / Ŝₖ."""
    cdef double tail[CHUNK + 1]
    cdef const double* survival = walk.survival
    cdef const double* piece
    cdef Py_ssize_t low, middle, high = score.n_pieces, k = 0, first, n = walk.n_groups
    while k <= n:
        low = 0
        while high - low > 1:
            middle = (low + high) // 2
            if score.pieces[middle * PIECE] <= survival[k]:
                low = middle
            else:
                high = middle
        piece, first = score.pieces + low * PIECE, k
        k = n + 1 if survival[n] >= piece[0] else k + 1
        while k <= n and survival[k] >= piece[0]:
            k += 1
        rk_polynomial(k - first, survival + first, piece[1], piece[2], piece + 3, tail + first)
    if survival[n] == 0:
        tail[n] = 0
    rk_secants(n, survival, tail, walk.scores[1], walk.scores[0])
    if survival[n] == 0:
        walk.scores[0][n - 1] = score.at_one


cdef void tilt_scores(const Score* score, Walk* walk) noexcept nogil:
    """Change each weight wₖ = γₖ - Γₖ, and rebuild Γₖ = -Σ wₖdₖ/Yₖ from them."""
    cdef Py_ssize_t k
    cdef double weight
    if walk.survival[0] == 1:
        walk.compensator = 0
    for k in range(walk.n_groups):
        weight = walk.scores[1][k] - walk.scores[0][k]
        weight *= score.level + score.tilt * (1 - walk.survival[k])
        if walk.events[k] > 0:
            walk.compensator -= weight * walk.events[k] / walk.at_risk[k]
        walk.scores[0][k], walk.scores[1][k] = walk.compensator, walk.compensator + weight


cdef void score_groups(const Score* score, Walk* walk) noexcept nogil:
    cdef Py_ssize_t k
    cdef double per_row = 1 / walk.size, events = walk.events_so_far
    if score.kind == WILCOXON:
        # The mid-CDF for an event and (1 + F̂) / 2 for a censored row, each less 1/2.
        for k in range(walk.n_groups):
            walk.scores[0][k] = 0.5 - 0.5 * walk.survival[k + 1]
            walk.scores[1][k] = walk.scores[0][k] - 0.5 * walk.survival[k]
    elif score.kind == GEHAN:
        # The ranks whose log-rank weight γₖ - Γₖ is -Yₖ/n.
        for k in range(walk.n_groups):
            events += walk.events[k]
            walk.scores[0][k] = events * per_row
            walk.scores[1][k] = (events - walk.at_risk[k]) * per_row
        walk.events_so_far = events
    elif score.kind == CONSTANT:
        for k in range(walk.n_groups):
            walk.scores[0][k], walk.scores[1][k] = 0, -1
    else:
        tabulated_scores(score, walk)
    if score.tilted or score.kind == CONSTANT:
        tilt_scores(score, walk)


cdef bint next_chunk(const Data* data, Work* work, Walk* walk) noexcept nogil:
    """Move on to the next tie groups, with Ŝₖ = Ŝₖ₋₁(1 - dₖ/Yₖ). False at the end."""
    cdef Py_ssize_t k
    if walk.last == data.n:
        return False
    if walk.last == walk.stop:
        enter_stratum(data, work, walk)
    else:
        walk.survival[0] = walk.survival[walk.n_groups]
    walk.first = walk.last
    count_groups(data, work, walk)
    cdef double survival = walk.survival[0]
    for k in range(1, walk.n_groups + 1):
        survival *= walk.survival[k]
        walk.survival[k] = survival
    score_groups(&data.score, walk)
    return True


cdef inline Py_ssize_t group_end(const Walk* walk, Py_ssize_t k) noexcept nogil:
    return walk.first + k + 1 if walk.single else walk.ends[k]


cdef inline void fetch_next_rows(
    const Data* data, const Work* work, const Walk* walk, const double* by_row
) noexcept nogil:
    """Ask for the next chunk's scattered values, to arrive while its scores are found."""
    cdef Py_ssize_t i
    if data.n > CACHED_VALUES:
        for i in range(walk.last, min(walk.last + CHUNK, data.n)):
            rk_prefetch(by_row + (work.order[i] >> 2))


cdef void rank_stratum(const Data* data, Work* work, Py_ssize_t s, double* ranks) noexcept nogil:
    """R̂ᵢ by row: γ for an event, Γ for a censored row."""
    cdef Walk walk
    cdef Py_ssize_t i, k
    cdef const uint32_t* order = work.order
    walk.stratum = s - 1
    walk.stop = walk.last = data.stops[s - 1] if s else 0
    while walk.last < data.stops[s]:
        next_chunk(data, work, &walk)
        fetch_next_rows(data, work, &walk, ranks)
        i = walk.first
        if walk.single:
            rk_assign(walk.n_groups, order + i, &walk.scores[0][0], CHUNK, ranks)
            continue
        for k in range(walk.n_groups):
            while i < walk.ends[k]:
                ranks[order[i] >> 2] = walk.scores[order[i] >> 1 & 1][k]
                i += 1


cdef enum:
    SMALL_STRATUM = 5  # rows; the patterns of larger strata seldom repeat
    PATTERNS = 2 << 2 * (SMALL_STRATUM - 1)


cdef void rank_small_strata(const Data* data, Work* work, double* ranks) noexcept nogil:
    """Unweighted ranks depend only on the pattern of events and ties, so each is walked once."""
    cdef double ranks_of[PATTERNS][SMALL_STRATUM]
    cdef uint8_t seen[PATTERNS]
    cdef Py_ssize_t s, i, size, start = 0
    cdef const uint32_t* order
    cdef uint32_t pattern
    memset(seen, 0, sizeof(seen))
    for s in range(data.n_strata):
        order, size, start = work.order + start, data.stops[s] - start, data.stops[s]
        if size > SMALL_STRATUM:
            rank_stratum(data, work, s, ranks)
            continue
        pattern = 1
        for i in range(size - 1):  # the last row is always an event, and tied to none above
            pattern = pattern << 2 | order[i] & (EVENT | TIED)
        if not seen[pattern]:
            seen[pattern] = True
            rank_stratum(data, work, s, ranks)
            for i in range(size):
                ranks_of[pattern][i] = ranks[order[i] >> 2]
        for i in range(size):
            ranks[order[i] >> 2] = ranks_of[pattern][i]


cdef void impute_ranks(const Data* data, Work* work, double* ranks) noexcept nogil:
    cdef Py_ssize_t s
    if data.weight == NULL and data.n_strata > 1:
        rank_small_strata(data, work, ranks)
    else:
        for s in range(data.n_strata):
            rank_stratum(data, work, s, ranks)


cdef struct Products:
    const Data* data
    Py_ssize_t count, n_parts
    double** ranks
    double* sums  # count × p for each part


cdef int multiply_part(void* context, Py_ssize_t part, int worker) except -1 nogil:
    cdef Products* job = <Products*>context
    cdef const Data* data = job.data
    cdef Py_ssize_t i, k, size, p = data.p, start = part_start(part, job.n_parts, data.n)
    cdef Py_ssize_t stop = part_start(part + 1, job.n_parts, data.n)
    cdef double* sums = job.sums + part * job.count * p
    memset(sums, 0, job.count * p * sizeof(double))
    while start < stop:
        size = min(<Py_ssize_t>PRODUCT_BLOCK, stop - start)
        for k in range(job.count):
            if data.weight != NULL:
                for i in range(start, start + size):
                    job.ranks[k][i] *= data.weight[i]
            rk_add_products(size, p, data.x + start, data.n, job.ranks[k] + start, sums + k * p)
        start += size
    return 0


cdef void sum_products(
    const Data* data, Work* work, Py_ssize_t count, double** ranks, double* psi
) noexcept nogil:
    """Ψₙ = Σᵢ weightᵢ R̂ᵢ xᵢ for one or two vectors of ranks, in one pass over x."""
    cdef Py_ssize_t j, part, width = count * data.p
    cdef Products job = Products(data, count, parts_of(data.n), ranks, work.spare)
    if job.n_parts == 1 or 2 * data.p > PART_ROWS:  # or the parts' sums would not fit in `spare`
        job.n_parts, job.sums = 1, psi
    share_out(multiply_part, &job, job.n_parts, work.threads)
    memmove(psi, job.sums, width * sizeof(double))
    for part in range(1, job.n_parts):
        for j in range(width):
            psi[j] += job.sums[part * width + j]


cdef void sum_ranked_covariates(const Data* data, Work* work, double* psi) noexcept nogil:
    """Ψₙ, after the sort."""
    impute_ranks(data, work, work.keys)
    sum_products(data, work, 1, &work.keys, psi)


cdef bint psi_at_two_points(
    const Data* data, const double* betas, Work* work, double* psi
) noexcept nogil:
    """Large data do not fit the cache, so two points gain by sharing both passes over x."""
    cdef double* ranks[2]
    if not sort_residuals(data, betas, betas + data.p, work):
        return False
    impute_ranks(data, work, work.residual)
    work.residual, work.stash = work.stash, work.residual
    if not sort_residuals(data, NULL, NULL, work):
        return False
    impute_ranks(data, work, work.keys)
    ranks[0], ranks[1] = work.stash, work.keys
    sum_products(data, work, 2, ranks, psi)
    return True
