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
    const void *shapes[3]
    size_t counts[3]
    double margin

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


cdef inline bint is_table(object value, cnp.npy_intp width) noexcept:
    if not cnp.PyArray_CheckExact(value):
        return False
    cdef cnp.ndarray array = <cnp.ndarray>value
    return (cnp.PyArray_NDIM(array) == 2 and cnp.PyArray_DIM(array, 1) == width
            and cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE and cnp.PyArray_ISCARRAY_RO(array))


cdef inline void add_shapes(Job *job, int kind, object table) noexcept:
    job.shapes[kind] = data(table)
    job.counts[kind] = 0 if table is None else cnp.PyArray_DIM(<cnp.ndarray>table, 0)


cdef inline Job new_job(int kernel, ptrdiff_t rows, x, u, out, balls, segments, walls) noexcept:
    cdef Job job
    job.kernel, job.rows, job.dt, job.margin, job.numbers, job.flags = kernel, rows, 0, 0, NULL, NULL
    job.x, job.u, job.out = <double *>data(x), <double *>data(u), <double *>data(out)
    add_shapes(&job, 0, balls)
    add_shapes(&job, 1, segments)
    add_shapes(&job, 2, walls)
    return job


@cython.final
cdef class Binding:
    cdef Run run
    cdef cnp.npy_intp nx, nu
    cdef cnp.npy_intp dimension  # of obstacles that C can read in place; negative if there are none
    cdef object library, result_type, general_filter
    cdef tuple statuses

    def __init__(self, library, size_t address, nx, nu, dimension, result_type, statuses, general_filter):
        self.dimension = dimension
        self.library, self.run, self.nx, self.nu = library, <Run>address, nx, nu
        self.result_type, self.statuses, self.general_filter = result_type, statuses, general_filter

    def __reduce__(self):
        """`kernels.filter` is a method of this class, and must pickle as the other kernels do."""
        return getattr, (self.general_filter.__self__, "_binding")

    def run_rows(self, int kernel, x, u, sizes, world, out, numbers, flags, ptrdiff_t start, ptrdiff_t stop):
        """Run a kernel on some rows, without the GIL. The caller vouches for the arrays' types and shapes."""
        cdef Job job = new_job(kernel, len(x), x, u, out, world[0], world[1], world[2])
        job.dt, job.margin = sizes
        job.numbers, job.flags = <double *>data(numbers), <int *>data(flags)
        with nogil:
            self.run(&job, start, stop)

    def filter(self, x, u_nom, *, balls=None, segments=None, walls=None, threads=None):
        """The safe input nearest to `u_nom`, for one state or an (N, nx) array."""
        if not (threads is None and is_vector(x, self.nx) and is_vector(u_nom, self.nu)
                and (balls is None or is_table(balls, self.dimension + 1))
                and (segments is None or is_table(segments, 2 * self.dimension + 1))
                and (walls is None or is_table(walls, self.dimension + 1))):
            return self.general_filter(x, u_nom, balls=balls, segments=segments, walls=walls, threads=threads)
        cdef double numbers[2]
        cdef int flags[3]
        u = cnp.PyArray_SimpleNew(1, &self.nu, cnp.NPY_DOUBLE)
        cdef Job job = new_job(FILTER, 1, x, u_nom, u, balls, segments, walls)
        job.numbers, job.flags = &numbers[0], &flags[0]
        self.run(&job, 0, 1)
        return new_tuple(self.result_type,
                         (u, self.statuses[flags[0]], numbers[0], numbers[1], flags[1] != 0, flags[2] != 0))


cdef object new_tuple = tuple.__new__
