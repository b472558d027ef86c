# Declarations of the dense loops, which vector.h describes.
from libc.stdint cimport int32_t, uint8_t, uint32_t, uint64_t


cdef extern from "_kernels/common/vector.h" nogil:
    enum: RK_DEGREE
    double rk_min(double a, double b)
    double rk_max(double a, double b)
    void rk_prefetch(const void* address)
    uint64_t rk_payload(double key, uint64_t mask)
    void rk_residuals(
        Py_ssize_t n, Py_ssize_t p, const double* y, const double* x, Py_ssize_t stride,
        const double* beta, double* out)
    void rk_pack(
        Py_ssize_t n, const double* residual, const uint8_t* event, Py_ssize_t first_row,
        uint64_t mask, double* keys, uint64_t* overflow)
    void rk_unpack(
        Py_ssize_t n, const double* keys, uint64_t mask, double relative, double absolute,
        uint32_t* order)
    void rk_union(Py_ssize_t n, const uint32_t* order, uint32_t* out)
    void rk_buckets(
        Py_ssize_t n, const double* keys, double centre, double width, double bend,
        double offset, double gain, uint32_t* bucket)
    void rk_offsets(Py_ssize_t n, uint32_t* count)
    void rk_count(Py_ssize_t n, const uint32_t* bucket, uint32_t* count)
    void rk_deal(
        Py_ssize_t n, const double* keys, const uint32_t* bucket, uint32_t* next, double* dealt,
        bint uncached,
    )
    void rk_assign(
        Py_ssize_t n, const uint32_t* order, const double* scores, size_t stride, double* ranks)
    void rk_single_groups(
        int32_t n, const uint32_t* order, int32_t remaining, double* at_risk, double* events,
        double* factor)
    void rk_polynomial(
        Py_ssize_t n, const double* s, double centre, double scale, const double* c, double* out)
    void rk_secants(
        Py_ssize_t n, const double* survival, const double* tail, double* event_score,
        double* censored_score)
    void rk_add_products(
        Py_ssize_t n, Py_ssize_t p, const double* x, Py_ssize_t stride, const double* v,
        double* out)
