# Delayed entry and covariates that change, as Python sees them.

include "histories.pxi"
include "history_sums.pxi"


cdef struct HistoryWork:
    Work sort
    EventTable table
    double* by_slot
    double* means


cdef Py_ssize_t history_work_size(const Histories* data) noexcept nogil:
    """In doubles. Ψₙ alone never touches the room for the means."""
    cdef Py_ssize_t size = doubles_in(workspace_bytes(data.points.n)) + event_table_size(data)
    return size + data.n_slots + means_size(data)


cdef HistoryWork lay_out_history_work(const Histories* data, double* space) noexcept nogil:
    cdef HistoryWork work
    work.sort = lay_out(space, data.points.n)
    space += doubles_in(workspace_bytes(data.points.n))
    work.table = lay_out_event_table(data, &work.sort, space)
    work.by_slot = space + event_table_size(data)
    work.means = work.by_slot + data.n_slots
    return work


cdef int evaluate_histories(
    const void* bound, const Request* request, void* workspace
) except -1 nogil:
    cdef Histories data = (<const Histories*>bound)[0]
    cdef HistoryWork work = lay_out_history_work(&data, <double*>workspace)
    cdef double* by_row = work.sort.keys
    cdef Py_ssize_t n = data.rows.n, p = data.rows.p
    data.rows.score, work.sort.threads = request.score[0], request.threads
    if not tabulate_events(&data, request.b, &work.sort, &work.table):
        return 1
    rank_histories(&data, &work.table, by_row)
    sum_products(&data.rows, &work.sort, 1, &by_row, request.psi)
    if request.spread != NULL:
        request.spread[0] = median_spread(&data.points, &work.sort)
    if request.total != NULL:
        request.total[0] = weigh_histories(
            &data, &work.table, request.tie_correction, by_row, work.by_slot
        )
        add_gram(n, p, data.rows.x, n, by_row, request.of_rows)
        risk_set_means(&data, &work.table, work.means)
        add_gram_of_means(&data, &work.table, work.means, work.by_slot, request.of_risk_sets)
        mirror(p, request.of_rows)
        mirror(p, request.of_risk_sets)
    return 0


cdef inline bint resumes(
    Py_ssize_t row, const double* followed_for, const uint8_t* continues, const uint8_t* event
) noexcept nogil:
    """Whether a row follows a gap, or an event, whose point must carry that row's weight alone."""
    return continues[row] and (followed_for[row] < INFINITY or event[row - 1])


