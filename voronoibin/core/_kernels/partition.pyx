"""Pixels on a neighbour graph, their labels, and the running sums of every bin."""

from cpython.exc cimport PyErr_CheckSignals
from libc.limits cimport INT_MAX
from libc.string cimport memset

from .correlation cimport Bounds, enclose, no_box, pair_share

import numpy as np

BIN = np.dtype(
    [(name, "f8") for name in "signal variance shared common x y z moment area ratio".split()]
    + [(name, "i4") for name in "n count anchor stamp".split()]
)


cdef double call_sn_func(void* owner, int n) noexcept with gil:
    cdef Partition self = <Partition>owner
    if self.error is None:
        try:
            return self.sn_func(self.members[:n])
        except BaseException as error:  # kept for poll, since the loops cannot unwind here
            self.error = error
    return 0


cdef int poll(void* owner) except -1 with gil:
    if (<Partition>owner).error is not None:
        raise (<Partition>owner).error
    return PyErr_CheckSignals()


cdef inline bint unlisted(const int* four, int b) noexcept nogil:
    return (b != four[0]) & (b != four[1]) & (b != four[2]) & (b != four[3])


cdef inline void tally_bands(State* s, int b, int p) noexcept nogil:
    cdef BandSums* row = band_row(s, b)
    cdef double before
    cdef int k
    for k in range(s.n_bands):
        before = row[k].shared
        row[k] = band_after(s, row[k], k, b, p, 1)
        row[k].shared = (row[k].shared + before) / 2  # each pair is met from both of its ends


