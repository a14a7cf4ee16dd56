"""Random streams, and the samplers that draw from them."""

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport int64_t, uintptr_t
from numpy.random cimport bitgen_t

from infhs._core.runtime.team cimport Team, require, team

import numpy as np


cdef extern from "samplers/draws.h" nogil:
    ctypedef struct draw_job:
        bitgen_t **streams
        int64_t stream_count
        int64_t count
        double shape
        const double *a
        const double *b
        const double *c
        double *out
        int64_t *proposals
        int paper_only

    void draw_normals(team *, const draw_job *)
    void draw_gammas(team *, const draw_job *)
    void draw_root_tilted_gammas(team *, const draw_job *)
    void draw_normal_excesses(team *, const draw_job *)
    void draw_g3ps(team *, const draw_job *)
    void draw_local_scales(team *, const draw_job *)

cdef extern from "samplers/latents.h" nogil:
    void redraw_latents(bitgen_t *, int64_t, const double *, const double *, double *, double *)

ctypedef void (*sampler)(team *, const draw_job *) noexcept nogil

cdef enum:
    DRAWS_PER_STREAM = 256
    MAX_STREAMS = 256


cdef class Streams:
    """Enough generators, seeded from `rng`, to share arrays of about `size` draws."""

    cdef Team threads
    cdef list generators
    cdef uintptr_t[::1] addresses
    cdef int64_t[::1] counts

    def __init__(self, rng, int64_t size, Team threads not None):
        count = min(1 + size // DRAWS_PER_STREAM, MAX_STREAMS)
        seeds = np.random.SeedSequence(rng.integers(2**32, size=4)).spawn(count)
        self.threads = threads
        self.generators = [np.random.SFC64(seed) for seed in seeds]
        self.addresses = np.array(
            [<uintptr_t>PyCapsule_GetPointer(g.capsule, "BitGenerator") for g in self.generators],
            dtype=np.uintp,
        )
        self.counts = np.zeros(count, dtype=np.int64)

    @property
    def proposals(self):
        """How many proposals all the local scales so far have taken."""
        return int(np.sum(self.counts))

    cdef draw(self, sampler fill, int64_t count, double shape, const double[::1] a,
              const double[::1] b, const double[::1] c, bint paper_only):
        result = np.empty(count)
        if count == 0:
            return result
        cdef double[::1] out = result
        cdef draw_job job = draw_job(
            <bitgen_t **>&self.addresses[0], self.addresses.shape[0], count, shape,
            NULL, NULL, NULL, &out[0], &self.counts[0], paper_only,
        )
        if a is not None:
            job.a = &a[0]
        if b is not None:
            require(b.shape[0] == c.shape[0] == count)
            job.b, job.c = &b[0], &c[0]
        with nogil:
            fill(&self.threads.state, &job)
        self.threads.check()
        return result

    def normal(self, int64_t count):
        return self.draw(draw_normals, count, 0, None, None, None, False)

    def gamma(self, double shape, int64_t count):
        require(0 < shape < 1e300)
        return self.draw(draw_gammas, count, shape, None, None, None, False)

    def root_tilted_gamma(self, double shape, floor):
        """From x^(shape - 1) sqrt(x + floor) exp(-x)."""
        require(0 < shape < 1e300)
        return self.draw(draw_root_tilted_gammas, len(floor), shape, floor, None, None, False)

    def normal_excess(self, lower):
        """x - lower for a standard normal x above lower."""
        return self.draw(draw_normal_excesses, len(lower), 0, lower, None, None, False)

    def g3p(self, order, alpha, beta):
        """From x^order exp(-alpha^2 x^2 + beta x)."""
        return self.draw(draw_g3ps, len(order), 0, order, alpha, beta, False)

    def local_scale(self, a, b, c, bint paper_only=False):
        """From exp(-a/x^2 - b x^2 + c x) / x."""
        return self.draw(draw_local_scales, len(a), 0, a, b, c, paper_only)

    def latents(self, const double[::1, :] whitener, const double[::1] sign, w, white):
        """One pass over w ~ N(0, K) with the given signs. Takes and returns w and whitener @ w."""
        w, white = np.array(w), np.array(white)
        cdef double[::1] w_view = w, white_view = white
        cdef int64_t count = sign.shape[0]
        require(whitener.shape[0] == whitener.shape[1] == len(w) == len(white) == count > 0)
        with nogil:
            redraw_latents(<bitgen_t *>self.addresses[0], count, &whitener[0, 0], &sign[0],
                           &w_view[0], &white_view[0])
        return w, white
