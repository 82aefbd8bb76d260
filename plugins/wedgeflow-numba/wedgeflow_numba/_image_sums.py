"""Accept–reject tests in a wedge of angle π/order, given also as the unit number ``turn``."""

import math

from wedgeflow_numba._jit import compiled

FEW_IMAGES = 12
_DEAD = -45.0
_TAYLOR = tuple(1 / math.factorial(k) for k in range(10))


@compiled
def escapes(uniform: float, point: complex, drift: complex, turn: complex, order: int) -> bool:
    """Whether ``uniform`` is below the chance of never leaving, Σ ± exp(drift·(image − point))."""
    if order > FEW_IMAGES and uniform >= 4 * order * _bound(abs(point) * abs(drift), order):
        return False
    rotated, mirrored = drift * point.conjugate(), drift * point
    crosswise = -2 * point.imag * drift.imag
    total, half = -math.expm1(crosswise), turn
    for k in range(1, order // 2 + 1):
        versine, sine = 2 * half.imag**2, 2 * half.imag * half.real
        a, b = -versine * rotated.real, abs(sine * rotated.imag)
        c, d = crosswise - versine * mirrored.real, abs(sine * mirrored.imag)
        if 2 * k == order:
            total += math.exp(a) - math.exp(c)
        elif max(a + b, c + d) > _DEAD:
            total += math.exp(a + b) + math.exp(a - b) - math.exp(c + d) - math.exp(c - d)
        else:
            break
        half *= turn
    return uniform < total


@compiled
def hits_first(uniform: float, point: complex, speed: float, turn: complex, order: int) -> bool:
    """In a thin wedge, whether ``uniform`` is below the chance that the other line came later."""
    z = speed * abs(point)
    if not uniform < math.pi * float(order) ** 3 / z * _bound(z, order):
        return False
    total, half = (1 - uniform) * point.imag, turn
    for k in range(1, order // 2 + 1):
        value, exponent = hit_pair(point.real, point.imag, speed, half)
        total += value * (0.5 if 2 * k == order else 1.0)
        if exponent < _DEAD:
            break
        half *= turn
    return total > 0


@compiled
def hit_pair(along: float, height: float, speed: float, half: complex) -> tuple[float, float]:
    """The exit density's terms for the rotations by ± twice ``half``, and the larger exponent."""
    versine, sine = 2 * half.imag**2, 2 * half.imag * half.real
    nearer, middle = speed * (height * sine - along * versine), height * (1 - versine)
    farther = nearer - 2 * speed * height * sine
    return (middle - along * sine) * exp(nearer) + (middle + along * sine) * exp(farther), nearer


@compiled
def _bound(z: float, order: int) -> float:
    """An upper bound on exp(−z·cos(π/m))·Σ n²·I_{nm}(z), which spares thin wedges long sums."""
    size = math.sqrt(float(order) ** 2 + z * z)
    log_q = order * (order / (size + z) - math.asinh(order / z))
    growth = 0.5 * z * (math.pi / order) ** 2
    return (
        math.exp(min(log_q + growth, 100))
        * math.sqrt(math.pi / (2 * size))
        / -(math.expm1(log_q) ** 3)
    )


@compiled
def exp(x: float) -> float:
    """exp(x) to within 1e-14, for x clipped to [−48, 0]; unlike libm's, it is inlined."""
    x = min(max(x, -48.0), 0.0) * (1 / 64)
    square = x * x
    even = odd = 0.0
    for index in range(4, -1, -1):
        even, odd = even * square + _TAYLOR[2 * index], odd * square + _TAYLOR[2 * index + 1]
    value = even + x * odd
    for _ in range(6):
        value *= value
    return value
