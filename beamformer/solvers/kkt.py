"""The compiled descent. `docs/method.md` derives the block step.

Sizes are passed beside the arrays, so that a caller's constant unrolls the loops. An unsigned index
spares Numba's test for a negative one.
"""

import math

import numpy as np
from numba import boolean, complex128, float64, int64

from beamformer.compiled import kernel, readable, stack_matrix
from beamformer.types import Matrix, Reals, Tensor, Vector

CONVERGED, OUT_OF_SWEEPS, INFEASIBLE, INDEFINITE, BROKE_DOWN = range(5)

_SOLVED = CONVERGED
_PLAIN_SWEEPS = 6  # most descents end within these, and are never extrapolated
_ALIGNED = 0.99  # the cosine between two moves from which they count as a geometric series
_FIRST_REACH = 0.05  # the longest leap, relative to ‖u‖, until one fails
_MOST_NEWTON_STEPS = 100
_LONG_FALL = -0.5  # of μ: a step from above may end far below the root, so it is bounded
_MOST_FLOOR = 1e-6  # of R's mean diagonal: single precision needs no more loading than this

# A side's vectors: its whitened steering vector, the iterate, the next one, the last two moves,
# and the iterate after a leap, which is what the other side sees.
_STEERING, _NOW, _NEXT, _MOVED, _MOVED_BEFORE, _HELD = range(6)
_TX, _RX = range(2)

_small = kernel(short=True, allocates=False)
_long = kernel(allocates=False)


@_small
def _times(x: complex, factor: float) -> complex:
    return complex(x.real * factor, x.imag * factor)


@_small
def _inner(size: int, x: Vector, y: Vector) -> float:
    """Re(xᴴy)."""
    total = 0.0
    for n in range(size):
        total += x[n].real * y[n].real + x[n].imag * y[n].imag
    return total


@_long
def _pack(covariance: Matrix, m_t: int, m_r: int, table: Reals) -> None:
    """R as the real matrix that takes one side's x*·xᵀ to the other side's Q, in half the bytes.

    A Hermitian matrix H stands as Re H + Im H. Then table[km, ij] = Re R[ki, mj] + Im R[mi, kj].
    """
    size = np.uint64(m_r)
    for k in range(m_t):
        for m in range(k + 1):
            top, left = np.uint64(k * m_r), np.uint64(m * m_r)
            below, above = np.uint64(k * m_t + m), np.uint64(m * m_t + k)
            for i in range(size):
                for j in range(i, size):
                    entry, mirrored = covariance[top + i, left + j], covariance[top + j, left + i]
                    table[below, i * size + j] = entry.real - mirrored.imag
                    table[above, i * size + j] = mirrored.real + entry.imag
                    table[below, j * size + i] = mirrored.real - entry.imag
                    table[above, j * size + i] = entry.real + mirrored.imag


@_long
def _contract_table(
    table: Reals, held: int, fixed: Vector, size: int, transmit: bool, work: Reals, q: Matrix
) -> None:
    """The lower triangle of the free side's Q, from the packed R."""
    products, packed = work[0], work[1]
    sign = -1.0 if transmit else 1.0  # read from the other side, the table holds the transposes
    for k in range(held):
        for m in range(k + 1):
            product = fixed[k].conjugate() * fixed[m]
            products[np.uint64(k * held + m)] = product.real + sign * product.imag
            products[np.uint64(m * held + k)] = product.real - sign * product.imag
    rows, columns = table.shape
    if not transmit:
        for n in range(columns):
            packed[n] = 0.0
    last = rows - 1
    for row in range(0, rows, 3):  # three at a time, to spare loads and stores
        a, b, c = np.uint64(row), np.uint64(min(row + 1, last)), np.uint64(min(row + 2, last))
        if transmit:
            x = y = z = 0.0
            for n in range(columns):
                x += table[a, n] * products[n]
                y += table[b, n] * products[n]
                z += table[c, n] * products[n]
            packed[a], packed[b], packed[c] = x, y, z
        else:
            x, y, z = products[a], products[b] * (b > a), products[c] * (c > b)
            for n in range(columns):
                packed[n] += x * table[a, n] + y * table[b, n] + z * table[c, n]
    for i in range(size):
        for j in range(i + 1):
            below, above = packed[np.uint64(i * size + j)], packed[np.uint64(j * size + i)]
            q[i, j] = complex(0.5 * (below + above), 0.5 * sign * (below - above))


