"""The kernels of the structured solver that use `simd.py`, written as plain Numba loops.

`simd_gain.py` times them against the real ones. They have the same compiler options, need no
padding, and run their inner loops over contiguous memory from index zero, which lets LLVM
vectorise them. A row of complex numbers holds real and imaginary parts alternately.
"""

import numba
import numpy as np

from sparse_ilc.controller.learning.solvers.riccati.factorisation import _eliminate
from sparse_ilc.controller.learning.solvers.riccati.jit import OPTIONS

compiled = numba.njit(**OPTIONS)
inlined = numba.njit(inline="always", **OPTIONS)

BLAS_FROM = 24  # states; for fewer, a loop is faster than the call


def packed(values):
    return np.ascontiguousarray(values).view(np.float64)


@compiled
def times(gram, x):
    """Two modes at a time and both directions at once, so that four recursions overlap."""
    couplings, rows, powers, samples = gram.couplings, gram.rows, gram.powers, len(x)
    product, width = np.empty(samples), couplings.shape[1]
    for k in range(samples):
        product[k] = gram.diagonal[k] * x[k]
    for j in range(0, width, 4):
        i = min(j + 2, width - 2)
        used = 1.0 * (i > j)  # an odd number of modes leaves the last one without a partner
        pr, pi, qr, qi = powers[1, j], powers[1, j + 1], powers[1, i], powers[1, i + 1]
        ar = ai = br = bi = cr = ci = dr = di = 0.0
        u, v, one = np.uintp(j), np.uintp(i), np.uintp(1)  # unsigned: no test for wrap-around
        for k in range(samples):
            back = np.uintp(samples - 1 - k)
            ahead, behind = np.uintp(rows[k]), np.uintp(rows[back])
            product[k] += (couplings[ahead, u] * ar + couplings[ahead, u + one] * ai) + (
                couplings[ahead, v] * br + couplings[ahead, v + one] * bi
            )
            product[back] += cr + used * dr
            now, then = x[k], x[back]
            ar, ai = pr * ar - pi * ai + now, pr * ai + pi * ar
            br, bi = qr * br - qi * bi + used * now, qr * bi + qi * br
            cr, ci = (
                pr * cr + pi * ci + then * couplings[behind, u],
                pr * ci - pi * cr + then * couplings[behind, u + one],
            )
            dr, di = (
                qr * dr + qi * di + then * couplings[behind, v],
                qr * di - qi * dr + then * couplings[behind, v + one],
            )
    return product


@compiled
def solve_segments(gram, starts, stops, rhs):
    """The recursion's matrix is symmetric, so only the 2 × 2 blocks of one triangle are updated."""
    _, _, _, powers, sums, cached_lengths, couplings, diagonal = gram
    count, width, horizon = len(starts), powers.shape[1], len(powers) - 1
    heights, gains, modes = np.empty(count), np.empty((count, width)), width // 2
    matrix, state, product = np.zeros((modes, modes, 4)), np.zeros(width), np.empty(width)
    for r in range(count):
        start, stop = starts[r], stops[r]
        if cached_lengths[start] != stop - start:
            _cache_segment(gram, start, stop)
        following = starts[r + 1] if r + 1 < count else stop
        advance, gap = (
            np.uintp(min(following - start, horizon)),
            np.uintp(min(following - stop, horizon)),
        )
        length, at = np.uintp(min(stop - start, horizon)), np.uintp(start)
        pivot, rest = diagonal[at], rhs[r]
        for i in range(modes):
            cr, ci = couplings[at, 2 * i], couplings[at, 2 * i + 1]
            re = matrix[i, i, 0] * cr + matrix[i, i, 1] * ci
            im = matrix[i, i, 2] * cr + matrix[i, i, 3] * ci
            for j in range(i):
                a, b, c, d = matrix[i, j, 0], matrix[i, j, 1], matrix[i, j, 2], matrix[i, j, 3]
                dr, di = couplings[at, 2 * j], couplings[at, 2 * j + 1]
                re, im = re + a * dr + b * di, im + c * dr + d * di
                product[2 * j] += a * cr + c * ci
                product[2 * j + 1] += b * cr + d * ci
            product[2 * i], product[2 * i + 1] = re, im
        for i in range(modes):
            re, im = 2 * i, 2 * i + 1
            pivot -= couplings[at, re] * product[re] + couplings[at, im] * product[im]
            rest -= couplings[at, re] * state[re] + couplings[at, im] * state[im]
        inverse = 1 / pivot
        heights[r] = rest * inverse
        for i in range(modes):
            re, im = 2 * i, 2 * i + 1
            tr, ti = powers[advance, re], powers[advance, im]
            left = complex(powers[gap, re], powers[gap, im])
            left *= complex(sums[length, re], sums[length, im])
            left -= complex(tr, ti) * complex(product[re], product[im])
            sr, si = left.real, left.imag
            gains[r, re], gains[r, im] = inverse * sr, inverse * si
            zr, zi = state[re], state[im]
            state[re] = tr * zr - ti * zi + rest * inverse * sr
            state[im] = tr * zi + ti * zr + rest * inverse * si
            for j in range(i + 1):
                ur, ui = powers[advance, 2 * j], powers[advance, 2 * j + 1]
                gr, gi = gains[r, 2 * j], gains[r, 2 * j + 1]
                a, b, c, d = matrix[i, j, 0], matrix[i, j, 1], matrix[i, j, 2], matrix[i, j, 3]
                a, b, c, d = ur * a - ui * b, ur * b + ui * a, ur * c - ui * d, ur * d + ui * c
                matrix[i, j, 0] = sr * gr + tr * a - ti * c
                matrix[i, j, 1] = sr * gi + tr * b - ti * d
                matrix[i, j, 2] = si * gr + ti * a + tr * c
                matrix[i, j, 3] = si * gi + ti * b + tr * d
    state[:] = 0.0
    for r in range(count - 1, -1, -1):
        advance = np.uintp(min(starts[r + 1] - starts[r], horizon) if r + 1 < count else 0)
        height, row, at = heights[r], np.uintp(r), np.uintp(starts[r])
        for j in range(width):
            height -= state[j] * gains[row, j]
        heights[row] = height
        for i in range(modes):
            re, im = 2 * i, 2 * i + 1
            tr, ti, zr, zi = powers[advance, re], powers[advance, im], state[re], state[im]
            state[re] = tr * zr + ti * zi + height * couplings[at, re]
            state[im] = tr * zi - ti * zr + height * couplings[at, im]
    return heights


