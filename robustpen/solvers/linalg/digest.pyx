"""A digest of an array that depends on where each value stands, at about the speed of memory.

Each block is summed as in NH (Black, Halevi, Krawczyk, Krovetz and Rogaway, 1999, "UMAC: fast and
secure message authentication"), which misses a given change for at most one choice of keys in
2^32. The blocks' sums are chained, so their order counts too. The keys are fixed: this finds
accidents, not forgeries.
"""

from libc.stdint cimport uint64_t
from libc.string cimport memcpy

import hashlib

import numpy as np

from robustpen.solvers.linalg.kernels import instruction_set


cdef extern from "linalg/digest.h" nogil:
    uint64_t plain_keyed_sum(size_t pairs, const char* words, const char* keys)
    uint64_t vector_keyed_sum(size_t pairs, const char* words, const char* keys)


cdef enum:
    # The keys of one block stay in the first-level cache while the data stream past.
    BLOCK_BYTES = 4096

cdef bint vector = instruction_set() != "plain"
# Keys have the width and byte order of the items, so the machine's byte order does not matter.
cdef bytes key_bytes = hashlib.shake_128(b"robustpen").digest(BLOCK_BYTES)
cdef dict keys_by_width = {
    width: np.frombuffer(key_bytes, f"<u{width}").astype(f"=u{width}").tobytes() for width in (4, 8)
}


def digest(array):
    """Return 64 bits that stand for the 4- or 8-byte items of ``array``, in their order in memory.

    A contiguous array is not copied.
    """
    cdef const unsigned char[::1] data = array.ravel(order="K").view(np.uint8)
    cdef bytes keys = keys_by_width[array.itemsize]
    cdef const char* first_key = keys
    cdef size_t size = data.shape[0], start = 0, length
    cdef uint64_t state = size
    with nogil:
        while start < size:
            length = min(size - start, <size_t>BLOCK_BYTES)
            state = scrambled(state + block_sum(length, <const char*>&data[start], first_key))
            start += length
    return state


cdef uint64_t block_sum(size_t length, const char* words, const char* keys) noexcept nogil:
    cdef size_t pairs = length // 8
    cdef uint64_t total = 0, padded = 0
    if length % 8:
        memcpy(&padded, words + 8 * pairs, length % 8)
        total = plain_keyed_sum(1, <const char*>&padded, keys + 8 * pairs)
    if vector:
        return total + vector_keyed_sum(pairs, words, keys)
    return total + plain_keyed_sum(pairs, words, keys)


cdef inline uint64_t scrambled(uint64_t x) noexcept nogil:
    """SplitMix64's last step. It is one to one, so a difference is never lost in it."""
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL
    return x ^ (x >> 31)
