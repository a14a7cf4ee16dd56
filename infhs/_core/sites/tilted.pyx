"""The regularised horseshoe times normal cavities, as expectation propagation needs it."""

from libc.stdint cimport int64_t

from infhs._core.runtime.team cimport Team, require, team

from collections import namedtuple

import numpy as np


cdef extern from "sites/tilted.h" nogil:
    enum:
        TILTED_BASIC, TILTED_ALL, MAX_NODES, MAX_OTHERS

    ctypedef struct scale_grid:
        int64_t count
        double first
        double spacing
        double slab
        const double *inverse_square
        const double *mass
        const double *mass_below
        const double *mass_above
        const double *mass_gradient
        const double *lumped_inverse_square
        const double *lumped_gradient
        double highest_lump

    ctypedef struct tilted_job:
        const scale_grid *grid
        int64_t count
        const double *mean
        const double *variance
        const double *log_scale
        int complete
        double tail
        const double *ridge
        double *out
        double weight
        int64_t other_count
        const double *others

    void tilted_moments(team *, const tilted_job *)
    void tilted_limits(team *, const tilted_job *)

cdef extern from "sites/sequential.h" nogil:
    enum:
        MAX_SEQUENTIAL

    ctypedef struct sequential_job:
        const scale_grid *grid
        int64_t count
        int64_t passes
        double mean_damping
        double variance_damping
        const double *log_scale
        const double *relative_mean
        const double *relative_variance
        double *H
        double *g
        double *r
        double *d

    ctypedef struct left_out_job:
        sequential_job sites
        int64_t samples
        const double *solved
        const double *unexplained
        const double *dual
        double *change

    void update_sequentially(team *, const sequential_job *)
    void refit_left_out(team *, const left_out_job *)

cdef extern from "sites/matching.h" nogil:
    enum:
        MATCH_ROWS, TOTALS

    ctypedef struct matching_job:
        const scale_grid *grid
        int64_t count
        const double *precision
        const double *score
        const double *shrinkage
        const double *r
        const double *d
        const double *ridge
        const double *log_scale
        const double *multiplicity
        double *out
        double *totals

    void match_sites(team *, const matching_job *)
    void update_in_parallel(team *, int64_t, const double *, double, double *, double *)

# In the order of tilted.h, which defines them.
Tilted = namedtuple(
    "Tilted",
    "relative_mean relative_variance capped_variance gradient curvature slab_gradient log_norm "
    "inclusion",
    defaults=(None, None),
)
# In the order of matching.h. `rows` holds all that are before it.
Matched = namedtuple(
    "Matched",
    "cavity_mean cavity_variance relative_variance relative_mean capped_variance mean_gap gradient "
    "information curvature rows",
)
Totals = namedtuple(
    "Totals",
    "ridge_squares ridge_dof sparse_dof capped slab_gradient slab_size fixed_point_residual",
)

ctypedef void (*summary)(team *, const tilted_job *) noexcept nogil


