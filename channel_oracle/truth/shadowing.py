"""Shadowing as a field over the map: a standard normal value at each place, with the correlation exp(-distance/d).

Each transmitter has its own field, which depends only on the seed and on the transmitter's position.

A field is a sum of plane waves with random phases. Their wave numbers are sampled from the spectrum of the
exponential correlation. The sum is evaluated only on a fine square grid, and interpolated between the grid's points.
So a moving user needs a new evaluation only when it enters another square.
"""

import numpy as np
from numpy.typing import NDArray

from channel_oracle.truth.streams import stream
from common.arrays import Floats

DEFAULT_DISTANCE_M = 50.0  # d of 3GPP TR 38.901 for an urban cell without line of sight
_WAVES = 128
_SQUARES_PER_DISTANCE = 16
_CORNERS = np.array([(0.0, 0.0), (1.0, 0.0), (0.0, 1.0), (1.0, 1.0)])
_SIDE_CORRELATION, _DIAGONAL_CORRELATION = np.exp(-np.sqrt([1.0, 2.0]) / _SQUARES_PER_DISTANCE)
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))  # Its multiples spread evenly around the circle.
_NUMBERS_AT_A_TIME = 1 << 17


def _draw_waves(seed: int, purpose: str, position_m: Floats) -> Floats:
    """The wave numbers along x and y, in turns per square, and the phases in turns: [3, wave]."""
    decimetres = (round(10 * float(metres)) % 2**32 for metres in position_m)
    generator = stream(seed, purpose, *decimetres)
    # The share of the spectrum above the wave number k is (1 + (k·d)²)^(-1/2). Each wave covers an equal share.
    share_above = (np.arange(_WAVES) + 1.0 - generator.random(_WAVES)) / _WAVES
    wave_number = np.sqrt(share_above**-2 - 1.0) / (2 * np.pi * _SQUARES_PER_DISTANCE)
    direction = 2 * np.pi * generator.random() + _GOLDEN_ANGLE * np.arange(_WAVES)
    phase = generator.random(_WAVES)
    return np.array([wave_number * np.cos(direction), wave_number * np.sin(direction), phase])


class ShadowingFields:
    """The fields of several transmitters. `purpose` names the random stream."""

    def __init__(self, seed: int, purpose: str, transmitters_m: Floats, distance_m: float) -> None:
        self._square_m = distance_m / _SQUARES_PER_DISTANCE
        waves = np.array([_draw_waves(seed, purpose, position_m) for position_m in transmitters_m])
        self._along_x, self._along_y, self._phase = waves.swapaxes(0, 1).copy()
        self._to_corners = _radians(np.array([x * self._along_x + y * self._along_y for x, y in _CORNERS]))
        # A cache of each receiver's last square, [receiver, 2], and of the fields at its corners.
        self._squares = np.empty((0, 2))
        self._corner_values = np.empty((0, len(_CORNERS), len(waves)))

    def along(self, positions_m: Floats) -> Floats:
        """The fields at positions [frame, receiver, 2], as [frame, receiver, transmitter].

        The result depends only on the positions. It is found faster if each receiver moves little between frames,
        and between one call and the next.
        """
        squares, within = np.divmod(positions_m / self._square_m, 1.0)
        frames, receivers, _ = squares.shape
        if len(self._squares) != receivers:
            self._squares = np.full((receivers, 2), np.nan)
            self._corner_values = np.zeros((receivers, *self._corner_values.shape[1:]))
        differs = squares != np.concatenate([self._squares[None], squares[:-1]])
        is_new = differs[..., 0] | differs[..., 1]
        table = np.concatenate([self._corner_values, self._at_corners(squares[is_new])])
        row = np.tile(np.arange(receivers), (frames, 1))
        row[is_new] = np.arange(receivers, len(table))
        corner_values = table[np.maximum.accumulate(row)]
        self._squares, self._corner_values = squares[-1], corner_values[-1]
        values: Floats = np.einsum("cfr,frct->frt", _weights(within[..., 0], within[..., 1]), corner_values)
        return values

    def _at_corners(self, squares: Floats) -> Floats:
        """The sums of the waves, [square, corner, transmitter]."""
        sums = np.empty((len(squares), *self._to_corners.shape[:2]))
        step = max(1, _NUMBERS_AT_A_TIME // self._to_corners.size)
        for first in range(0, len(squares), step):
            x, y = squares[first : first + step].T[..., None, None, None]
            angles = _radians(x * self._along_x + y * self._along_y + self._phase) + self._to_corners
            sums[first : first + step] = np.cos(angles).sum(axis=3)
        values: Floats = np.sqrt(2 / _WAVES) * sums
        return values


def _radians(turns: Floats) -> NDArray[np.float32]:
    """The angle between -π and π. Single precision is enough in that range, and makes the cosine much faster."""
    angle: NDArray[np.float32] = (turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi)
    return angle


def _weights(x: Floats, y: Floats) -> Floats:
    """Bilinear weights of the corners at a place in the unit square, scaled so that the result has variance 1."""
    across_x, across_y = 2 * x * (1 - x), 2 * y * (1 - y)
    variance = (
        (1 - across_x) * (1 - across_y)
        + (across_x + across_y - 2 * across_x * across_y) * _SIDE_CORRELATION
        + across_x * across_y * _DIAGONAL_CORRELATION
    )
    weights: Floats = np.array([(1 - x) * (1 - y), x * (1 - y), (1 - x) * y, x * y]) / np.sqrt(variance)
    return weights