@_long
def _contract_samples(
    rows: Reals, held: int, fixed: Vector, size: int, transmit: bool, mixed: Reals, q: Matrix
) -> None:
    """The same from the samples, (channels, 2·pulses): the real parts, then the imaginary.

    `mixed` gets the samples summed over the fixed side's elements.
    """
    pulses = np.uint64(rows.shape[1] // 2)
    free_stride, held_stride = (held, 1) if transmit else (1, size)
    for i in range(size):
        for n in range(rows.shape[1]):
            mixed[i, n] = 0.0
        for k in range(held):
            x, y, row = fixed[k].real, fixed[k].imag, np.uint64(i * free_stride + k * held_stride)
            for n in range(pulses):
                real, imaginary = rows[row, n], rows[row, pulses + n]
                mixed[i, n] += x * real + y * imaginary
                mixed[i, pulses + n] += x * imaginary - y * real
        for j in range(i + 1):
            real = imaginary = 0.0
            for n in range(pulses):
                a, b, c, d = mixed[i, n], mixed[i, pulses + n], mixed[j, n], mixed[j, pulses + n]
                real += a * c + b * d
                imaginary += b * c - a * d
            q[i, j] = complex(real / pulses, imaginary / pulses)


@_small
def _whiten(size: int, q: Matrix, whitening: Matrix, scratch: Matrix) -> None:
    """Q ← WᴴQW, on the lower triangle."""
    for i in range(size):
        for j in range(size):
            total = 0j
            for k in range(size):
                total += (q[i, k] if k <= i else q[k, i].conjugate()) * whitening[k, j]
            scratch[i, j] = total
    for i in range(size):
        for j in range(i + 1):
            total = 0j
            for k in range(size):
                total += whitening[k, i].conjugate() * scratch[k, j]
            q[i, j] = total


@_small
def _factorise(size: int, q: Matrix, scale: float, shift: float, factor: Matrix, t: Vector) -> bool:
    """scale·Q + shift·I = L·D·Lᴴ, with D and 1/D as the parts of the diagonal. False if D ≤ 0."""
    for j in range(size):
        pivot = scale * q[j, j].real + shift
        for k in range(j):
            t[k] = _times(factor[j, k].conjugate(), factor[k, k].real)
            pivot -= factor[j, k].real * t[k].real - factor[j, k].imag * t[k].imag
        if not pivot > 0:
            return False
        inverse = 1 / pivot
        factor[j, j] = complex(pivot, inverse)
        for i in range(np.uint64(j + 1), np.uint64(size)):
            total = _times(q[i, j], scale)
            for k in range(j):
                total -= factor[i, k] * t[k]
            factor[i, j] = _times(total, inverse)
    return True


@_small
def _forward(size: int, factor: Matrix, right: Vector, x: Vector) -> float:
    """x = L⁻¹·right. Returns rightᴴ(L·D·Lᴴ)⁻¹right."""
    form = 0.0
    for i in range(size):
        total = right[i]
        for k in range(i):
            total -= factor[i, k] * x[k]
        x[i] = total
        form += (total.real * total.real + total.imag * total.imag) * factor[i, i].imag
    return form


@_small
def _backward(size: int, factor: Matrix, x: Vector) -> None:
    """x ← (D·Lᴴ)⁻¹x."""
    for i in range(size):
        x[i] = _times(x[i], factor[i, i].imag)
    for step in range(size):
        row = np.uint64(size - 1 - step)
        known = x[row]
        for k in range(row):
            x[k] -= factor[row, k].conjugate() * known


@_small
def _quadratic_form(size: int, q: Matrix, x: Vector) -> float:
    total = 0.0
    for i in range(size):
        below = _times(x[i], 0.5 * q[i, i].real)
        for j in range(i):
            below += q[i, j] * x[j]
        total += x[i].real * below.real + x[i].imag * below.imag
    return 2 * total


@_small
def _step(
    size: int,
    q: Matrix,
    a: Vector,
    radius: float,
    mu: float,
    accuracy: float,
    work: Matrix,
    result: Vector,
) -> tuple[int, float]:
    """Minimise zᴴQz subject to Re(zᴴa) − radius·‖z‖ ≥ 1. Returns a status and the root μ.

    The minimiser is along z(μ) = (I + μQ)⁻¹a, where ‖z(μ)‖ = radius. 1/‖z(μ)‖ is concave and
    rising, so Newton's method climbs to the root from below. `mu` is a first guess, or 0.
    Without a radius, the minimiser is along Q⁻¹a.
    """
    z, twice = work[size], work[size + 1]
    change = 0.0
    for attempt in range(_MOST_NEWTON_STEPS + 1):
        if not radius:
            mu = 1.0
        elif not mu > 0 or change < _LONG_FALL:
            power = _inner(size, a, a)
            lowest = (math.sqrt(power) / radius - 1) * power / _quadratic_form(size, q, a)  # Jensen
            if not lowest > 0:
                return INDEFINITE, 0.0
            mu = max(mu, lowest)
        if not _factorise(size, q, mu, 1.0 if radius else 0.0, work, twice):
            return INDEFINITE, 0.0
        _forward(size, work, a, z)
        _backward(size, work, z)
        if not radius:
            break
        length = _inner(size, z, z)
        excess = math.sqrt(length) / radius - 1
        change = excess * length / (length - _forward(size, work, z, twice))  # Δμ / μ
        if abs(change) < accuracy:
            _backward(size, work, twice)
            for n in range(size):  # follow dz/dμ for the last step: the error is its square
                z[n] -= _times(z[n] - twice[n], change)
            mu *= 1 + change
            break
        if abs(excess) < 1e-14 or (attempt > 1 and excess < 0):
            break  # only rounding can overshoot from below
        if attempt == _MOST_NEWTON_STEPS or not math.isfinite(change):
            return BROKE_DOWN, 0.0
        mu *= 1 + change
    gain = 0j
    for n in range(size):
        gain += z[n].conjugate() * a[n]
    gain_size = gain.real * math.sqrt(1 + (gain.imag / gain.real) ** 2)  # it is nearly real
    margin = gain_size - (radius * math.sqrt(_inner(size, z, z)) if radius else 0.0)
    if not margin > 0:
        return BROKE_DOWN, 0.0
    rescale = _times(_times(gain, 1 / gain_size), 1 / margin)
    for n in range(size):
        result[n] = z[n] * rescale
    return _SOLVED, mu


@_small
def _apply(size: int, whitening: Matrix, adjoint: bool, x: Vector, out: Vector) -> None:
    """out = W·x or Wᴴ·x. An empty W is the identity."""
    for i in range(size):
        out[i] = 0j if len(whitening) else x[i]
        for k in range(len(whitening)):
            out[i] += (whitening[k, i].conjugate() if adjoint else whitening[i, k]) * x[k]


@_small
def _advance(size: int, side: Matrix) -> float:
    """Take the next iterate. Returns the square of the move's relative size."""
    for n in range(size):
        side[_MOVED_BEFORE, n] = side[_MOVED, n]
        side[_MOVED, n] = side[_NEXT, n] - side[_NOW, n]
        side[_NOW, n] = side[_NEXT, n]
    return _inner(size, side[_MOVED], side[_MOVED]) / _inner(size, side[_NOW], side[_NOW])


@_small
def _leap(size: int, side: Matrix, reach: float) -> float:
    """How many more moves like the last remain, if the last two begin a geometric series."""
    moved, before = side[_MOVED], side[_MOVED_BEFORE]
    now, then = _inner(size, moved, moved), _inner(size, before, before)
    overlap = _inner(size, before, moved)
    if not overlap > _ALIGNED * math.sqrt(now * then):
        return 0.0
    ratio = overlap / then
    longest = reach * math.sqrt(_inner(size, side[_NOW], side[_NOW]) / now)
    leap = min(ratio / (1 - ratio) if ratio < 1 else math.inf, longest)
    return leap if 1 < leap < math.inf else 0.0


@_small
def _alternate(
    data: Reals,
    are_samples: bool,
    power: float,
    sizes: tuple[int, int],
    whitenings: tuple[Matrix, Matrix],
    radii: tuple[float, float],
    tolerance: float,
    loading: float,
    sides: Tensor,
    squares: Tensor,
    scratch: Reals,
    costs: Reals,
) -> tuple[int, int]:
    """Descend from `sides[_TX, _HELD]`. `power` is R's mean diagonal. Returns status, sweeps."""
    tx, rx, q, work = sides[_TX], sides[_RX], squares[0], squares[1]
    y = work[len(work) - 1]
    floor = loading * power if power else 1.0
    accuracy = max(0.1 * math.sqrt(min(tolerance, 1e-6)), 1e-7)
    mu_tx = mu_rx = leap = 0.0
    reach, sweeps, plain, outcome = _FIRST_REACH, 0, 0, _SOLVED
    while sweeps < len(costs):
        for free in range(_RX, -1, -1):
            size, held, transmit = sizes[free], sizes[1 - free], free == _TX
            fixed = rx[_NEXT] if transmit else tx[_HELD]
            whitening, radius, a = whitenings[free], radii[free], sides[free, _STEERING]
            if are_samples:
                _contract_samples(data, held, fixed, size, transmit, scratch, q)
            else:
                _contract_table(data, held, fixed, size, transmit, scratch, q)
            loaded, mu = floor * _inner(held, fixed, fixed), mu_tx if transmit else mu_rx
            for i in range(size):
                q[i, i] += loaded
            if len(whitening):
                _whiten(size, q, whitening, work)
            if size == 4:  # most boards' sides: unrolled and in registers, in half the time
                outcome, mu = _step(4, q, a, radius, mu, accuracy, stack_matrix(6, 4), y)
            elif size == 3:
                outcome, mu = _step(3, q, a, radius, mu, accuracy, stack_matrix(5, 3), y)
            else:
                outcome, mu = _step(size, q, a, radius, mu, accuracy, work, y)
            if outcome != _SOLVED:
                break
            mu_tx, mu_rx = (mu, mu_rx) if transmit else (mu_tx, mu)
            _apply(size, whitening, False, y, sides[free, _NEXT])
        if outcome != _SOLVED:
            if floor > _MOST_FLOOR * power or not power:
                return outcome, 0
            floor *= 100  # rounding, as in single-precision data, left R slightly indefinite
            mu_tx = mu_rx = 0.0
            continue

        cost = _quadratic_form(sizes[_TX], q, y)
        if leap and cost > costs[sweeps - 1]:
            reach /= 4  # discard this sweep, and go on from where the leap began
            costs[sweeps] = costs[sweeps - 1]
            change = math.inf
        else:
            costs[sweeps] = cost if power else 0.0
            change = max(_advance(sizes[_TX], tx), _advance(sizes[_RX], rx))
        sweeps += 1
        plain = 0 if leap else plain + 1
        if plain and change < tolerance * tolerance:
            return CONVERGED, sweeps
        leap = _leap(sizes[_TX], tx, reach) if sweeps >= _PLAIN_SWEEPS and plain >= 2 else 0.0
        for n in range(sizes[_TX]):
            tx[_HELD, n] = tx[_NOW, n] + _times(tx[_MOVED, n], leap)
    return OUT_OF_SWEEPS, sweeps


@_long
def _prepare(given: Matrix, are_samples: bool, m_t: int, m_r: int, data: Reals) -> float:
    """Lay R or the samples out for the contractions. Returns R's mean diagonal."""
    pulses, channels = given.shape
    trace = 0.0
    if are_samples:
        for channel in range(channels):
            for pulse in range(pulses):
                sample = given[pulse, channel]
                data[channel, pulse] = sample.real
                data[channel, np.uint64(pulses + pulse)] = sample.imag
            for n in range(2 * pulses):
                trace += data[channel, n] * data[channel, n]
        return trace / (pulses * channels)
    _pack(given, m_t, m_r, data)
    for channel in range(channels):
        trace += given[channel, channel].real
    return trace / channels


_Rows, _Elements = readable(complex128, 2), readable(complex128, 1)


@kernel(
    (int64, _Rows, int64, boolean, _Elements, _Elements, _Rows, _Rows, *[float64] * 5, int64),
    short=True,
)
def descend(
    count: int,
    given: Matrix,
    rows: int,
    are_samples: bool,
    steering_tx: Vector,
    steering_rx: Vector,
    whitening_tx: Matrix,
    whitening_rx: Matrix,
    radius_tx: float,
    radius_rx: float,
    tolerance: float,
    loading: float,
    slack: float,
    max_sweeps: int,
) -> tuple[int, Vector, Vector, Vector, Reals, np.ndarray]:
    """`Solver.descend` for `count` problems of one size, whose arrays are laid end to end.

    `given` has `rows` rows of R or of samples for each problem, or just once if they share them.
    Returns the first failure or `CONVERGED`; w, u, v and the costs, likewise end to end; and each
    descent's sweeps, negated if it did not converge.
    """
    m_t, m_r = len(steering_tx) // count, len(steering_rx) // count
    longer = max(m_t, m_r)
    weights = np.empty(count * m_t * m_r, np.complex128)
    u, v = np.empty(count * m_t, np.complex128), np.empty(count * m_r, np.complex128)
    costs, used, sweeps = np.empty(0), 0, np.empty(count, np.int64)
    trial_costs = np.empty(max_sweeps)
    sides = np.empty((2, 6, longer), np.complex128)
    squares = np.empty((2, longer + 3, longer), np.complex128)
    data = np.empty((m_t * m_r, 2 * rows) if are_samples else (m_t * m_t, m_r * m_r))
    scratch = np.empty((longer, 2 * rows) if are_samples else (2, longer * longer))
    tx, rx, power, status = sides[_TX], sides[_RX], 0.0, CONVERGED

    for index in range(count):
        if index * rows < len(given):
            power = _prepare(given[index * rows : (index + 1) * rows], are_samples, m_t, m_r, data)
        a_t, a_r = steering_tx[index * m_t :], steering_rx[index * m_r :]
        _apply(m_t, whitening_tx, True, a_t, tx[_STEERING])
        _apply(m_r, whitening_rx, True, a_r, rx[_STEERING])
        reach_tx = math.sqrt(_inner(m_t, tx[_STEERING], tx[_STEERING]))
        reach_rx = math.sqrt(_inner(m_r, rx[_STEERING], rx[_STEERING]))
        if min(reach_tx / radius_tx, reach_rx / radius_rx) <= 1 + slack or power < 0:
            status = INDEFINITE if power < 0 else INFEASIBLE
            break
        norm = math.sqrt(_inner(m_t, a_t, a_t))
        for n in range(longer):
            tx[_NOW, n] = tx[_HELD, n] = _times(a_t[n], 1 / norm) if n < m_t else 0j
            tx[_MOVED, n] = rx[_MOVED, n] = rx[_NOW, n] = 0j

        outcome, done = _alternate(
            data,
            are_samples,
            power,
            (m_t, m_r),
            (whitening_tx, whitening_rx),
            (radius_tx, radius_rx),
            tolerance,
            loading,
            sides,
            squares,
            scratch,
            trial_costs,
        )
        if outcome > OUT_OF_SWEEPS:
            status = outcome
            break
        sweeps[index] = done if outcome == CONVERGED else -done
        if used + done > len(costs):
            before, costs = costs, np.empty(used + done * (count - index))
            for n in range(used):
                costs[n] = before[n]
        for n in range(done):
            costs[used + n] = trial_costs[n]
        used += done
        for i in range(m_t):
            u[index * m_t + i] = tx[_NOW, i]
            for j in range(m_r):
                v[index * m_r + j] = rx[_NOW, j]
                weights[(index * m_t + i) * m_r + j] = tx[_NOW, i] * rx[_NOW, j]
    return status, weights, u, v, costs, sweeps