cdef class HistoryRanker(Kernel):
    """Rows with an entry, bound to the core. Shapes and errors are as for a Ranker.

    A row that `continues` the one before has the log of its duration for `y`. Any other has its
    log time, and entered `followed_for` below that, which may be infinite. One unit of these
    is `y_scale` in log time. A duration may begin with a gap, in which time runs but the row is
    not at risk: `followed_for` is then the log of the duration over the gap, and else infinite.
    """

    cdef Histories data
    cdef tuple arguments
    cdef list layout  # the arrays that `data` points into

    def __cinit__(
        self, cnp.ndarray y not None, cnp.ndarray followed_for not None,
        cnp.ndarray continues not None, double y_scale, cnp.ndarray event not None,
        cnp.ndarray columns not None, cnp.ndarray weights, cnp.ndarray stops not None,
    ):
        cdef Py_ssize_t n = len(y), p = len(columns)
        cdef Data* rows = &self.data.rows
        y, followed_for = checked(y, cnp.NPY_DOUBLE, n), checked(followed_for, cnp.NPY_DOUBLE, n)
        continues, event = checked(continues, cnp.NPY_BOOL, n), checked(event, cnp.NPY_BOOL, n)
        columns = checked(columns, cnp.NPY_DOUBLE, n * p)
        weights, stops = checked(weights, cnp.NPY_DOUBLE, n), checked_stops(stops, n)
        self.arguments = (y, followed_for, continues, y_scale, event, columns, weights, stops)
        rows.n, rows.p, rows.n_strata, rows.unit = n, p, len(stops), 1
        rows.y, rows.x, rows.weight = doubles(y), doubles(columns), doubles(weights)
        rows.event = <uint8_t*>cnp.PyArray_DATA(event)
        rows.stops = <int64_t*>cnp.PyArray_DATA(stops)
        self.data.y_scale, self.layout = y_scale, []
        self.count_points(doubles(followed_for), <uint8_t*>cnp.PyArray_DATA(continues))
        self.number_points(doubles(followed_for), <uint8_t*>cnp.PyArray_DATA(continues))
        self.source = Source(
            &self.data, evaluate_histories, self.data.points.n, p, history_work_size(&self.data),
            False,
        )

    def __reduce__(self):
        return HistoryRanker, self.arguments

    cdef void* allocate(self, Py_ssize_t count, size_t item_size) except NULL:
        cdef cnp.ndarray array = zeros(doubles_in(count * item_size))
        self.layout.append(array)
        return doubles(array)

    cdef count_points(self, const double* followed_for, const uint8_t* continues):
        cdef Histories* data = &self.data
        cdef const uint8_t* event = data.rows.event
        cdef Py_ssize_t s, row, start = 0, n_resumed = 0
        data.n_slots = spare_slots(data)
        for s in range(data.rows.n_strata):
            for row in range(start, data.rows.stops[s]):
                if event[row] > 1 or continues[row] and row == start:
                    raise ValueError("a history crosses a stratum")
                data.n_later += continues[row] != 0
                data.n_late += not continues[row] and followed_for[row] < INFINITY
                data.n_slots += event[row]
                n_resumed += resumes(row, followed_for, continues, event)
            start = data.rows.stops[s]
        data.points.n = data.rows.n + data.n_late + n_resumed
        data.points.n_strata, data.points.unit = data.rows.n_strata, 1
        if data.points.n > ROW_LIMIT:
            raise ValueError(f"The rows and their late entries exceed {ROW_LIMIT:,} together.")

    cdef number_points(self, const double* followed_for, const uint8_t* continues):
        """A subject's points are adjacent: each row's entry if it has its own, and its exit."""
        cdef Histories* data = &self.data
        cdef const Data* rows = &data.rows
        cdef Py_ssize_t s, row = 0, point = 0, n_late = 0, n_later = 0, n_points = data.points.n
        cdef double weight = 1
        cdef double* change = NULL
        data.exit_point = <uint32_t*>self.allocate(rows.n, sizeof(uint32_t))
        data.entry_point = <uint32_t*>self.allocate(rows.n, sizeof(uint32_t))
        data.late = <uint32_t*>self.allocate(data.n_late, sizeof(uint32_t))
        data.later = <uint32_t*>self.allocate(data.n_later, sizeof(uint32_t))
        data.followed_for = <double*>self.allocate(data.n_late, sizeof(double))
        data.gap_share = <double*>self.allocate(data.n_later, sizeof(double))
        data.sizes = <double*>self.allocate(rows.n_strata, sizeof(double))
        data.role = <uint8_t*>self.allocate(n_points, 1)
        cdef uint8_t* event = <uint8_t*>self.allocate(n_points, 1)
        cdef int64_t* stops = <int64_t*>self.allocate(rows.n_strata, sizeof(int64_t))
        if rows.weight != NULL:
            change = <double*>self.allocate(n_points, sizeof(double))
        data.points.event, data.points.stops, data.points.weight = event, stops, change
        for s in range(rows.n_strata):
            while row < rows.stops[s]:
                if change != NULL:
                    weight = rows.weight[row]
                data.entry_point[row] = <uint32_t>(n_points + s)
                if continues[row]:
                    data.later[n_later] = <uint32_t>row
                    data.gap_share[n_later] = exp(-followed_for[row] * data.y_scale)
                    n_later += 1
                    if resumes(row, followed_for, continues, rows.event):
                        data.role[point], point = ENTERS, point + 1
                    else:
                        data.role[point - 1] = CONTINUES
                elif followed_for[row] < INFINITY:
                    data.late[n_late], data.role[point] = <uint32_t>row, ENTERS
                    data.followed_for[n_late] = followed_for[row]
                    n_late, point = n_late + 1, point + 1
                if continues[row] or followed_for[row] < INFINITY:
                    data.entry_point[row] = <uint32_t>(point - 1)
                    if change != NULL:
                        change[point - 1] -= weight
                if not continues[row]:
                    data.sizes[s] += weight
                data.exit_point[row], data.role[point] = <uint32_t>point, LEAVES
                event[point] = rows.event[row]
                if change != NULL:
                    change[point] = weight
                row, point = row + 1, point + 1
            stops[s] = point

    cdef Tabulated tabulated_at(self, cnp.ndarray beta, CoreScore score, bint every_exit):
        cdef Tabulated state = Tabulated.__new__(Tabulated)
        beta = checked(beta, cnp.NPY_DOUBLE, self.data.rows.p)
        cdef const double* b = doubles(beta)
        cdef bint finite
        state.data = self.data
        state.data.rows.score = score.score
        if every_exit:
            state.data.every_exit = True
            state.data.n_slots = self.data.rows.n + spare_slots(&self.data)
            state.workspace = np.empty(history_work_size(&state.data) - means_size(&state.data))
        else:
            state.kernel, state.workspace = self, self.take_workspace()
        state.work = lay_out_history_work(&state.data, doubles(state.workspace))
        with nogil:
            finite = tabulate_events(&state.data, b, &state.work.sort, &state.work.table)
        if not finite:
            raise OverflowError("a residual is not finite")
        return state

    def ends(self, cnp.ndarray beta not None):
        """log ψ at each row's entry, and in a second row at its exit."""
        cdef Py_ssize_t row, n = self.data.rows.n
        beta = checked(beta, cnp.NPY_DOUBLE, self.data.rows.p)
        cdef const double* b = doubles(beta)
        cdef double[::1] points = np.full(self.data.points.n + self.data.rows.n_strata, -np.inf)
        cdef double[:, ::1] out = np.empty((2, n))
        with nogil:
            place_points(&self.data, b, &out[0, 0], &points[0])
            for row in range(n):
                out[0, row] = points[self.data.entry_point[row]]
                out[1, row] = points[self.data.exit_point[row]]
        return out.base

    def ranks(self, cnp.ndarray beta not None, CoreScore score not None):
        """The centred imputed ranks, less what was expected of them at entry."""
        cdef Tabulated state = self.tabulated_at(beta, score, False)
        cdef cnp.ndarray result = zeros(self.data.rows.n)
        cdef double* out = doubles(result)
        with nogil:
            rank_histories(&state.data, &state.work.table, out)
        return result

    def influence(self, cnp.ndarray beta not None, CoreScore score not None):
        """Each row's influence on Ψₙ, of shape (p, n)."""
        cdef Tabulated state = self.tabulated_at(beta, score, False)
        cdef cnp.ndarray result = np.empty((self.data.rows.p, self.data.rows.n))
        cdef double* out = doubles(result)
        cdef HistoryWork* work = &state.work
        with nogil:
            influence_of_histories(&state.data, &work.table, work.sort.keys, work.means, out)
        return result

    def information(self, cnp.ndarray beta not None, CoreScore score not None):
        """Each row's weight in the positive term of nΣ̂."""
        cdef Tabulated state = self.tabulated_at(beta, score, False)
        cdef cnp.ndarray result = zeros(self.data.rows.n)
        cdef double* out = doubles(result)
        with nogil:
            weigh_histories(&state.data, &state.work.table, SCALE_FREE, out, state.work.by_slot)
        return result

    def groups(self, cnp.ndarray beta not None, CoreScore score not None):
        """Of the tie groups in which a row ends: where each stratum's begin, each row's first
        and last in two rows, and Yₖ, dₖ, Ŝₖ and wₖ in four."""
        cdef Tabulated state = self.tabulated_at(beta, score, True)
        cdef const Histories* data = &state.data
        cdef const EventTable* table = &state.work.table
        cdef Py_ssize_t s, k, shift, row = 0, filled = 0, n_strata = data.rows.n_strata
        cdef int64_t[::1] bounds = np.zeros(n_strata + 1, np.int64)
        cdef int64_t[:, ::1] stays = np.empty((2, data.rows.n), np.int64)
        cdef Py_ssize_t n_groups = data.n_slots - first_slot(data, table, 0) - n_strata
        cdef double[:, ::1] out = np.empty((4, n_groups))
        with nogil:
            for s in range(n_strata):
                shift = first_slot(data, table, s) - filled
                for k in range(filled + shift, blank_slot(data, table, s)):
                    out[0, filled], out[1, filled] = table.at_risk[k], table.events[k]
                    out[2, filled], out[3, filled] = table.survival[k], table.weight[k]
                    filled += 1
                bounds[s + 1] = filled
                while row < data.rows.stops[s]:
                    stays[0, row] = table.enters[row] - shift
                    stays[1, row] = table.leaves[row] - shift - 1
                    row += 1
        return bounds.base, stays.base, out.base


@cython.no_gc
cdef class Tabulated:
    """A HistoryRanker's events at one point. It holds a workspace for as long as it lives."""

    cdef Histories data
    cdef HistoryWork work
    cdef Kernel kernel
    cdef cnp.ndarray workspace

    def __dealloc__(self):
        if self.kernel is not None:
            self.kernel.give_back(self.workspace)
