"""Each vector loop against NumPy, at every length of remainder."""

import ctypes
import os
import re
from pathlib import Path

import numpy as np
import pytest

from robustpen.solvers.linalg import kernels

HEADER = Path(__file__).parents[2] / "robustpen/solvers/linalg/simd.h"
TYPES = {"void": None, "int": ctypes.c_int, "double": ctypes.c_double}
TYPES["ptrdiff_t"] = ctypes.c_ssize_t
LENGTHS = [*range(1, 35), 63, 64, 100]


class Pair(ctypes.Structure):
    _fields_ = (("first", ctypes.c_double), ("second", ctypes.c_double))


TYPES["Pair"] = Pair


@pytest.fixture(scope="module")
def call():
    """Call a function of the compiled table by name, with arrays for pointers."""
    api, capsule = ctypes.pythonapi, kernels.__pyx_capi__["vec"]
    open_capsule = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    address = open_capsule(("PyCapsule_GetPointer", api))(capsule, name_of(capsule))
    table, functions = ctypes.cast(address, ctypes.POINTER(ctypes.c_void_p)), {}
    fields = re.findall(r"\n    (\w+) \(\*(\w+)\)\(([^)]*)\)", HEADER.read_text())
    for place, (result, name, arguments) in enumerate(fields, 1):
        types = [TYPES.get(each.strip(), ctypes.c_void_p) for each in arguments.split(",")]
        functions[name] = ctypes.CFUNCTYPE(TYPES[result], *types)(table[place])
    return lambda name, *values: functions[name](
        *(each.ctypes.data if isinstance(each, np.ndarray) else each for each in values)
    )


def pointers(rows):
    return np.array([row.ctypes.data for row in rows], np.uintp)


def close(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=1e-13, atol=1e-13)


def test_the_width_of_the_vectors_can_be_capped():
    allowed = {"0": {"plain"}, "256": {"plain", "avx2"}}
    expected = allowed.get(os.environ.get("ROBUSTPEN_SIMD"), {"plain", "avx2", "avx512"})
    assert kernels.instruction_set() in expected


def test_loops_over_one_vector_stop_at_its_end(call):
    for n in LENGTHS:
        X, Y, W = np.random.default_rng(n).uniform(1, 2, (3, n + 8))
        x, y, w, out = X[:n], Y[:n], W[:n], np.empty(3)
        w /= w.sum()
        close(call("dot", n, x, y), x @ y)
        close(call("variance", n, x, w, 0.3, 2.0), w @ (2 * (x - 0.3)) ** 2)
        close(call("max_change", n, x, y, w), np.max(np.abs(x - y) * w))
        assert call("minimum", n, x) == x.min()
        call("extent", n, x, w, out)
        close(out, [x.min(), x.max(), w @ x])
        a, b = X.copy(), Y.copy()
        call("axpy", n, 0.5, x, b)
        close(call("axpy_square", n, 0.25, x, b), np.sum((y + 0.75 * x) ** 2))
        call("standardise", n, a, w, 0.3, 2.0)
        close([a, b], [np.r_[2 * (x - 0.3) * w, X[n:]], np.r_[y + 0.75 * x, Y[n:]]])
        call("multiply", n, x, y, a)
        close(a, np.r_[x * y, X[n:]])
        a, b, turned = X.copy(), Y.copy(), (x - 0.6 * y) / 0.8
        call("rotate", n, 0.8, 0.6, -1.0, a, b)
        close([a, b], [np.r_[turned, X[n:]], np.r_[0.8 * y - 0.6 * turned, Y[n:]]])


