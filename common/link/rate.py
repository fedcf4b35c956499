"""The rate of a link, and the power that a rate needs. `nats` is g / ln 2."""

import math

from common.compiler.kernels import inlined

LN2 = math.log(2.0)
LEAST_SHARE = 1e-100  # A smaller share counts as 0, because pφ/α would overflow.


@inlined
def log1p(snr: float) -> float:
    """ln(1 + snr). The plain logarithm is twice as fast, and as exact once snr is not small."""
    return math.log(1.0 + snr) if snr > 0.1 else math.log1p(snr)


@inlined
def capacity(share: float, power: float, gain: float, nats: float, top_snr: float) -> float:
    """r = g·α·log2(1 + pφ/α). The SNR is limited to `top_snr`, at which the highest modulation is reached."""
    return nats * share * log1p(min(power * gain / share, top_snr)) if share >= LEAST_SHARE else 0.0


@inlined
def least_power(rate: float, share: float, gain: float, nats: float) -> float:
    """p = α·(2^(r/gα) - 1)/φ, the inverse of `capacity`."""
    return share * math.expm1(rate / (nats * share)) / gain
