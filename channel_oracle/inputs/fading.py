"""The fading file: H or |H|² as an array of [frame, subchannel, link]."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from channel_oracle.inputs.arrays import Array, arrays_in, reading
from channel_oracle.inputs.columns import listed
from channel_oracle.inputs.large_file import InputFile
from common.arrays import Floats
from common.errors import InputError

_NAMES = ("fading", "H", "h")  # of the array to take from among several, the first that is there
_SLAB_ENTRIES = 1 << 18  # read at a time
_MAX_POWER = 1e12
_FAR_FROM_1 = 2.0  # as a factor
_ENOUGH_ENTRIES = 1000  # to tell |H| from |H|² by their moments
_FAINT = 1e-3  # of the file's mean power. Fading alone hardly ever leaves a link's mean so low.


@dataclass(frozen=True)
class Fading:
    """What is known of a file that has been checked to its end."""

    frames: int
    warnings: tuple[str, ...]


def check_fading(file: InputFile, subchannels: int, relays: int, users: int) -> Fading:
    """Raises InputError unless the file suits a cell of this size, and its every entry is usable."""
    with reading(file):
        arrays = arrays_in(file)
    array = _chosen(file, arrays)
    _check_shape(file, array, subchannels, relays, users)
    sums = sum(np.array([slab, np.square(slab)]).sum(axis=(1, 2)) for slab in _slabs(file, array))
    link_power, link_square = np.asarray(sums) / (array.shape[0] * subchannels)
    warnings = list(_about_power(link_power, relays))
    if math.prod(array.shape) >= _ENOUGH_ENTRIES and link_power.mean() < 0.95 < link_square.mean() < 1.05:
        warnings.append(
            f"the powers have a mean of {link_power.mean():.2f} and a mean square of {link_square.mean():.2f}, as |H| "
            "would. A real array is read as |H|², so if it holds |H|, square it"
        )
    others = [other for other in arrays if other is not array]
    if rivals := [other for other in others if other.shape == array.shape or other.name in _NAMES]:
        warnings.append(f"the array {array.name!r} is used, and not {_listing(rivals)}")
    return Fading(array.shape[0], tuple(warnings))


def fading_frames(file: InputFile) -> Iterator[Floats]:
    """Each frame's |H|² [subchannel, link] from a checked file, starting again at its end. Raises InputError."""
    with reading(file):
        array = _chosen(file, arrays_in(file))
    while True:
        for slab in _slabs(file, array):
            yield from slab


def _listing(arrays: list[Array]) -> str:
    return listed([f"{array.name!r} {array.shape}" for array in arrays])


def _chosen(file: InputFile, arrays: list[Array]) -> Array:
    """By its name or, failing that, as the only one that could be a channel."""
    numeric = [array for array in arrays if not array.other_content and math.prod(array.shape) > 1]
    candidates = (
        [array for name in _NAMES for array in arrays if array.name == name and array in numeric][:1]
        or [array for array in numeric if len(array.shape) >= 3]
        or numeric
        or arrays
    )
    if not candidates:
        raise InputError(f"{file.name}: the file holds no NumPy or MATLAB array")
    array, *others = candidates
    if others:
        raise InputError(f"{file.name}: the file holds {_listing(candidates)}; name the channel's array fading or H")
    if array.other_content:
        raise InputError(f"{file.name}: {_called(array)} holds {array.other_content}; wanted a plain array of numbers")
    return array


def _called(array: Array) -> str:
    return f"the array {array.name!r}" if array.name else "the array"


def _check_shape(file: InputFile, array: Array, subchannels: int, relays: int, users: int) -> None:
    wanted, found = (subchannels, relays + users), array.shape
    if array.from_matlab and len(found) == 2:  # MATLAB drops a last axis of length 1
        found = (*found, 1)
    if found[1:] == wanted and found[0] > 0:
        return
    hint = ""
    if len(found) > 3:
        hint = " Pick one pair of antennas, and drop the other axes."
    elif len(found) == 3 and found[0] and wanted in (found[:2], found[1::-1], found[::2], found[::-2], found[:0:-1]):
        hint = f" Put its axes in that order with {'permute' if array.from_matlab else 'numpy.transpose'}."
    elif found[1:] == (subchannels, users) and relays:
        hint = " The relays' links come first, even for a scheme that uses none."
    elif len(found) == 3 and found[1] > subchannels and found[2] == wanted[1]:
        hint = " Keep one subcarrier of each subchannel, or change cell.subchannels."
    raise InputError(
        f"{file.name}: {_called(array)} has the shape {array.shape}; wanted (frames, {subchannels}, {wanted[1]}), "
        f"which is [frame, subchannel, link] for {relays} relays and then {users} mobiles.{hint}"
    )


def _slabs(file: InputFile, array: Array) -> Iterator[Floats]:
    """|H|², some frames at a time."""
    step = max(1, _SLAB_ENTRIES // math.prod(array.shape[1:]))
    for first in range(0, array.shape[0], step):
        with reading(file), np.errstate(all="ignore"):
            values = np.atleast_3d(array.rows(slice(first, first + step)))
            power = values.real.astype(float, order="C")
            if np.iscomplexobj(values):
                power = np.square(power) + np.square(values.imag.astype(float, order="C"))
        if not (usable := (power >= 0) & (power <= _MAX_POWER)).all():
            frame, subchannel, link = place = np.unravel_index(usable.argmin(), usable.shape)
            if not np.isfinite(values[place]):
                wanted = "a finite number; write 0 where there is no signal"
            elif power[place] < 0:
                wanted = "|H|², which is never negative, or complex H. If these are decibels, save 10^(x/10)"
            else:
                wanted = f"|H|² of at most {_MAX_POWER:g}, and about 1 on average"
            raise InputError(
                f"{file.name}: frame {first + frame}, subchannel {subchannel}, link {link} (counting from 0) is "
                f"{values[place]:g}; wanted {wanted}"
            )
        yield power


def _about_power(link_power: Floats, relays: int) -> Iterator[str]:
    mean = link_power.mean()
    if not 1 / _FAR_FROM_1 <= mean <= _FAR_FROM_1:
        decibels = f" ({10 * math.log10(mean):+.1f} dB)" if mean else ""
        yield (
            f"the mean of |H|² is {mean:.3g}{decibels}, far from 1. It multiplies each link's long-term gain, and "
            "radio.csit_error assumes 1; scale each link to 1, and give any path loss in the site file"
        )
    elif len(faint := np.flatnonzero(link_power < _FAINT * mean)):
        first = f"relay {faint[0] + 1}" if faint[0] < relays else f"user {faint[0] - relays}"
        yield (
            f"on {len(faint)} of the {len(link_power)} links, first that of {first}, the mean of |H|² is below "
            f"{_FAINT:g} of the file's. If the array includes path loss, that counts twice; scale each link to 1"
        )
