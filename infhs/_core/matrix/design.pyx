"""X read tile by tile, whatever its storage."""

cimport numpy as cnp
from libc.stdint cimport int64_t, uint8_t
from scipy.linalg.cython_blas cimport dgemm, dsyrk, dtrmm, sgemm, ssyrk, strmm

from infhs._core.runtime.team cimport (
    Team, instruction_set, require, span, team,
    widest_instruction_set,
)

from collections import namedtuple

import numpy as np

cnp.import_array()


cdef extern from "matrix/passes.h" nogil:
    ctypedef enum element_type:
        GENOTYPES

    ctypedef struct design:
        element_type type
        const void *values
        int64_t row_step
        int64_t column_step
        const int64_t *column_starts
        const void *row_indices
        int wide_indices
        const double *fill
        int64_t rows
        int64_t features
        int64_t fixed
        const int64_t *kept
        const double *centre
        const double *inverse_scale
        const double *fixed_values

    ctypedef struct blas_routines:
        void (*dgemm)(char *, char *, int *, int *, int *, double *, double *, int *, double *,
                      int *, double *, double *, int *) noexcept nogil
        void (*sgemm)(char *, char *, int *, int *, int *, float *, float *, int *, float *,
                      int *, float *, float *, int *) noexcept nogil
        void (*dsyrk)(char *, char *, int *, int *, double *, double *, int *, double *,
                      double *, int *) noexcept nogil
        void (*dtrmm)(char *, char *, char *, char *, int *, int *, double *, double *, int *,
                      double *, int *) noexcept nogil
        void (*ssyrk)(char *, char *, int *, int *, float *, float *, int *, float *, float *,
                      int *) noexcept nogil
        void (*strmm)(char *, char *, char *, char *, int *, int *, float *, float *, int *,
                      float *, int *) noexcept nogil

    ctypedef struct pass_input:
        const design *X
        int tall
        blas_routines blas
        int single

    ctypedef struct block:
        span rows
        span columns
        const double *factor
        void *out
        int64_t step
        int single

    void load_block(const design *, instruction_set, block)
    void gram_pass(team *, const pass_input *, const double *, const double *, double *, double *)
    void whiten_pass(team *, const pass_input *, const double *, int64_t, const double *,
                     double *, double *)

cdef extern from "matrix/vector_products.h" nogil:
    void vector_product(team *, const design *, int, const double *, double *)

cdef extern from "matrix/statistics.h" nogil:
    void column_statistics(team *, const design *, double *, double *)
    void genotype_means(team *, const uint8_t *, int64_t, int64_t, int64_t, double *)

cdef extern from "matrix/packing.h" nogil:
    int pack_calls(team *, const design *, uint8_t *)

Gram = namedtuple("Gram", "matrix combination")
Whitened = namedtuple("Whitened", "squares products")

# In the order of element_type.
DTYPES = tuple(np.dtype(name) for name in ("float64", "float32", "int8", "uint8"))


cdef inline void *data(cnp.ndarray array):
    return NULL if array is None else cnp.PyArray_DATA(array)


cdef void load(const design *X, span rows, span columns, double *out, int64_t step) noexcept nogil:
    cdef block wanted
    wanted.rows, wanted.columns, wanted.factor = rows, columns, NULL
    wanted.out, wanted.step, wanted.single = out, step, False
    load_block(X, widest_instruction_set(), wanted)


