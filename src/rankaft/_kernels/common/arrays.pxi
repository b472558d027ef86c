# NumPy arrays as the bindings take and make them.

cimport numpy as cnp

import numpy as np

cnp.import_array()


cdef cnp.ndarray checked(cnp.ndarray array, int dtype, Py_ssize_t size):
    """The array, or a copy if it is strided, or misaligned as after a trip to Dask."""
    if array is None:
        return None
    if not (
        cnp.PyArray_TYPE(array) == dtype
        and cnp.PyArray_ISNOTSWAPPED(array)
        and cnp.PyArray_SIZE(array) == size
    ):
        raise ValueError("the core was given an array of the wrong type or size")
    return array if cnp.PyArray_ISCARRAY_RO(array) else array.copy()


cdef inline double* doubles(cnp.ndarray array):
    return NULL if array is None else <double*>cnp.PyArray_DATA(array)


cdef inline cnp.ndarray zeros(cnp.npy_intp size):
    return cnp.PyArray_ZEROS(1, &size, cnp.NPY_DOUBLE, 0)


cdef inline cnp.ndarray square_of_zeros(cnp.npy_intp size):
    cdef cnp.npy_intp shape[2]
    shape[0] = shape[1] = size
    return cnp.PyArray_ZEROS(2, shape, cnp.NPY_DOUBLE, 0)


cdef inline cnp.ndarray stack_of_zeros(cnp.npy_intp m, cnp.npy_intp p, int axes):
    """m vectors, or with two axes m square matrices, of size p."""
    cdef cnp.npy_intp shape[3]
    shape[0], shape[1], shape[2] = m, p, p
    return cnp.PyArray_ZEROS(1 + axes, shape, cnp.NPY_DOUBLE, 0)
