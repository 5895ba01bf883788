"""Householder reduction of a Hermitian matrix that fits in the cache, with LAPACK's conventions.

It takes half the time of OpenBLAS's zhetrd at these sizes, because the real and imaginary parts lie
apart, so that they vectorise, and one sweep both applies a reflection and multiplies by the next.
"""

import numpy as np

from shallowtomo._arrays import Complexes, Reals
from shallowtomo._jit import summing_kernel

# Sweeps start at a multiple of this, so that no loop has a scalar tail.
_STRIDE = 32
_NEGLIGIBLE = 1e-280


@summing_kernel
def _sweep(parts: Reals, vectors: Reals, first: int, stop: int, products: Complexes) -> None:
    """Take V W† + W V† from these rows, and multiply their conjugates by U."""
    start, d = np.uint64(max(first - 1, 0) // _STRIDE * _STRIDE), np.uint64(len(parts))
    for i in range(first, stop):
        pr, pi, qr, qi = vectors[0, i], vectors[1, i], vectors[2, i], vectors[3, i]
        total_re = total_im = 0.0
        for j in range(start, d):
            vr, vi, wr, wi = vectors[0, j], vectors[1, j], vectors[2, j], vectors[3, j]
            re = parts[i, 0, j] - vr * qr - vi * qi - wr * pr - wi * pi
            im = parts[i, 1, j] - vi * qr + vr * qi - wi * pr + wr * pi
            parts[i, 0, j], parts[i, 1, j] = re, im
            total_re += re * vectors[4, j] + im * vectors[5, j]
            total_im += re * vectors[5, j] - im * vectors[4, j]
        products[i] = complex(total_re, total_im)


@summing_kernel
def tridiagonalise(
    parts: Reals, vectors: Reals, out: Complexes, bands: Reals, scales: Complexes
) -> None:
    """What zhetrd(lower=1) gives for the transpose of parts[:, 0] + i parts[:, 1].

    `vectors` holds the two parts of V and W, the pending update, and of U, the next reflector. Row
    k of `out` gets reflector k, and `bands` the diagonal and the entries beside it. `vectors`,
    `bands` and `scales` start as zeros.
    """
    d = len(parts)
    for k in range(d):
        _sweep(parts, vectors, k, k + 1, out[k])
        re, im = parts[k, 0], parts[k, 1]
        bands[0, k] = re[k]
        if k == d - 1:
            break
        square = 0.0
        for j in range(k + 1, d):
            square += re[j] * re[j] + im[j] * im[j]
        shrink = 0j
        if square > _NEGLIGIBLE:
            first = complex(re[k + 1], im[k + 1])
            bands[1, k] = beside = -np.copysign(np.sqrt(square), first.real)
            scales[k] = (beside - first) * (1 / beside)
            shrink = (first - beside).conjugate() * (1 / abs(first - beside) ** 2)
        reflector, products = out[k], out[k + 1]  # The next row is free until the next step.
        vectors[4, k] = vectors[5, k] = 0
        for j in range(k + 1, d):
            reflector[j] = 1 if j == k + 1 else shrink * complex(re[j], im[j])
            vectors[4, j], vectors[5, j] = reflector[j].real, reflector[j].imag
        _sweep(parts, vectors, k + 1, d, products)
        along = 0j
        for j in range(k + 1, d):
            along += (scales[k] * products[j]).conjugate() * reflector[j]
        for j in range(k + 1, d):
            w = scales[k] * (products[j] - 0.5 * along * reflector[j])
            vectors[0, j], vectors[1, j] = vectors[4, j], vectors[5, j]
            vectors[2, j], vectors[3, j] = w.real, w.imag