def called_means(Team threads not None, const uint8_t[:, ::1] calls, int64_t rows):
    """Of each variant's genotypes, which are packed as in PLINK's .bed files."""
    require(calls.shape[1] == (rows + 3) // 4)
    result = np.zeros(calls.shape[0])
    cdef double *out = <double *>data(result)
    with nogil:
        genotype_means(&threads.state, &calls[0, 0], rows, calls.shape[0], calls.shape[1], out)
    threads.check()
    return result


cdef class Design:
    """[(X[:, kept] - centre) * inverse_scale, fixed], without forming it.

    X is an aligned array or a canonical CSC matrix, with one of DTYPES, or `Genotypes`. The
    passes see it as vectors of length `depth`: the columns, or the rows if it is `tall`.
    """

    cdef design view
    cdef blas_routines blas
    cdef list owned
    cdef tuple features_source
    cdef readonly int64_t rows, features, columns, depth, length
    cdef readonly bint tall
    cdef readonly object fixed

    is_local = True

    def __init__(self, X, kept, centre, inverse_scale, fixed, tall=None):
        self.owned = [X]
        self.view.type = <element_type><int>DTYPES.index(X.dtype)
        if hasattr(X, "calls"):
            require(X.calls.shape == (len(X.fill), (X.shape[0] + 3) // 4))
            self.view.type = GENOTYPES
            self.view.values = self.own(X.calls, np.uint8)
            self.view.column_step = X.calls.shape[1]
            self.view.fill = <double *>self.own(X.fill, np.float64)
        elif isinstance(X, np.ndarray):
            self.view.values = data(X)
            self.view.row_step = X.strides[0] // X.itemsize
            self.view.column_step = X.strides[1] // X.itemsize
        else:
            self.view.values = self.own(X.data, X.dtype)
            self.view.column_starts = <int64_t *>self.own(X.indptr, np.int64)
            self.view.row_indices = self.own(X.indices, X.indices.dtype)
            self.view.wide_indices = X.indices.itemsize == 8
        require(len(kept) == len(centre) == len(inverse_scale) and len(fixed) == X.shape[0])
        require(len(kept) == 0 or 0 <= np.min(kept) <= np.max(kept) < X.shape[1])
        self.view.kept = <int64_t *>self.own(kept, np.int64)
        self.view.centre = <double *>self.own(centre, np.float64)
        self.view.inverse_scale = <double *>self.own(inverse_scale, np.float64)
        self.view.fixed_values = <double *>self.own(fixed, np.float64)
        self.fixed = self.owned[len(self.owned) - 1]
        self.rows, self.view.fixed = fixed.shape
        self.view.rows = self.rows
        self.view.features = self.features = len(kept)
        self.columns = self.view.features + self.view.fixed
        self.tall = self.rows > self.columns if tall is None else tall
        self.depth = self.columns if self.tall else self.rows
        self.length = self.rows if self.tall else self.columns
        self.features_source = X, kept, centre, inverse_scale
        self.blas = blas_routines(dgemm, sgemm, dsyrk, dtrmm, ssyrk, strmm)

    cdef void *own(self, values, dtype) except? NULL:
        self.owned.append(np.ascontiguousarray(values, dtype))
        return data(self.owned[len(self.owned) - 1])

    cdef pass_input settings(self, bint single):
        require(self.depth > 0)
        return pass_input(&self.view, self.tall, self.blas, single and not self.tall)

    @property
    def operations(self):
        """Of one pass through BLAS."""
        return float(self.depth) ** 2 * self.length

    def with_columns(self, extra):
        """Followed by these ridge ones, and as tall or wide as before."""
        return Design(*self.features_source, np.hstack([self.fixed, extra]), self.tall)

    def with_features(self, features, tall=None):
        """These alone before the fixed effects, still read from X."""
        X, kept, centre, scale = self.features_source
        return Design(X, kept[features], centre[features], scale[features], self.fixed, tall)

    def extract(self, features, dtype=np.float64):
        """The same as a wide copy, which is quicker to read many times."""
        count = len(features)
        unscaled = np.arange(count), np.zeros(count), np.ones(count)
        return Design(self.take(features).astype(dtype, copy=False), *unscaled,
                      self.fixed, False)

    def block(self, rows, columns):
        """The dense block for two slices."""
        row_start, row_stop, _ = rows.indices(self.rows)
        column_start, column_stop, _ = columns.indices(self.columns)
        cdef span down = span(row_start, row_stop - row_start)
        cdef span across = span(column_start, column_stop - column_start)
        result = np.empty((down.count, across.count))
        cdef double *out = <double *>data(result)
        with nogil:
            load(&self.view, down, across, out, across.count)
        return result

    def take(self, const int64_t[::1] columns):
        """The dense columns at these indices."""
        cdef int64_t k, count = columns.shape[0], features = 0
        for k in range(count):
            require(0 <= columns[k] < self.columns)
            features += features == k and columns[k] < self.features
        result, places, scaling = (
            np.empty((self.rows, count)), np.empty(features, np.int64), np.empty((2, features))
        )
        cdef double *out = <double *>data(result)
        cdef double *centre = <double *>data(scaling)
        cdef int64_t *kept = <int64_t *>data(places)
        cdef span down = span(0, self.rows)
        # The leading features are a design of their own, which is read in one go.
        cdef design chosen = self.view
        chosen.features, chosen.kept = features, kept
        chosen.centre, chosen.inverse_scale = centre, centre + features
        with nogil:
            for k in range(features):
                kept[k], centre[k] = self.view.kept[columns[k]], self.view.centre[columns[k]]
                centre[features + k] = self.view.inverse_scale[columns[k]]
            load(&chosen, down, span(0, features), out, count)
            for k in range(features, count):
                load(&self.view, down, span(columns[k], 1), out + k, count)
        return result

    def statistics(self, Team threads not None):
        """The mean and standard deviation of each feature."""
        mean, sd = np.empty(self.view.features), np.empty(self.view.features)
        cdef double *mean_out = <double *>data(mean)
        cdef double *sd_out = <double *>data(sd)
        with nogil:
            column_statistics(&threads.state, &self.view, mean_out, sd_out)
        threads.check()
        return mean, sd

    def packed_calls(self, Team threads not None):
        """The features as in PLINK's .bed files, or None unless every value is 0, 1 or 2."""
        result = np.empty((self.features, (self.rows + 3) // 4), np.uint8)
        cdef uint8_t *out = <uint8_t *>data(result)
        cdef bint are_calls
        with nogil:
            are_calls = pack_calls(&threads.state, &self.view, out)
        threads.check()
        return result if are_calls else None

    def product(self, Team threads not None, const double[::1] vector not None, bint transposed):
        """X or X' times a vector."""
        require(vector.shape[0] == (self.rows if transposed else self.columns))
        result = np.empty(self.columns if transposed else self.rows)
        cdef double *out = <double *>data(result)
        with nogil:
            vector_product(&threads.state, &self.view, transposed, &vector[0], out)
        threads.check()
        return result

    def times(self, threads, beta):
        """X beta."""
        return self.product(threads, np.ascontiguousarray(beta, np.float64), False)

    def project(self, threads, values):
        """values X, for a vector or a few rows."""
        if values.ndim == 1:
            return self.product(threads, np.ascontiguousarray(values, np.float64), True)
        if self.tall or len(values) == 1:
            return np.array([self.project(threads, row) for row in values])
        return self.whiten(threads, None, values).products

    def gram(self, Team threads not None, const double[::1] weight not None,
             const double[::1] loading, bint single=False):
        """The lower triangle of sum(weight a a'), and sum(loading a), which None skips."""
        require(weight.shape[0] == self.length)
        cdef const double *loading_in = NULL
        cdef pass_input settings = self.settings(single)
        gram, combined = np.empty((self.depth, self.depth), order="F"), None
        if loading is not None:
            require(loading.shape[0] == self.length)
            loading_in, combined = &loading[0], np.empty(self.depth)
        cdef double *gram_out = <double *>data(gram)
        cdef double *combined_out = <double *>data(combined)
        with nogil:
            gram_pass(&threads.state, &settings, &weight[0], loading_in, gram_out, combined_out)
        threads.check()
        return Gram(gram, combined)

    def whiten(self, Team threads not None, const double[::1, :] whitener, directions,
               bint single=False):
        """For each vector a, |whitener @ a|^2 and directions @ a. None skips the first."""
        cdef const double *whitener_in = NULL
        cdef pass_input settings = self.settings(single and whitener is not None)
        cdef cnp.ndarray along = np.ascontiguousarray(directions, np.float64)
        require(0 < along.ndim <= 2 and along.shape[along.ndim - 1] == self.depth)
        cdef int64_t count = along.shape[0] if along.ndim == 2 else 1
        square, dot = None, np.empty((count, self.length))
        if whitener is not None:
            require(whitener.shape[0] == whitener.shape[1] == self.depth)
            whitener_in, square = &whitener[0, 0], np.empty(self.length)
        cdef double *along_in = <double *>data(along)
        cdef double *square_out = <double *>data(square)
        cdef double *dot_out = <double *>data(dot)
        with nogil:
            whiten_pass(&threads.state, &settings, whitener_in, count, along_in, square_out,
                        dot_out)
        threads.check()
        return Whitened(square, dot if along.ndim == 2 else dot[0])