@compiled
def _cache_segment(gram, start, stop):
    couplings, rows, diagonal, powers, sums, cached_lengths, cached_couplings, cached_diagonal = (
        gram
    )
    total, own = diagonal[start:stop].sum(), rows[start:stop]
    for i in range(powers.shape[1] // 2):
        re, im, real, imaginary = 2 * i, 2 * i + 1, 0.0, 0.0
        for k in range(len(own)):
            since, row = np.uintp(min(k, len(powers) - 1)), np.uintp(own[k])
            cr, ci = couplings[row, re], couplings[row, im]
            total += 2 * (cr * sums[since, re] + ci * sums[since, im])
            real += cr * powers[since, re] + ci * powers[since, im]
            imaginary += ci * powers[since, re] - cr * powers[since, im]
        cached_couplings[start, re], cached_couplings[start, im] = real, imaginary
    cached_lengths[start], cached_diagonal[start] = stop - start, total


@inlined
def _add_row(matrix, i, factor, rows, row):
    for j in range(matrix.shape[1]):
        matrix[i, j] += factor * rows[row, j]


@compiled
def factorise(dynamics, weights, hessian, gains):
    bands, full, inputs, outputs = dynamics
    (count, samples, axes), (observed, states) = hessian.shape, outputs.shape
    depth, blas = count - 1, states >= BLAS_FROM
    order = states - axes * depth
    cost, spare = np.zeros((states, states)), np.zeros((states, states + 2))
    driven, update = np.zeros((axes, states)), np.zeros((states, states))
    left, right = np.zeros((observed + axes, states)), np.zeros((observed + axes, states))
    right[:observed] = outputs
    for k in range(samples - 1, -1, -1):
        if blas:
            np.dot(inputs, cost, driven)
        else:
            for axis in range(axes):
                for i in range(states):
                    total = 0.0
                    for j in range(order):
                        total += cost[i, j] * inputs[axis, j]
                    driven[axis, i] = total
        for axis in range(axes):
            first = order + axis * depth
            _add_row(cost, first, 1.0, driven, axis)
            for j in range(states):
                cost[j, first] += driven[axis, j]
            for other in range(axes):
                total = 0.0
                for j in range(order):
                    total += driven[axis, j] * inputs[other, j]
                cost[first, order + other * depth] += total
        if len(full):
            np.dot(full.T, np.dot(cost, full), cost)
        else:
            for i in range(states):
                up, down = max(i - 1, 0), min(i + 1, states - 1)
                above, middle, below = bands[0, i], bands[1, i], bands[2, i]
                for j in range(states):
                    spare[i, j + 1] = (
                        above * cost[up, j] + middle * cost[i, j] + below * cost[down, j]
                    )
            for i in range(states):
                for j in range(states):
                    near = bands[0, j] * spare[i, j] + bands[2, j] * spare[i, j + 2]
                    cost[i, j] = near + bands[1, j] * spare[i, j + 1]
        for output in range(observed):
            weight = weights[k, output]
            for j in range(states):
                left[output, j] = weight * outputs[output, j]
            for i in range(order, states, depth):
                _add_row(cost, i, left[output, i], outputs, output)
        for axis in range(axes):
            first, row = order + axis * depth, observed + axis
            top = first + depth - 1
            for degree in range(depth):
                cost[first + degree, first + degree] += hessian[degree, k, axis]
            for lower in range(first, top):
                _add_row(cost, lower + 1, 1.0, cost, lower)
                for i in range(order, states):
                    cost[i, lower + 1] += cost[i, lower]
            inverse, kept, lost, reduced = _eliminate(abs(cost[top, top]), hessian[depth, k, axis])
            cost[top, top] = 0.0
            for j in range(states):
                top_row = cost[top, j]
                gains[k, axis, j] = right[row, j] = top_row
                left[row, j], cost[top, j] = -inverse * top_row, kept * top_row
            for i in range(order, states):
                if i != top:
                    _add_row(cost, i, left[row, i], right, row)
                    cost[i, top] *= kept
            cost[top, top] = reduced
            gains[k, axis, states] = inverse
            gains[k, axis, states + 1] = kept
            gains[k, axis, states + 2] = lost
        if blas:
            np.dot(left.T, right, update)
            for i in range(order):
                _add_row(cost, i, 1.0, update, i)
        else:
            for i in range(order):
                for row in range(0, observed + axes - 1, 2):
                    a, b = left[row, i], left[row + 1, i]
                    for j in range(states):
                        cost[i, j] += a * right[row, j] + b * right[row + 1, j]
                if (observed + axes) % 2:
                    _add_row(cost, i, left[-1, i], right, observed + axes - 1)
        for i in range(order, states):
            for j in range(states):
                cost[j, i] = cost[i, j]
