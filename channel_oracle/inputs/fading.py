"""The fading file: H or |H|² as an array of [frame, subchannel, link]."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import msgspec
import numpy as np

from channel_oracle.inputs.arrays import Array, arrays_in, reading
from channel_oracle.inputs.columns import listed
from channel_oracle.inputs.large_file import InputFile, sha256_of
from common.arrays import Floats
from common.errors import InputError

_NAMES = ("fading", "H", "h")  # Among several arrays, the first of these names decides.
_SLAB_ENTRIES = 1 << 18  # read at a time
_MOST_ARRAYS_LISTED = 100
_MAX_POWER = 1e12
_FAR_FROM_1 = 2.0  # as a factor
_ENOUGH_ENTRIES = 1000  # to tell |H| from |H|² by their moments
_FAINT = 1e-3  # of the file's mean power. Fading alone hardly ever makes a link's mean so low.

Watcher = Callable[[int, int], None]  # is given the frames checked so far, and the frames in the file
_watchers: ContextVar[tuple[Watcher, ...]] = ContextVar("watchers", default=())


@dataclass(frozen=True)
class Fading:
    """What is known of a file that has been checked to its end."""

    frames: int
    warnings: tuple[str, ...]


# A file is scanned only once, also if it is copied. The key is its SHA-256, subchannels, relays and users.
_Key = tuple[str, int, int, int]
_checked: dict[_Key, Fading] = {}


def export_checks(file: InputFile) -> str:
    """What this process has found in the file, as text for `import_checks` in another process."""
    digest = sha256_of(file)
    return msgspec.json.encode([entry for entry in _checked.items() if entry[0][0] == digest]).decode()


def import_checks(text: str) -> None:
    _checked.update(msgspec.json.decode(text, type=list[tuple[_Key, Fading]]))


@contextmanager
def watching_scans(watcher: Watcher) -> Iterator[None]:
    """Report the progress of any fading file that is checked meanwhile."""
    token = _watchers.set((*_watchers.get(), watcher))
    try:
        yield
    finally:
        _watchers.reset(token)


def check_fading(file: InputFile, subchannels: int, relays: int, users: int) -> Fading:
    """Raises InputError unless the file suits a cell of this size, and every entry is usable."""
    if (key := (sha256_of(file), subchannels, relays, users)) not in _checked:
        _checked[key] = _check(file, subchannels, relays, users)
    return _checked[key]


def _check(file: InputFile, subchannels: int, relays: int, users: int) -> Fading:
    with reading(file):
        arrays = arrays_in(file)
    array = _chosen(arrays)
    if array is None or not _fits(array, subchannels, relays + users):
        raise InputError(
            f"{file.name}: the file holds {listed(arrays, _MOST_ARRAYS_LISTED) if arrays else 'no array'}; wanted one "
            f"array of complex H or real |H|² with the shape (frames, {subchannels}, {relays + users}), which is "
            f"[frame, subchannel, link] for {relays} relays and then {users} users."
            + " Among several arrays, the first of the names fading, H and h decides."
            * (len(arrays) > 1)
        )
    mean, mean_square = _scan(file, array)
    warnings = list(_about_power(mean, relays))
    if "complex" not in array.kind and math.prod(array.shape) >= _ENOUGH_ENTRIES:
        warnings += _about_amplitudes(mean, mean_square)
    others = [other for other in arrays if other is not array]
    if rivals := [other for other in others if other.shape == array.shape or other.name in _NAMES]:
        warnings.append(f"the array {array.name!r} is used, and not {listed(rivals)}")
    return Fading(array.shape[0], tuple(warnings))


def fading_frames(file: InputFile) -> Iterator[Floats]:
    """Each frame's |H|² [subchannel, link] from a checked file, starting again at its end. Raises InputError."""
    with reading(file):
        array = _chosen(arrays_in(file))
    assert array, "the scenario has checked the file"
    while True:
        for slab in _powers(file, array):
            yield from slab


def _chosen(arrays: list[Array]) -> Array | None:
    """The array with one of the known names, or else the only one that could be a channel."""
    numeric = [array for array in arrays if array.slabs and math.prod(array.shape) > 1]
    candidates = (
        [array for name in _NAMES for array in numeric if array.name == name][:1]
        or [array for array in numeric if len(array.shape) >= 3]
        or numeric
        or arrays
    )
    return candidates[0] if len(candidates) == 1 and candidates[0].slabs else None


def _fits(array: Array, subchannels: int, links: int) -> bool:
    """MATLAB drops a last axis of length 1."""
    shape = (*array.shape, 1) if array.from_matlab and len(array.shape) == 2 else array.shape
    return shape[1:] == (subchannels, links) and shape[0] > 0


def _scan(file: InputFile, array: Array) -> Floats:
    """Check every entry. Returns each link's mean and mean square of |H|², as [2, link]."""
    sums, frames = np.zeros((2, 1)), 0
    for slab in _powers(file, array):
        sums = sums + np.array([slab.sum(axis=(0, 1)), np.square(slab).sum(axis=(0, 1))])
        frames += len(slab)
        for watcher in _watchers.get():
            watcher(frames, array.shape[0])
    moments: Floats = sums / (frames * array.shape[1])
    return moments


def _powers(file: InputFile, array: Array) -> Iterator[Floats]:
    """|H|² as [frame, subchannel, link], some frames at a time."""
    assert array.slabs
    with reading(file):
        slabs = array.slabs(max(1, _SLAB_ENTRIES // math.prod(array.shape[1:])))
    first = 0
    while first < array.shape[0]:
        with reading(file), np.errstate(all="ignore"):
            values = np.atleast_3d(next(slabs))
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
        first += len(power)
        yield power


def _about_amplitudes(mean: Floats, mean_square: Floats) -> Iterator[str]:
    """Warn if a real array seems to hold |H|. The arguments are by link.

    With Rayleigh fading at any scale, the mean square over the squared mean is 4/π for |H|, and 2 for |H|². With any
    other fading, |H| can be recognized only if it was scaled to a mean square of 1.
    """

    def like_rayleigh(mean: Floats, mean_square: Floats) -> Floats:
        return np.asarray(np.abs(mean_square - 4 / math.pi * mean**2) < 0.07 * mean**2, float)

    overall, overall_square = mean.mean(keepdims=True), mean_square.mean(keepdims=True)
    if (
        like_rayleigh(overall, overall_square).all()
        or like_rayleigh(mean, mean_square).mean() > 0.8  # each link may have its own scale
        or overall[0] < 0.95 < overall_square[0] < 1.05
    ):
        yield (
            "the values are spread as amplitudes |H| are, but a real array is read as powers |H|². If it holds |H|, "
            "square it. Powers with a line of sight can look the same, and need no change"
        )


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
