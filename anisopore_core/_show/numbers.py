"""Numbers as people read them."""

import math
from typing import Any

import numpy as np

UNDETERMINED = "n.d."
_MOST_DIGITS = 5  # of a value with an error; a smaller error is rounded up to the last of them
_PLAIN_POWERS = range(-4, 7)  # of ten; other values get an exponent


def number(value: Any, digits: int = 5) -> str:
    """A number, or several with commas."""
    if np.ndim(value):
        return ", ".join(number(each, digits) for each in value)
    if value is None or np.isnan(value):
        return UNDETERMINED
    if np.iscomplexobj(value):
        return f"{number(value.real, digits)} {'-' if value.imag < 0 else '+'} {number(abs(value.imag), digits)}i"
    if np.isinf(value):
        return "∞" if value > 0 else "-∞"
    rounded = float(f"{value:.{digits}g}") + 0.0
    return f"{rounded:.0f}" if 10**digits <= abs(rounded) < 10**_PLAIN_POWERS.stop else f"{rounded:.{digits}g}"


def _to_place(value: float, place: int) -> str:
    """Rounded to a multiple of 10^place."""
    return f"{round(value, -place) + 0.0:.{max(-place, 0)}f}"


def with_error(value: Any, error: Any) -> str:
    """A value ± its error, or several with commas. The error has two digits, and the value ends where it does."""
    if np.ndim(value):
        return ", ".join(with_error(*pair) for pair in zip(value, error, strict=True))
    if value is None or not np.isfinite(value) or not error > 0:
        return number(value)
    if np.isinf(error):
        return UNDETERMINED
    power = math.floor(math.log10(max(abs(value), error)))
    exponent = 0 if power in _PLAIN_POWERS else power
    value, error = value / 10.0**exponent, error / 10.0**exponent
    place, finest = int(f"{error:.1e}".partition("e")[2]) - 1, power - exponent - _MOST_DIGITS + 1
    if place < finest:
        place, error = finest, math.ceil(round(error / 10.0**finest, 1) or 1) * 10.0**finest
    shown, margin = _to_place(float(value.real), place), _to_place(float(error), place)
    if np.iscomplexobj(value):
        imaginary = _to_place(float(value.imag), place)
        shown += f" {'-' if imaginary.startswith('-') else '+'} {imaginary.lstrip('-')}i"
    return f"({shown} ± {margin})e{exponent}" if exponent else f"{shown} ± {margin}"


def percent(value: float) -> str:
    """A fraction, to two digits."""
    return UNDETERMINED if np.isnan(value) else f"{number(100 * value, 2)} %"
