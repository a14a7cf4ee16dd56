"""The co-data matrix in compact form."""

from libc.stdint cimport int32_t, int64_t, uint8_t

from infhs._core.runtime.team cimport Team, require, team

import numpy as np

from infhs._core.matrix.design import Gram


cdef extern from "matrix/codata.h" nogil:
    ctypedef struct codata:
        int64_t features
        int64_t slots
        int64_t columns
        const int32_t *column
        const double *value
        const uint8_t *uniform

    void codata_predict(team *, const codata *, const double *, const double *, double *,
                        double *)
    void codata_gram(team *, const codata *, const double *, const double *, double *, double *)

cdef extern from "elementary/vecmath.h" nogil:
    double sum_of(const double *, int64_t)


cdef double sum_of_array(const double[::1] values):
    return sum_of(&values[0], values.shape[0])


cdef class SlotMatrix:
    """Z[j, column[s, j]] = value[s, j] for each slot s. Columns ascend from slot to slot."""

    cdef codata view
    cdef const int32_t[:, ::1] column
    cdef const double[:, ::1] value
    cdef const uint8_t[::1] uniform

    def __init__(self, column, value, int64_t columns):
        require(column.shape == value.shape)
        require(column.size == 0 or 0 <= column.min() <= column.max() < columns)
        self.column, self.value = column, value
        self.uniform = (column == column[:, :1]).all(axis=1).view(np.uint8)
        self.view = codata(column.shape[1], column.shape[0], columns, &self.column[0, 0],
                           &self.value[0, 0], &self.uniform[0])

    def times(self, Team threads not None, const double[::1] gamma):
        """Z gamma."""
        return self.predict(threads, gamma, None)[0]

    def moments(self, Team threads not None, gamma, covariance not None):
        """The mean and the variance of each entry of Z gamma."""
        return tuple(self.predict(threads, gamma, covariance))

    def transposed_times(self, Team threads not None, values):
        """Z' values."""
        return self.gram(threads, None, values).combination

    cdef predict(self, Team threads, const double[::1] gamma,
                 const double[:, ::1] covariance):
        cdef bint uncertain = covariance is not None
        require(gamma.shape[0] == self.view.columns)
        require(not uncertain or covariance.shape[0] == covariance.shape[1] == gamma.shape[0])
        result = np.zeros((1 + uncertain, self.view.features))
        if self.view.columns == 0:
            return result
        cdef double[:, ::1] out = result
        cdef const double *covariance_in = &covariance[0, 0] if uncertain else NULL
        with nogil:
            codata_predict(&threads.state, &self.view, &gamma[0], covariance_in, &out[0, 0],
                           &out[<int>uncertain, 0])
        threads.check()
        return result

    def gram(self, Team threads not None, const double[::1] weight, const double[::1] loading):
        """Z' diag(weight) Z, column-major, and Z' loading. A weight of None is 0."""
        require(loading.shape[0] == self.view.features)
        require(weight is None or weight.shape[0] == self.view.features)
        cdef const double *weight_in = NULL
        if weight is not None:
            weight_in = &weight[0]
        gram = np.empty((self.view.columns, self.view.columns), order="F")
        combined = np.empty(self.view.columns)
        if self.view.columns == 0:
            return Gram(gram, combined)
        cdef double[::1, :] gram_out = gram
        cdef double[::1] combined_out = combined
        with nogil:
            codata_gram(&threads.state, &self.view, weight_in, &loading[0], &gram_out[0, 0],
                        &combined_out[0])
        threads.check()
        return Gram(gram, combined)

    def centred_gram(self, Team threads not None, const double[::1] centre, weight, loading):
        """As `gram`, for the columns (1, Z - centre)."""
        cdef int64_t i, j, columns = self.view.columns
        require(centre.shape[0] == columns)
        cdef double total = sum_of_array(weight), loaded = sum_of_array(loading)
        gram, combined = np.empty((columns + 1, columns + 1), order="F"), np.empty(columns + 1)
        cdef double[::1, :] out = gram
        cdef double[::1] combined_out = combined
        out[0, 0], combined_out[0] = total, loaded
        if columns == 0:
            return Gram(gram, combined)
        cdef double[::1, :] raw
        cdef double[::1] cross, projected
        raw, cross = self.gram(threads, weight, weight)
        projected = cross if loading is weight else self.gram(threads, None, loading)[1]
        for j in range(columns):
            out[0, j + 1] = out[j + 1, 0] = cross[j] - total * centre[j]
            combined_out[j + 1] = projected[j] - loaded * centre[j]
            for i in range(columns):
                out[i + 1, j + 1] = raw[i, j] - cross[i] * centre[j] - centre[i] * out[0, j + 1]
        return Gram(gram, combined)

    def rows(self, features):
        """Of these features alone."""
        column, value = np.take(self.column, features, 1), np.take(self.value, features, 1)
        return SlotMatrix(column, value, self.view.columns)

    def toarray(self):
        dense = np.zeros((self.column.shape[1], self.view.columns))
        np.add.at(dense, (np.arange(len(dense)), np.asarray(self.column)), self.value)
        return dense


def half_squares_by_source(const double[::1] start, const int64_t[::1] source_of,
                           const double[::1] gamma, const double[:, :] covariance=None):
    """`start` plus half of each source's sum of E[gamma^2]."""
    cdef Py_ssize_t k, count = gamma.shape[0]
    require(source_of.shape[0] == count)
    require(covariance is None or covariance.shape[0] == covariance.shape[1] == count)
    result = np.empty(start.shape[0])
    cdef double[::1] out = result
    for k in range(start.shape[0]):
        out[k] = start[k]
    for k in range(count):
        require(0 <= source_of[k] < start.shape[0])
        out[source_of[k]] += 0.5 * gamma[k] * gamma[k]
        if covariance is not None:
            out[source_of[k]] += 0.5 * covariance[k, k]
    return result