cdef class Partition:
    """A binning under construction. Every pixel starts free; partition.pxd has the invariants.

    The first four arguments are those of a Mesh, of at least one node. A bin is short if its S/N
    is under floor times the target. count is the number of pixels at each node, and law the
    factor on a bin's noise by its count, with the last entry for all larger bins. common is
    each node's part in an error that all share, which adds up linearly.
    """

    def __init__(
        self, const float[:, ::1] pixels, int dimensions, const int[::1] first,
        const int[::1] neighbour, const double[::1] signal, const double[::1] variance,
        double target, *, double floor, const int[::1] count=None, const double[::1] law=None,
        Correlation correlation=None, const double[::1] common=None, sn_func=None,
    ):
        cdef State* s = &self.s
        s.n_pixels = pixels.shape[0]
        self.labels = np.full(s.n_pixels, FREE, np.intc)
        self.members = np.empty(s.n_pixels + 1, np.intc)
        cdef int[::1] label = self.labels, members = self.members
        cdef int[::1] seen = np.zeros(s.n_pixels, np.intc)
        cdef unsigned char[::1] edge = np.ones(s.n_pixels, np.uint8)
        self.arrays = (pixels, first, neighbour, signal, variance, count, law, common, seen, edge)
        self.correlation, self.sn_func = correlation, sn_func
        s.dimensions, s.target, s.floor = dimensions, target, floor
        s.pixel = <const Pixel*>&pixels[0, 0]
        s.first, s.neighbour = &first[0], &neighbour[0] if neighbour.shape[0] else NULL
        s.signal, s.variance = &signal[0], &variance[0]
        s.label, s.members, s.seen, s.edge = &label[0], &members[0], &seen[0], &edge[0]
        s.owner, s.poll = <void*>self, poll
        if count is not None:
            s.count = &count[0]
        if law is not None:
            s.law, s.law_size = &law[0], law.shape[0]
        if correlation is not None:
            s.pairs = &correlation.pairs
        if common is not None:
            s.common = &common[0]
        if sn_func is not None:
            s.custom = call_sn_func
        self.bins, self.cells = np.zeros(0, BIN), np.zeros((0, 4), np.float32)
        self.band_sums, self.boxes = np.zeros((0, 4)), np.zeros((0, 4), np.longlong)
        s.min_pixels, s.max_pixels, s.band_cliff, s.size_cliff = 1, INT_MAX, 1, 1

    def add_needs(
        self, const double[:, :, ::1] terms, bands, int min_pixels, int max_pixels
    ):
        """Make a new partition composite.

        terms holds the signal, variance and common error, as (nodes, bands, 3), and each of the
        bands is (need, law, correlation).
        """
        cdef State* s = &self.s
        cdef unsigned char[::1] raw = np.zeros(len(bands) * sizeof(Band) + 1, np.uint8)
        cdef const double[::1] law
        cdef Correlation correlation
        cdef int k
        self.bands = (terms, bands, raw)
        s.composite, s.n_bands, s.band = True, len(bands), <Band*>&raw[0]
        s.min_pixels, s.max_pixels = min_pixels, max_pixels
        for k in range(s.n_bands):
            s.band_terms = <const BandTerms*>&terms[0, 0, 0]
            s.band[k].need, law, correlation = bands[k]
            if law is not None:
                s.band[k].law, s.band[k].law_size = &law[0], law.shape[0]
            if correlation is not None:
                s.band[k].pairs = &correlation.pairs

    @property
    def composite(self):
        """Whether there are bands or limits of size."""
        return self.s.composite

    @property
    def rules(self):
        """band_cliff, size_cliff and full_size, as in State. Setting them measures every bin."""
        return self.s.band_cliff, self.s.size_cliff, self.s.full_size

    @rules.setter
    def rules(self, rules):
        cdef int b
        self.s.band_cliff, self.s.size_cliff, self.s.full_size = rules
        for b in range(self.s.n_bins if self.s.composite else 0):
            measure(&self.s, b)
        self.s.poll(self.s.owner)

    @property
    def n_bins(self):
        """Bin numbers in use, those of emptied bins included."""
        return self.s.n_bins

    @property
    def floor(self):
        """The fraction of the target under which a bin is short."""
        return self.s.floor

    @property
    def custom(self):
        """Whether the S/N comes from the user's function."""
        return self.sn_func is not None

    @property
    def sums(self):
        """The running sums of each bin, as a record array."""
        return self.bins[: self.s.n_bins]

    cdef int reserve(self, int capacity) except -1:
        """Make room for this many bins."""
        if capacity <= self.s.capacity:
            return 0
        bins, cells = np.zeros(capacity, BIN), np.zeros((capacity, 4), np.float32)
        bins[: self.s.n_bins] = self.bins[: self.s.n_bins]
        cells[: self.s.n_bins] = self.cells[: self.s.n_bins]
        rows = self.s.n_bins * self.s.n_bands
        band_sums = np.zeros((capacity * self.s.n_bands + 1, 4))
        band_sums[:rows] = self.band_sums[:rows]
        self.bins, self.cells, self.band_sums = bins, cells, band_sums
        cdef double[:, ::1] sums = band_sums
        self.s.band_sums = <BandSums*>&sums[0, 0]
        cdef long long[:, ::1] boxes
        if self.s.pairs:
            self.boxes = np.pad(self.boxes, [(0, capacity - len(self.boxes)), (0, 0)])
            boxes = self.boxes
            self.s.box = <Bounds*>&boxes[0, 0]
        cdef unsigned char[::1] raw = bins.view(np.uint8)
        cdef float[:, ::1] cell = cells
        self.s.bin, self.s.cell, self.s.capacity = <Bin*>&raw[0], <Cell*>&cell[0, 0], capacity
        return 0

    def tally(self, *, bint keep_shared=False):
        """Number the bins in the order of their first pixels, and sum them afresh.

        keep_shared carries over each bin's sum over pairs, which is slow to make. It is for bins
        that have changed since the last tally only by move(), or by being freed whole.
        """
        cdef State* s = &self.s
        cdef int[::1] number = np.full(self.labels.max() + 2, -1, np.intc)
        cdef int b, k, p, foreign, n = 0
        cdef Bin* t
        cdef const Pixel* q
        with nogil:
            for p in range(s.n_pixels):
                b = s.label[p]
                if b != FREE:
                    if number[b] < 0:
                        number[b] = n
                        n += 1
                    s.label[p] = number[b]
        cdef double[::1] shared = np.zeros(n)
        for b in range(min(s.n_bins, number.shape[0]) if keep_shared else 0):
            if number[b] >= 0:
                shared[number[b]] = s.bin[b].shared
        s.n_bins = 0
        self.reserve(n + n // 16 + 64)
        s.n_bins = n
        self.band_sums[:] = 0
        with nogil:
            memset(s.bin, 0, s.capacity * sizeof(Bin))
            for b in range(n if s.pairs else 0):
                s.box[b] = no_box()
            for p in range(s.n_pixels):
                b = s.label[p]
                if b == FREE:
                    s.edge[p] = 0
                    continue
                foreign = 0
                for k in range(s.first[p], s.first[p + 1]):
                    foreign |= s.label[s.neighbour[k]] ^ b
                s.edge[p] = foreign != 0
                t, q = &s.bin[b], &s.pixel[p]
                t.n += 1
                t.count += pixel_count(s, p)
                t.anchor = p
                t.signal += s.signal[p]
                t.variance += s.variance[p]
                t.common += common_error(s, p)
                t.area += q.area
                t.x += q.x
                t.y += q.y
                t.z += q.z
                t.moment += <double>q.x * q.x + <double>q.y * q.y + <double>q.z * q.z
                tally_bands(s, b, p)
                if s.pairs:
                    enclose(s.pairs, &s.box[b], p)
            for p in range(s.n_pixels if s.pairs and not keep_shared else 0):
                b = s.label[p]
                if b != FREE:
                    shared[b] += pair_share(s.pairs, s.label, p, s.box[b])
                    if p & POLL_PIXELS == 0:
                        s.poll(s.owner)
            for b in range(n):
                t = &s.bin[b]
                t.shared = shared[b]
                t.x /= t.n
                t.y /= t.n
                t.z /= t.n
                t.moment -= t.n * (t.x * t.x + t.y * t.y + t.z * t.z)
                measure(s, b)
                s.cell[b].weight = NO_CELL
        s.poll(s.owner)

    def adjacent(self):
        """The pairs of bins that touch, as rows (a, b) with a < b. A few may be repeated."""
        cdef State* s = &self.s
        # The last four partners of each bin filter out nearly all the repeats.
        cdef int[:, ::1] recent = np.full((s.n_bins + 1, 4), -1, np.intc)
        cdef int[:, ::1] out
        cdef int* last
        cdef int batch[BATCH + LOOK_AHEAD + 1]
        cdef int a, b, i, k, p, n, block, room = 4 * s.n_bins + 16
        while True:
            result = np.empty((room, 2), np.intc)
            out = result
            recent[:, :] = -1
            n = 0
            with nogil:
                for block in range((s.n_pixels - 1) // BATCH + 1):
                    for i in range(edge_batch(s, block * BATCH, batch)):
                        p = batch[i]
                        a = s.label[p]
                        if a == FREE:
                            continue
                        last = &recent[a, 0]
                        for k in range(s.first[p], s.first[p + 1]):
                            b = s.label[s.neighbour[k]]
                            if (b > a) & unlisted(last, b):
                                last[3], last[2], last[1], last[0] = last[2], last[1], last[0], b
                                if n < room:
                                    out[n, 0], out[n, 1] = a, b
                                n += 1
            if n <= room:
                return result[:n]
            room = n
