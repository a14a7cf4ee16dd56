"""The regularised horseshoe times normal cavities, as expectation propagation needs it."""

from libc.stdint cimport int64_t

from infhs._core.team cimport Team, require, team

import numpy as np


cdef extern from "tilted.h" nogil:
    enum:
        TILTED_BASIC, TILTED_ALL, MAX_NODES

    ctypedef struct scale_grid:
        int64_t count
        double first
        double spacing
        double slab
        const double *inverse_square
        const double *mass
        const double *mass_below
        const double *mass_above
        const double *mass_slope

    ctypedef struct tilted_job:
        const scale_grid *grid
        int64_t count
        const double *mean
        const double *variance
        const double *log_scale
        int complete
        double tail
        double *out

    void tilted_moments(team *, const tilted_job *)
    void tilted_limits(team *, const tilted_job *)

cdef extern from "sequential.h" nogil:
    enum:
        MAX_SEQUENTIAL

    ctypedef struct sequential_job:
        const scale_grid *grid
        int64_t count
        int64_t passes
        double mean_step
        double variance_step
        const double *log_scale
        const double *shrink
        const double *spread
        double *H
        double *g
        double *r
        double *d

    void update_in_turn(team *, const sequential_job *)

ctypedef void (*summary)(team *, const tilted_job *) noexcept nogil


cdef class Horseshoe:
    """Half-t local scales with `df` degrees of freedom, on a grid in log lambda."""

    cdef Team threads
    cdef const double[:, ::1] table
    cdef double first, spacing

    def __init__(self, Team threads not None, double df):
        # The trapezoid rule errs by about exp(-pi^2 / (2 * spacing)), and more in a light tail.
        self.spacing = 0.4 if df <= 1 else 0.3
        nodes = self.spacing * (np.arange(MAX_NODES) - MAX_NODES // 2)
        square = np.exp(2 * nodes)
        # The floor keeps the sums positive under a light tail.
        mass = np.exp(np.maximum(nodes - (df + 1) / 2 * np.log1p(square / df), -300))
        mass /= mass.sum()
        above = np.flip(np.flip(mass).cumsum())
        slope = (df + 1) * square / (df + square) - 1
        self.table = np.array([1 / square, mass, mass.cumsum(), above, slope])
        self.threads, self.first = threads, nodes[0]

    cdef scale_grid grid(self, double slab):
        return scale_grid(MAX_NODES, self.first, self.spacing, slab, &self.table[0, 0],
                          &self.table[1, 0], &self.table[2, 0], &self.table[3, 0],
                          &self.table[4, 0])

    cdef summarise(self, summary fill, int rows, const double[::1] mean,
                   const double[::1] variance, const double[::1] log_scale, double slab,
                   double tail):
        cdef int64_t count = mean.shape[0]
        require(variance.shape[0] == log_scale.shape[0] == count)
        result = np.empty((rows, count))
        if count == 0:
            return result
        cdef double[:, ::1] out = result
        cdef scale_grid grid = self.grid(slab)
        cdef tilted_job job = tilted_job(
            &grid, count, &mean[0], &variance[0], &log_scale[0], rows == TILTED_ALL, tail,
            &out[0, 0],
        )
        with nogil:
            fill(&self.threads.crew, &job)
        self.threads.check()
        return result

    def tilt(self, mean, variance, log_scale, double slab, bint complete=False):
        """The rows of tilted.h."""
        rows = <int>TILTED_ALL if complete else <int>TILTED_BASIC
        return self.summarise(tilted_moments, rows, mean, variance, log_scale, slab, 0)

    def limits(self, mean, variance, log_scale, double slab, double tail):
        """Rows: the points that leave the probability `tail` below and above them."""
        return self.summarise(tilted_limits, 2, mean, variance, log_scale, slab, tail)

    def update_in_turn(self, double[::1, :] H, double[:, ::1] sites, double slab, int64_t passes,
                       double mean_step, double variance_step):
        """Overwrites H and the rows g, r and d of [g, r, d, log scale, shrink, capped spread]."""
        cdef int64_t count = sites.shape[1]
        require(sites.shape[0] == 6 and 0 < H.shape[0] == H.shape[1] == count <= MAX_SEQUENTIAL)
        cdef scale_grid grid = self.grid(slab)
        cdef sequential_job job = sequential_job(
            &grid, count, passes, mean_step, variance_step, &sites[3, 0], &sites[4, 0],
            &sites[5, 0], &H[0, 0], &sites[0, 0], &sites[1, 0], &sites[2, 0],
        )
        with nogil:
            update_in_turn(&self.threads.crew, &job)
        self.threads.check()