cdef class Horseshoe:
    """Half-t local scales with `df` degrees of freedom, on a grid in log lambda."""

    cdef Team threads
    cdef const double[:, ::1] table
    cdef double first, spacing, highest_lump

    def __init__(self, Team threads not None, double df):
        # The trapezoid rule errs by about exp(-pi^2 / (2 * spacing)), and more in a light tail.
        self.spacing = 0.4 if df <= 1 else 0.3
        nodes = self.spacing * (np.arange(MAX_NODES) - MAX_NODES // 2)
        square = np.exp(2 * nodes)
        # The floor keeps the sums positive under a light tail.
        mass = np.exp(np.maximum(nodes - (df + 1) / 2 * np.log1p(square / df), -300))
        mass /= mass.sum()
        above = np.flip(np.flip(mass).cumsum())
        gradient = (df + 1) * square / (df + square) - 1
        terms = [mass, mass * square, mass * square * gradient]
        below, moment, with_gradient = np.cumsum(terms, axis=1)
        self.table = np.array(
            [1 / square, mass, below, above, gradient, below / moment, with_gradient / moment]
        )
        # Under a light tail, the terms in lambda^4 come from below the transition too.
        self.highest_lump = np.inf if df <= 1 else -4
        self.threads, self.first = threads, nodes[0]

    cdef scale_grid grid(self, double slab):
        return scale_grid(MAX_NODES, self.first, self.spacing, slab, &self.table[0, 0],
                          &self.table[1, 0], &self.table[2, 0], &self.table[3, 0],
                          &self.table[4, 0], &self.table[5, 0], &self.table[6, 0],
                          self.highest_lump)

    cdef summarise(self, summary fill, int rows, const double[::1] mean,
                   const double[::1] variance, const double[::1] log_scale, double slab,
                   double tail=0, const double[::1] ridge=None, double weight=1,
                   const double[:, :, ::1] others=None):
        cdef int64_t count = mean.shape[0]
        require(variance.shape[0] == log_scale.shape[0] == count)
        result = np.empty((rows, count))
        if count == 0:
            return result
        cdef double[:, ::1] out = result
        cdef scale_grid grid = self.grid(slab)
        cdef tilted_job job = tilted_job(
            &grid, count, &mean[0], &variance[0], &log_scale[0], rows == TILTED_ALL, tail,
            NULL, &out[0, 0], weight, 0, NULL,
        )
        if others is not None:
            require(others.shape[0] == 3 and others.shape[2] == count)
            require(0 < others.shape[1] <= MAX_OTHERS)
            job.other_count, job.others = others.shape[1], &others[0, 0, 0]
        if ridge is not None:
            require(ridge.shape[0] == count)
            job.ridge = &ridge[0]
        with nogil:
            fill(&self.threads.state, &job)
        self.threads.check()
        return result

    def tilt(self, mean, variance, log_scale, double slab, bint complete=False):
        rows = <int>TILTED_ALL if complete else <int>TILTED_BASIC
        found = self.summarise(tilted_moments, rows, mean, variance, log_scale, slab)
        return Tilted(*found)

    def limits(self, mean, variance, log_scale, double slab, double tail, ridge=None,
               double weight=1, others=None):
        """Rows: the points that leave the probability `tail` below and above them."""
        others = None if others is None else np.ascontiguousarray(others)
        return self.summarise(
            tilted_limits, 2, mean, variance, log_scale, slab, tail, ridge, weight, others
        )

    def match(self, const double[::1] precision, const double[::1] score,
              const double[::1] shrinkage, const double[::1] r, const double[::1] d,
              const double[::1] ridge, const double[::1] log_scale, double slab,
              const double[::1] multiplicity=None):
        """`Matched` and `Totals`, for as many leading features as have a log scale."""
        cdef int64_t count = log_scale.shape[0]
        require(count <= min(precision.shape[0], score.shape[0], shrinkage.shape[0]))
        require(count <= min(r.shape[0], d.shape[0], ridge.shape[0]))
        rows = np.empty((MATCH_ROWS, count))
        cdef double[:, ::1] out = rows
        cdef double totals[TOTALS]
        cdef scale_grid grid = self.grid(slab)
        cdef matching_job job = matching_job(
            &grid, count, &precision[0], &score[0], &shrinkage[0], &r[0], &d[0], &ridge[0],
            &log_scale[0], NULL, &out[0, 0], &totals[0],
        )
        if multiplicity is not None:
            require(multiplicity.shape[0] == count)
            job.multiplicity = &multiplicity[0]
        with nogil:
            match_sites(&self.threads.state, &job)
        self.threads.check()
        return Matched(*rows, rows), Totals(*[totals[k] for k in range(TOTALS)])

    def update_in_parallel(self, matched, double damping, double[::1] r, double[::1] d):
        """Overwrites the leading sites N(r, d)."""
        cdef const double[:, ::1] rows = matched.rows
        cdef int64_t count = rows.shape[1]
        require(rows.shape[0] == MATCH_ROWS and count <= min(r.shape[0], d.shape[0]))
        with nogil:
            update_in_parallel(&self.threads.state, count, &rows[0, 0], damping, &r[0], &d[0])
        self.threads.check()

    def update_sequentially(self, double[::1, :] H, double[::1] g, double[::1] r, double[::1] d,
                            const double[::1] log_scale, const double[::1] relative_mean,
                            const double[::1] capped_variance, double slab, int64_t passes,
                            double mean_damping, double variance_damping):
        """Overwrites g and the sites N(r, d), as sequential.h describes."""
        cdef int64_t count = g.shape[0]
        require(0 < H.shape[0] == H.shape[1] == r.shape[0] == d.shape[0] == count)
        require(log_scale.shape[0] == relative_mean.shape[0] == capped_variance.shape[0] == count)
        require(count <= MAX_SEQUENTIAL)
        cdef scale_grid grid = self.grid(slab)
        cdef sequential_job job = sequential_job(
            &grid, count, passes, mean_damping, variance_damping, &log_scale[0],
            &relative_mean[0], &capped_variance[0], &H[0, 0], &g[0], &r[0], &d[0],
        )
        with nogil:
            update_sequentially(&self.threads.state, &job)
        self.threads.check()

    def refit_left_out(self, double[::1, :] H, double[::1] g, double[::1] r, double[::1] d,
                       const double[::1] log_scale, double slab, int64_t passes,
                       double mean_damping, double variance_damping, const double[:, ::1] solved,
                       const double[:, ::1] unexplained, const double[::1] dual):
        """The change in each sample's held-out mean, as sequential.h describes."""
        cdef int64_t count = g.shape[0], samples = dual.shape[0]
        require(0 < H.shape[0] == H.shape[1] == r.shape[0] == d.shape[0] == count <= MAX_SEQUENTIAL)
        require(log_scale.shape[0] == solved.shape[1] == unexplained.shape[1] == count)
        require(solved.shape[0] == unexplained.shape[0] == samples)
        result = np.empty(samples)
        cdef double[::1] change = result
        cdef scale_grid grid = self.grid(slab)
        cdef left_out_job job
        job.sites = sequential_job(
            &grid, count, passes, mean_damping, variance_damping, &log_scale[0], NULL, NULL,
            &H[0, 0], &g[0], &r[0], &d[0],
        )
        job.samples, job.change = samples, &change[0]
        job.solved, job.unexplained, job.dual = &solved[0, 0], &unexplained[0, 0], &dual[0]
        with nogil:
            refit_left_out(&self.threads.state, &job)
        self.threads.check()
        return result
