# cython: language_level=3, boundscheck=False, wraparound=False, auto_pickle=False, binding=False
"""Calls into any filter's compiled C. It knows no model, so one compiled copy serves them all."""

cimport cython
cimport numpy as cnp
from libc.stddef cimport ptrdiff_t

cnp.import_array()

ctypedef struct Job:  # as in templates/targets/python/batch.c.j2
    int kernel
    ptrdiff_t rows
    const double *x
    const double *u
    double dt
    double *out
    double *numbers
    int *flags

ctypedef void (*Run)(const Job *, ptrdiff_t, ptrdiff_t) noexcept nogil

cdef enum:
    FILTER = 5


cdef inline void *data(object array) noexcept:
    return NULL if array is None else cnp.PyArray_DATA(<cnp.ndarray>array)


cdef inline bint is_vector(object value, cnp.npy_intp size) noexcept:
    """Whether C can read `value` in place."""
    if not cnp.PyArray_CheckExact(value):
        return False
    cdef cnp.ndarray array = <cnp.ndarray>value
    return (cnp.PyArray_NDIM(array) == 1 and cnp.PyArray_DIM(array, 0) == size
            and cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE and cnp.PyArray_ISCARRAY_RO(array))


@cython.final
cdef class Binding:
    cdef Run run
    cdef cnp.npy_intp nx, nu
    cdef object library, result_type, general_filter
    cdef tuple statuses

    def __init__(self, library, size_t address, nx, nu, result_type, statuses, general_filter):
        self.library, self.run, self.nx, self.nu = library, <Run>address, nx, nu
        self.result_type, self.statuses, self.general_filter = result_type, statuses, general_filter

    def __reduce__(self):
        """`kernels.filter` is a method of this class, and must pickle as the other kernels do."""
        return getattr, (self.general_filter.__self__, "_binding")

    def run_rows(self, int kernel, x, u, double dt, out, numbers, flags, ptrdiff_t start, ptrdiff_t stop):
        """Run a kernel on some rows, without the GIL. The caller vouches for the arrays' types and shapes."""
        cdef Job job = Job(kernel, len(x), <double *>data(x), <double *>data(u), dt, <double *>data(out),
                           <double *>data(numbers), <int *>data(flags))
        with nogil:
            self.run(&job, start, stop)

    def filter(self, x, u_nom, *, threads=None):
        """The safe input nearest to `u_nom`, for one state or an (N, nx) array."""
        if threads is not None or not (is_vector(x, self.nx) and is_vector(u_nom, self.nu)):
            return self.general_filter(x, u_nom, threads=threads)
        cdef double numbers[2]
        cdef int flags[3]
        u = cnp.PyArray_SimpleNew(1, &self.nu, cnp.NPY_DOUBLE)
        cdef Job job = Job(FILTER, 1, <double *>data(x), <double *>data(u_nom), 0, <double *>data(u),
                           &numbers[0], &flags[0])
        self.run(&job, 0, 1)
        return new_tuple(self.result_type,
                         (u, self.statuses[flags[0]], numbers[0], numbers[1], flags[1] != 0, flags[2] != 0))


cdef object new_tuple = tuple.__new__
