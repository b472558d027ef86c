# The C-level interface, re-exported and described by rankaft/__init__.pxd.

cdef size_t workspace_bytes(Py_ssize_t n) noexcept nogil

cdef int imputed_ranks(
    Py_ssize_t n, const double* residuals, const unsigned char* event, double* ranks,
    void* workspace
) noexcept nogil

cdef int estimating_function(
    Py_ssize_t n, Py_ssize_t p, const double* y, const unsigned char* event, const double* x,
    const double* beta, double* psi, void* workspace
) noexcept nogil
