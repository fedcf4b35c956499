"""Formats numbers and text for a reader: rates in Mbit/s, few digits, and no rounding errors."""

import math

import numpy as np

from common.arrays import Columns

NEGLIGIBLE = 1e-5  # a share of the total; the solver's tolerance leaves less than this where zero is meant
_LEAST_PLAIN = 1e-4


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def shortened(text: str, most: int) -> str:
    """Cut out the middle of a long text. The end is kept, because it has a path's name or a traceback's cause."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2) :]}"


def station_name(station: int) -> str:
    return f"rs{station}" if station else "BS"


def user_name(users: Columns, user: int) -> str:
    return shortened(users["name"][user], 40) or f"user {user}"


def number(value: float, digits: int = 4, *, whole: float = 0.0) -> str:
    """The value to `digits` significant digits. It is shown as 0 if it is negligible compared with `whole`."""
    if math.isnan(value):
        return "n/a"
    if abs(value) <= NEGLIGIBLE * whole:
        return "0"
    if abs(value) < _LEAST_PLAIN:
        return f"{value:.{digits}g}"
    if abs(value) >= 10**digits:
        return f"{value:,.0f}"
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def percent(share: float) -> str:
    """A percentage. A share that is only near 0 or 1 is shown as "<0.1%" or ">99.9%"."""
    if math.isnan(share):
        return "n/a"
    if 0 < share < 0.001:
        return "<0.1%"
    if 0.999 < share < 1 - NEGLIGIBLE:
        return ">99.9%"
    return f"{share:.1%}" if share else "0%"


def estimate(mean: float, half_width: float, *, size: float = 0.0) -> str:
    """The text "mean ± half-width".

    The half-width has two significant digits, unless the larger of the mean and `size` would then have over four.
    """
    size = max(abs(mean), size)
    if math.isnan(mean) or size < _LEAST_PLAIN:
        return number(mean) if math.isnan(half_width) else f"{number(mean)} ± {number(half_width, 2)}"
    decimals = 3 - math.floor(math.log10(size))
    if half_width > 0:
        decimals = min(decimals, 1 - math.floor(math.log10(half_width)))
    form = f"z.{max(decimals, 0)}f"
    return f"{mean:{form}}" if math.isnan(half_width) else f"{mean:{form}} ± {half_width:{form}}"
