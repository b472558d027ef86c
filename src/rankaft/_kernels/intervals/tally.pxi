# How often the events' responses repeat, found fast enough to ask in every fit.


cdef Py_ssize_t tally(
    Py_ssize_t n, const double* y, const uint8_t* event, const double* counts, Py_ssize_t limit,
    double cell, int bits, double* slots,
) noexcept nogil:
    """Count into a hash table of (value, count) pairs. Stops at `limit` distinct values."""
    cdef Py_ssize_t i, distinct = 0
    cdef uint64_t slot, mask = (<uint64_t>1 << bits) - 1
    cdef double value, rounder = 1.5 * 2.0 ** 52 * cell
    for i in range(n):
        if not event[i]:
            continue
        value = y[i] + rounder
        memcpy(&slot, &value, sizeof(double))
        slot = slot * <uint64_t>0x9E3779B97F4A7C15ULL >> (64 - bits)
        while slots[2 * slot + 1] != 0 and slots[2 * slot] + rounder != value:
            slot = (slot + 1) & mask
        if slots[2 * slot + 1] == 0:
            distinct += 1
            if distinct == limit:
                break
            slots[2 * slot] = value - rounder
        slots[2 * slot + 1] += 1 if counts == NULL else counts[i]
    return distinct


def repeated_values(
    cnp.ndarray y not None, cnp.ndarray event not None, cnp.ndarray counts, Py_ssize_t limit,
    double least, double cell,
):
    """Rows of (value, count) for the events' finite `y`, in no order, among rows of zeros.

    Values are rounded to a multiple of `cell`, a power of two. None if there are `limit` distinct
    ones, or if two events tie with a chance under `least`.
    """
    cdef Py_ssize_t k, n = len(y)
    cdef int bits = 1
    y, event = checked(y, cnp.NPY_DOUBLE, n), checked(event, cnp.NPY_BOOL, n)
    counts, limit = checked(counts, cnp.NPY_DOUBLE, n), max(1, min(limit, n + 1))
    while (<Py_ssize_t>1 << bits) < 2 * limit:
        bits += 1
    cdef cnp.ndarray table = stack_of_zeros(<Py_ssize_t>1 << bits, 2, 1)
    cdef double* slots = doubles(table)
    cdef const double* values = doubles(y)
    cdef const double* copies = doubles(counts)
    cdef const uint8_t* flags = <uint8_t*>cnp.PyArray_DATA(event)
    cdef double total = 0, pairs = 0
    with nogil:
        if tally(n, values, flags, copies, limit, cell, bits, slots) < limit:
            for k in range(<Py_ssize_t>1 << bits):
                total += slots[2 * k + 1]
                pairs += slots[2 * k + 1] * (slots[2 * k + 1] - 1)
    return table if pairs > least * total * (total - 1) else None