def test_selections_list_exactly_the_entries_that_pass(call):
    for n in LENGTHS:
        x, y = np.random.default_rng(n).integers(-2, 3, (2, n)).astype(float)
        x[n // 2], marks = np.nan, np.empty(n)
        call("mark_equal", n, x, y, marks)
        np.testing.assert_array_equal(marks, x == y)
        for name, arguments, passes in [
            ("select_above", (x, y, 2.0, 1.0), np.abs(x) >= 2 * y - 1),
            ("select_below", (x, 0.0), x <= 0),
            ("select_unequal", (x, y), x != y),
        ]:
            out = np.full(n + 16, -1, np.intc)
            count = call(name, n, *arguments, out)
            np.testing.assert_array_equal(out[:count], np.flatnonzero(passes))
            assert (out[count:] == -1).all()


def test_huber_terms_list_the_rows_that_changed_sides(call):
    for n in LENGTHS:
        r, h = np.random.default_rng(n).integers([[-9], [0]], [[10], [2]], (2, n)).astype(float)
        hi, (u, inside), sums = np.full(n, 2.0), np.empty((2, n)), np.zeros(3)
        changed = np.empty(n + 16, np.intc)
        count = call("huber_terms", n, r, hi, 3.0, h, u, inside, sums, changed)
        close([u, inside], [r.clip(-2, 2), abs(r) <= 2])
        close(sums, [u @ r, u @ r.clip(-6, 6), u @ u])
        np.testing.assert_array_equal(changed[:count], np.flatnonzero(inside != h))


@pytest.mark.parametrize(("m", "count"), [(1, 1), (4, 2), (7, 4), (9, 5), (13, 9), (21, 17)])
def test_products_of_columns_and_points(call, m, count):
    for n in LENGTHS:
        rng, ld = np.random.default_rng(n), n + 3
        X, U = rng.normal(size=(m, ld)), rng.normal(size=(count + 2, ld))
        B, columns, out = rng.normal(size=(count, m)), pointers(X), np.ones((count, m))
        call("cross", n, m, X, ld, count, U, ld, out)
        close(out, 1 + U[:count, :n] @ X[:, :n].T)
        call("add_products", n, m, columns, count, U, ld, out)
        close(out, 1 + 2 * U[:count, :n] @ X[:, :n].T)
        call("dots", n, m, columns, U, out)
        close(out[0], X[:, :n] @ U[0, :n])
        expected = U.copy()
        expected[:count, :n] -= B @ X[:, :n]
        expected[-1, :n] += B[0] @ X[:, :n]
        call("subtract_fits", n, m, columns, count, B, U, ld)
        call("combine", n, m, columns, B, U[-1])
        close(U, expected)


@pytest.mark.parametrize("n", [1, 13, 32, 59, 100])
def test_the_sketch_is_exact_in_integers(call, n):
    X, ld = np.random.default_rng(n).normal(size=(15, n)), -(-n // 32) * 32
    sketch, out = np.zeros((15, ld), np.short), np.empty(15)
    for x, row in zip(X, sketch, strict=True):
        call("quantise", n, x, 1000.0, row)
    np.testing.assert_array_equal(sketch[:, :n], np.rint(1000 * X))
    products, which = sketch @ sketch[0].astype(float), np.arange(14, 0, -1, dtype=np.intc)
    call("sketch_dots", ld, 15, sketch, None, sketch, 0.5, out)
    np.testing.assert_array_equal(out, products / 2)
    call("sketch_dots", ld, 14, sketch, which, sketch, 0.5, out)
    np.testing.assert_array_equal(out[:14], products[which] / 2)


def test_the_fused_loops_of_coordinate_descent(call):
    for n in LENGTHS:
        z, r, v = np.random.default_rng(n).normal(size=(3, n))
        hi, lo = np.ones(n), np.full(n, -0.5)
        u, after = r.clip(lo, hi), np.zeros((2, n + 1))
        moved = r - 0.3 * z
        score = moved.clip(lo, hi)
        change = score - u
        sums = [
            call("huber_column", n, z, r, u),
            call("huber_move", n, 0.3, z, r, u, lo, hi, *after),
            call("weighted_column", n, z, v, u),
        ]
        excess = change @ (moved - score + change / 2)
        wanted = [[z @ u, (u == r) @ z**2], [change @ z, excess], [z @ u, v @ z**2]]
        close([[each.first, each.second] for each in sums], wanted)
        close(after, [[*moved, 0], [*score, 0]])
        call("weighted_move", n, 0.3, z, v, *after)
        close(after, [[*moved - 0.3 * z, 0], [*score - 0.3 * v * z, 0]])
