# From the table of events to Ψₙ, Σ̂ and each row's influence.
#
# A sum over the groups in which a row is at risk is the difference of two running sums.


cdef void rank_histories(const Histories* data, EventTable* table, double* ranks) noexcept nogil:
    """R̂ᵢ = Δᵢwᵢ - Σ wₖdₖ/Yₖ over the groups in which row i is at risk."""
    cdef Py_ssize_t s, k, blank, leaves, row = 0
    cdef double total
    cdef const uint8_t* event = data.rows.event
    for s in range(data.rows.n_strata):
        total, blank = 0, blank_slot(data, table, s)
        for k in range(first_slot(data, table, s), blank + 1):
            table.running[k] = total
            total -= table.weight[k] * table.events[k] / table.at_risk[k]
        while row < data.rows.stops[s]:
            leaves = table.leaves[row]
            ranks[row] = (
                table.running[leaves] - table.running[table.enters[row]]
                + own_weight(table, leaves, event[row] | (leaves == blank))
            )
            row += 1


cdef inline double own_weight(const EventTable* table, Py_ssize_t leaves, int flag) noexcept nogil:
    """Δᵢwᵢ, without a branch. An event lies in the slot before the one at which it leaves."""
    return flag * table.weight[leaves - flag]


cdef double weigh_histories(
    const Histories* data, EventTable* table, int tie_correction, double* of_rows,
    double* of_groups
) noexcept nogil:
    """The weights of the Gram products that covariance.pxi describes, by row and by slot.

    Returns Σₖ vₖ over all but last groups.
    """
    cdef Py_ssize_t s, k, row, blank
    cdef double v, at_risk, events, exposure, total = 0
    for s in range(data.rows.n_strata):
        exposure, blank = 0, blank_slot(data, table, s)
        for k in range(first_slot(data, table, s), blank + 1):
            at_risk, events = table.at_risk[k], table.events[k]
            v = events * table.weight[k] * table.weight[k]
            v *= tie_factor(tie_correction, at_risk, events, k == blank - 1)
            if k < blank - 1:
                total += v
            table.running[k], of_groups[k] = exposure, v
            exposure += v / at_risk
    for row in range(data.rows.n):
        of_rows[row] = table.running[table.leaves[row]] - table.running[table.enters[row]]
    if data.rows.weight != NULL:
        for row in range(data.rows.n):
            of_rows[row] *= data.rows.weight[row]
    return total


cdef void risk_set_means(
    const Histories* data, const EventTable* table, double* means
) noexcept nogil:
    """x̄ₖ, with the p values of each slot together. `means` has room for one more slot.

    A row is added where it leaves and taken off where it enters. Sums then run down from the top.
    """
    cdef const Data* rows = &data.rows
    cdef Py_ssize_t s, j, k, row, first = first_slot(data, table, 0), p = rows.p, n = rows.n
    cdef double value, weight = 1
    cdef double* totals = means + data.n_slots * p
    cdef double* leaves
    cdef double* enters
    memset(means + first * p, 0, (data.n_slots - first) * p * sizeof(double))
    for row in range(n):
        if table.leaves[row] == table.enters[row]:
            continue
        leaves, enters = means + table.leaves[row] * p, means + table.enters[row] * p
        if rows.weight != NULL:
            weight = rows.weight[row]
        for j in range(p):
            value = weight * rows.x[j * n + row]
            leaves[j] += value
            enters[j] -= value
    for s in range(rows.n_strata):
        memset(totals, 0, p * sizeof(double))
        for k in reversed(range(first_slot(data, table, s), blank_slot(data, table, s) + 1)):
            weight = 1 / table.at_risk[k]
            for j in range(p):
                value = means[k * p + j]
                means[k * p + j] = totals[j] * weight
                totals[j] += value


cdef inline Py_ssize_t means_size(const Histories* data) noexcept nogil:
    """The doubles that `risk_set_means` needs, and then a block for `add_gram_of_means`."""
    return (data.n_slots + 1 + CHUNK) * data.rows.p


cdef int add_gram_of_means(
    const Histories* data, const EventTable* table, double* means, const double* weights,
    double* gram
) except -1 nogil:
    """Add Σₖ vₖ x̄ₖx̄ₖᵀ."""
    cdef Py_ssize_t j, k, size, p = data.rows.p, start = first_slot(data, table, 0), n_blocks = 0
    cdef double* block = means + (data.n_slots + 1) * p
    while start < data.n_slots:
        size = min(<Py_ssize_t>CHUNK, data.n_slots - start)
        for k in range(size):
            for j in range(p):
                block[j * CHUNK + k] = means[(start + k) * p + j]
        add_gram(size, p, block, CHUNK, weights + start, gram)
        start, n_blocks = start + size, n_blocks + 1
        if start < data.n_slots:
            allow_interrupt(n_blocks, p)
    return 0


cdef void influence_of_histories(
    const Histories* data, EventTable* table, double* ranks, double* means, double* influence
) noexcept nogil:
    """Uᵢ = R̂ᵢxᵢ - Δᵢwᵢx̄(eᵢ) + Σ wₖx̄ₖdₖ/Yₖ over the row's groups, column-major."""
    cdef const Data* rows = &data.rows
    cdef Py_ssize_t s, j, k, first, blank, row, leaves, enters, start = 0, p = rows.p, n = rows.n
    cdef double value, weight
    cdef double* totals = means + data.n_slots * p
    cdef int flag
    rank_histories(data, table, ranks)
    risk_set_means(data, table, means)
    for s in range(rows.n_strata):
        first, blank = first_slot(data, table, s), blank_slot(data, table, s)
        for row in range(start, rows.stops[s]):
            leaves = table.leaves[row]
            flag = rows.event[row] | (leaves == blank)
            weight, k = own_weight(table, leaves, flag), leaves - flag
            for j in range(p):
                value = ranks[row] * rows.x[j * n + row]
                influence[j * n + row] = value - weight * means[k * p + j]
        memset(totals, 0, p * sizeof(double))
        for k in range(first, blank + 1):  # each mean gives way to the sum before it
            weight = table.weight[k] * table.events[k] / table.at_risk[k]
            for j in range(p):
                value = means[k * p + j]
                means[k * p + j] = totals[j]
                totals[j] += weight * value
        for row in range(start, rows.stops[s]):
            leaves, enters = table.leaves[row], table.enters[row]
            for j in range(p):
                influence[j * n + row] += means[leaves * p + j] - means[enters * p + j]
        start = rows.stops[s]
