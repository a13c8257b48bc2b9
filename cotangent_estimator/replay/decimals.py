"""Writes many floats as text that reads back exactly, several times faster than `repr` does.

Seventeen significant digits identify a double. They are the integer nearest to |x| 10^(16 − e), a product
that is taken in twice the precision by Dekker's method.
"""

from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from ..core.small import Array

_EXPONENTS = range(-99, 100)  # that take two digits


def _words(texts: Iterable[str]) -> Array:
    """Four characters in each number. NUL fills, and is taken out at the end."""
    return np.array(list(texts), "S4").view(np.uint32)


def _halves(x: Array) -> tuple[Array, Array]:
    """Two numbers of 26 bits whose sum is x, so that their products are exact."""
    spread = x * (2.0**27 + 1.0)
    upper = spread - (spread - x)
    return upper, x - upper


_POWERS = np.array([float(f"1e{e}") for e in _EXPONENTS])
_SCALES = np.array([float(f"1e{16 - e}") for e in _EXPONENTS])
_SCALE_ERRORS = np.array([float(Fraction(10) ** (16 - e) - Fraction(float(f"1e{16 - e}"))) for e in _EXPONENTS])
_HEADS = _words(f",{sign}{digit}." for sign in ("", "-") for digit in range(10))
_DIGITS = _words(f"{k:04}" for k in range(10_000))
_TAILS = _words(f"e{e:+03}" if e else "" for e in _EXPONENTS)
_ZERO_DIGITS = _words(["0", "", "", ""])


def comma_led(table: Array) -> list[str]:
    """Each row as text, with a comma before every number."""
    sizes = np.abs(table)
    usual, zero = (sizes >= _POWERS[0]) & (sizes < _POWERS[-1]), sizes == 0
    sizes = np.where(usual, sizes, 1.0)
    place = np.searchsorted(_POWERS, sizes, "right") - 1
    scales = _SCALES[place]
    (a, b), (c, d), product = _halves(sizes), _halves(scales), sizes * scales
    rest = ((a * c - product) + a * d + b * c) + b * d + sizes * _SCALE_ERRORS[place]
    digits = np.where(zero, 0, product.astype(np.int64) + np.rint(rest).astype(np.int64))

    words = np.empty((*table.shape, 6), np.uint32)
    for k in (4, 3, 2, 1):
        higher = digits // 10_000
        words[..., k], digits = _DIGITS[digits - 10_000 * higher], higher
    words[..., 0], words[..., 5] = _HEADS[digits + 10 * np.signbit(table)], _TAILS[place]
    words[zero, 1:5] = _ZERO_DIGITS
    lines = [row.tobytes().replace(b"\0", b"").decode() for row in words]
    for k in np.flatnonzero(~(usual | zero).all(axis=1)).tolist():
        lines[k] = "".join(f",{number!r}" for number in table[k].tolist())
    return lines
