"""What a link carries. `nats` is g / ln 2."""

import math

from common.compiler.kernels import inner

LN2 = math.log(2.0)
LEAST_SHARE = 1e-100  # a smaller share counts as none, for pφ/α would overflow


@inner
def log1p(snr: float) -> float:
    """ln(1 + snr). The plain logarithm is twice as fast, and as exact once snr is not small."""
    return math.log(1.0 + snr) if snr > 0.1 else math.log1p(snr)


@inner
def capacity(share: float, power: float, gain: float, nats: float, top_snr: float) -> float:
    """r = g·α·log2(1 + pφ/α), where no SNR above `top_snr`, that of the highest modulation, is of use."""
    return nats * share * log1p(min(power * gain / share, top_snr)) if share >= LEAST_SHARE else 0.0


@inner
def least_power(rate: float, share: float, gain: float, nats: float) -> float:
    """p = α·(2^(r/gα) - 1)/φ, the inverse of `capacity`."""
    return share * math.expm1(rate / (nats * share)) / gain
