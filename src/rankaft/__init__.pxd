# rankaft for other Cython modules: `from rankaft cimport imputed_ranks`.
#
# All three functions use the Wilcoxon score, need no GIL and keep no state. `event` holds
# 1 where the failure was seen and 0 where it was not. `workspace` points to
# workspace_bytes(n) bytes, aligned as by malloc, that one thread uses at a time.
#
#   size_t workspace_bytes(Py_ssize_t n)
#
#   int imputed_ranks(Py_ssize_t n, const double* residuals, const unsigned char* event,
#                     double* ranks, void* workspace)
#       Writes the n imputed ranks, in row order.
#
#   int estimating_function(Py_ssize_t n, Py_ssize_t p, const double* y,
#                           const unsigned char* event, const double* x, const double* beta,
#                           double* psi, void* workspace)
#       Writes the p values of the estimating function. `y` is the response (the log time),
#       and `x` is n by p in column-major order.
#
# The last two return 0, or else write nothing and return
#   1  if a residual is NaN or beyond 1e300 in size;
#   2  if n is not from 1 to 1,000,000,000, p is negative, or an event flag is not 0 or 1.

from rankaft._core cimport estimating_function, imputed_ranks, workspace_bytes  # no-cython-lint
