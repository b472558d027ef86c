# Rows that are at risk on (log ψ(entry), log ψ(time)], with ψ(t) = ∫₀ᵗ exp(-x(s)ᵀβ) ds.
#
# What is sorted are points: each row's exit, and the entry of each subject who came late. A row
# that continues a history enters at the point where the one before it left, so no subject is
# ever in a risk set twice. After an event or a gap it has a point of its own, there or above. The
# sort yields a table of the groups that have events, and the slots of it at which each row enters
# and leaves.

from libc.float cimport DBL_MIN
from libc.math cimport exp, log, sqrt

cdef enum:
    # A point's change to the risk set, going down from the top, plus one.
    ENTERS = 0
    CONTINUES = 1
    LEAVES = 2
    # Beyond this exponent a history's running total moves to a new base, lest it overflow.
    LARGEST_EXPONENT = 300

# Below this Ŝ a table's secants are only rounding, and the weights that they stand for are nil.
cdef double FAINTEST_SURVIVAL = 1e-9


cdef struct Histories:
    # y is log time for a subject's first row, and log(time - entry) for its others.
    Data rows
    # Of these only the counts, `event`, `stops` and `weight`, the signed change, are set.
    Data points
    double y_scale                 # the log time in one unit of y
    uint8_t* role                  # by point
    uint32_t* exit_point           # by row
    uint32_t* entry_point          # by row; points.n + its stratum if at risk from the start
    double* sizes                  # by stratum: the weight of its subjects
    bint every_exit                # whether groups without events get a slot too
    Py_ssize_t n_slots, n_late, n_later
    uint32_t* late                 # the first rows that have an entry point,
    double* followed_for           # and how far below their exit it lies
    uint32_t* later                # the rows that continue a history,
    double* gap_share              # and how much of their duration passes before they are at risk


cdef struct EventTable:
    # A slot for each group with events, rising, and then a blank one, for each stratum.
    uint32_t* next_slot   # by point: the first slot above it. Then each stratum's first slot
    double* at_risk
    double* events
    double* survival      # Ŝₖ as guarded for the weights
    double* weight        # wₖ
    double* running       # for a sum over the slots before each
    uint32_t* enters      # by row: it is at risk from this slot
    uint32_t* leaves      # up to this one, which is left out


cdef inline Py_ssize_t spare_slots(const Histories* data) noexcept nogil:
    """For each stratum's last group and blank, and for counts below the lowest event."""
    return 2 * data.rows.n_strata + 1


cdef inline Py_ssize_t event_table_size(const Histories* data) noexcept nogil:
    """In doubles."""
    cdef size_t n_indexes = data.points.n + data.points.n_strata + 1
    return 5 * data.n_slots + doubles_in(n_indexes * sizeof(uint32_t))


cdef EventTable lay_out_event_table(
    const Histories* data, const Work* work, double* space
) noexcept nogil:
    cdef EventTable table
    table.enters = <uint32_t*>work.stash
    table.leaves = table.enters + data.rows.n
    table.at_risk = space
    table.events = table.at_risk + data.n_slots
    table.survival = table.events + data.n_slots
    table.weight = table.survival + data.n_slots
    table.running = table.weight + data.n_slots
    table.next_slot = <uint32_t*>(table.running + data.n_slots)
    return table


cdef inline Py_ssize_t first_slot(
    const Histories* data, const EventTable* table, Py_ssize_t stratum
) noexcept nogil:
    """For the stratum after the last, the end of the table."""
    return table.next_slot[data.points.n + stratum]


cdef inline Py_ssize_t blank_slot(
    const Histories* data, const EventTable* table, Py_ssize_t stratum
) noexcept nogil:
    return first_slot(data, table, stratum + 1) - 1


cdef inline double least_span(double residual) noexcept nogil:
    """A row's ends never tie with each other, so that it is at risk at its own event."""
    return 3 * tie_gap(residual, 1)


cdef void place_points(
    const Histories* data, const double* beta, double* by_row, double* points
) noexcept nogil:
    """log ψ at every point. `by_row` is overwritten."""
    cdef const Data* rows = &data.rows
    cdef Py_ssize_t i, row, point, start = 0
    cdef double base = 0, total = 0, exponent, run, before, inverse_scale = 1 / data.y_scale
    cdef bint second
    while start < rows.n:
        i = min(<Py_ssize_t>BLOCK, rows.n - start)
        rk_residuals(i, rows.p, rows.y + start, rows.x + start, rows.n, beta, by_row + start)
        for row in range(start, start + i):
            points[data.exit_point[row]] = by_row[row]
        start += i
    for i in range(data.n_late):
        row = data.late[i]
        points[data.entry_point[row]] = (
            by_row[row] - rk_max(data.followed_for[i], least_span(by_row[row]))
        )
    # ψ is exp(base) × total, so only an addition waits for the row before.
    row = -1
    for i in range(data.n_later):
        second, row = data.later[i] != row + 1, data.later[i]
        base, total = (by_row[row - 1] if second else base), (1 if second else total)
        exponent = (by_row[row] - base) * data.y_scale
        if exponent > LARGEST_EXPONENT:
            base, total, exponent = by_row[row], total * exp(-exponent), 0
        run, point = exp(exponent), data.exit_point[row]
        before = points[data.exit_point[row - 1]]
        if data.gap_share[i] > 0:
            before = rk_max(before, base + log(total + run * data.gap_share[i]) * inverse_scale)
        points[point - 1], total = before, total + run
        points[point] = rk_max(before + least_span(before), base + log(total) * inverse_scale)


