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
