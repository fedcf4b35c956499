"""Numbers and text as a reader wants them: rates in Mbit/s, few digits, and no rounding dust."""

import math

import numpy as np

from channel_oracle.scenario.model import Scenario

DUST = 1e-5  # of the whole; the solver's tolerance leaves less than this where there should be nothing
_LEAST_PLAIN = 1e-4


def mbps_per_rate(scenario: Scenario) -> float:
    """The Mbit/s in 1 bit/s/Hz of one subchannel."""
    return scenario.radio.bandwidth_mhz / scenario.cell.subchannels


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def shortened(text: str, most: int) -> str:
    """Keeps both ends: a path ends with its name, and a traceback with its cause."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2) :]}"


def number(value: float, digits: int = 4, *, whole: float = 0.0) -> str:
    """So many significant digits, with an exponent only for the very small. Dust beside `whole` is 0."""
    if math.isnan(value):
        return "n/a"
    if abs(value) <= DUST * whole:
        return "0"
    if abs(value) < _LEAST_PLAIN:
        return f"{value:.{digits}g}"
    if abs(value) >= 10**digits:
        return f"{value:,.0f}"
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def percent(share: float) -> str:
    """Only none reads as 0%, and only all as 100%."""
    if 0 < share < 0.001:
        return "<0.1%"
    if 0.999 < share < 1 - DUST:
        return ">99.9%"
    return f"{share:.1%}" if share else "0%"


def estimate(mean: float, half_width: float, *, size: float = 0.0) -> str:
    """Both end at the interval's second digit, or at the fourth of the mean or of `size` if that comes sooner."""
    size = max(abs(mean), size)
    if math.isnan(mean) or size < _LEAST_PLAIN:
        return number(mean) if math.isnan(half_width) else f"{number(mean)} ± {number(half_width, 2)}"
    decimals = 3 - math.floor(math.log10(size))
    if half_width > 0:
        decimals = min(decimals, 1 - math.floor(math.log10(half_width)))
    form = f"z.{max(decimals, 0)}f"
    return f"{mean:{form}}" if math.isnan(half_width) else f"{mean:{form}} ± {half_width:{form}}"