cdef Py_ssize_t count_event_groups(
    const Histories* data, const uint32_t* order, Py_ssize_t start, Py_ssize_t stop,
    Py_ssize_t slot, EventTable* table
) noexcept nogil:
    """Fill a stratum's slots downwards from its blank `slot`, and return the first.

    `survival` gets the weight of the subjects who have yet to enter.
    """
    cdef Py_ssize_t i, point
    cdef int64_t n_at_risk = 0, n_waiting = 0, n_events = 0, role, flag
    cdef int64_t wanted = 0, closes, every_exit = data.every_exit
    cdef double at_risk = 0, waiting = 0, events = 0, change
    cdef const double* weight = data.points.weight
    table.at_risk[slot], table.events[slot], table.survival[slot] = 1, 0, 0
    slot -= 1
    for i in reversed(range(start, stop)):
        point = order[i] >> 2
        role = data.role[point]
        table.next_slot[point] = <uint32_t>(slot + 1)
        n_at_risk += role - CONTINUES
        flag = order[i] >> 1 & 1
        wanted |= flag | every_exit & (role != ENTERS)
        closes = wanted & (i == start or not order[i - 1] & TIED)
        if weight == NULL:
            n_events += flag
            n_waiting += role == ENTERS
            at_risk, waiting, events = n_at_risk, n_waiting, n_events
        else:
            change = weight[point]
            at_risk = (at_risk + change) * (n_at_risk > 0)  # rounding ends with the risk set
            waiting -= change * (role == ENTERS)
            events += change * flag
        table.at_risk[slot], table.events[slot], table.survival[slot] = at_risk, events, waiting
        slot -= closes
        wanted, n_events, events = wanted ^ closes, n_events & closes - 1, events * (1 - closes)
    return slot + 1


cdef void weigh_event_groups(
    const Score* score, double size, Py_ssize_t first, Py_ssize_t blank, EventTable* table
) noexcept nogil:
    """Ŝₖ and wₖ in one stratum.

    Early risk sets can be tiny, and one event would end Ŝ for all who enter later. So dₖ is
    divided by at least √n and dₖ + 1, as long as so many are at risk or have yet to enter.
    """
    cdef Walk walk
    cdef Py_ssize_t k, slot
    cdef double events, at_risk, divisor, survival = 1, floor = sqrt(size)
    walk.size, walk.events_so_far, walk.compensator = size, 0, 0
    table.at_risk[blank - 1] = table.events[blank - 1]  # in the last group all are events
    while first < blank:
        walk.n_groups, walk.survival[0] = min(<Py_ssize_t>CHUNK, blank - first), survival
        for k in range(walk.n_groups):
            slot = first + k
            events = table.events[slot]
            at_risk = rk_max(table.at_risk[slot], rk_max(events, DBL_MIN))
            divisor = rk_min(rk_max(floor, events + 1), at_risk + table.survival[slot])
            divisor = rk_max(divisor, at_risk)
            survival *= (divisor - events) / divisor
            walk.at_risk[k], walk.events[k], walk.survival[k + 1] = at_risk, events, survival
            table.at_risk[slot], table.survival[slot] = at_risk, survival
        score_groups(score, &walk)
        for k in range(walk.n_groups):
            table.weight[first + k] = walk.scores[1][k] - walk.scores[0][k]
        if score.kind == TABULATED and survival < FAINTEST_SURVIVAL:
            for k in range(walk.n_groups):
                table.weight[first + k] *= walk.survival[k] >= FAINTEST_SURVIVAL
        first += walk.n_groups
    table.weight[blank] = 0


cdef bint tabulate_events(
    const Histories* data, const double* beta, Work* work, EventTable* table
) noexcept nogil:
    """From β to the table of events. False if a residual overflows."""
    cdef const Data* points = &data.points
    cdef Py_ssize_t s, row, blank, first = data.n_slots
    place_points(data, beta, work.keys, work.residual)
    if not sort_residuals(points, NULL, NULL, work):
        return False
    table.next_slot[points.n + points.n_strata] = <uint32_t>first
    for s in reversed(range(points.n_strata)):
        blank = first - 1
        first = count_event_groups(
            data, work.order, points.stops[s - 1] if s else 0, points.stops[s], blank, table
        )
        table.next_slot[points.n + s] = <uint32_t>first
        weigh_event_groups(&data.rows.score, data.sizes[s], first, blank, table)
    for row in range(data.rows.n):
        table.enters[row] = table.next_slot[data.entry_point[row]]
        table.leaves[row] = table.next_slot[data.exit_point[row]]
    return True
