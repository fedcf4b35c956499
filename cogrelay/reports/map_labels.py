"""Places labels on a map so that they cover neither each other nor any marker."""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from cogrelay.reports.plot_style import literal
from common.arrays import Floats

_DIRECTIONS = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1))
_GAP_PT = 1.0
_MARKERS_PER_LINE = 200
_FURTHER_PT = (10.0, 22.0, 40.0)  # a required label may move this far away, and is then joined to its marker by a line


class Marker(NamedTuple):
    """A label that is not `required` is left out if there is no room beside its marker."""

    place: Floats  # in data coordinates
    radius_pt: float
    label: str = ""
    required: bool = False


def markers_along(line: Floats) -> list[Marker]:
    """Small markers, evenly spaced along a line [point, 2], that keep labels off it."""
    distances = np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(line, axis=0).T))])
    spaced = np.linspace(0.0, distances[-1], _MARKERS_PER_LINE)
    return [Marker(place, 1.0) for place in np.stack([np.interp(spaced, distances, axis) for axis in line.T], axis=1)]


def _is_free(box: Floats, taken: Floats, bounds: Floats) -> bool:
    """A box is (left, bottom, right, top), and `taken` is [box, 4]."""
    overlaps = (box[:2] < taken[:, 2:]).all(axis=1) & (taken[:, :2] < box[2:]).all(axis=1)
    return bool((bounds[:2] <= box[:2]).all() and (box[2:] <= bounds[2:]).all() and not overlaps.any())


def place_labels(axes: Axes, markers: Iterable[Marker]) -> None:
    """Put each label at the first free place around its marker. The figure's layout must be final."""
    points_per_pixel = 72 / axes.figure.dpi
    markers = [marker for marker in markers if axes.viewLim.contains(*marker.place)]
    centres = axes.transData.transform(np.reshape([marker.place for marker in markers], (-1, 2))) * points_per_pixel
    radii = np.array([marker.radius_pt for marker in markers])[:, None]
    taken, bounds = np.hstack([centres - radii, centres + radii]), np.array(axes.bbox.extents) * points_per_pixel
    for marker, centre in sorted(zip(markers, centres, strict=True), key=lambda pair: not pair[0].required):
        if not marker.label:
            continue
        look: dict[str, Any] = {"size": 8, "weight": "bold"} if marker.required else {"size": 7, "color": "#444444"}
        look |= {"ha": "center", "va": "center", "zorder": 7, "in_layout": False}
        text = axes.annotate(literal(marker.label), tuple(marker.place), (0, 0), textcoords="offset points", **look)
        half_size = np.array(text.get_window_extent().size) * points_per_pixel / 2 + _GAP_PT / 2
        for further_pt, direction in itertools.product((0.0, *_FURTHER_PT * marker.required), _DIRECTIONS):
            offset = np.array(direction) * (half_size + marker.radius_pt + _GAP_PT / 2 + further_pt)
            box = np.concatenate([centre + offset - half_size, centre + offset + half_size])
            if _is_free(box, taken, bounds):
                text.set_position(tuple(offset))
                taken = np.vstack([taken, box])
                if further_pt:
                    end = axes.transData.inverted().transform(np.clip(centre, box[:2], box[2:]) / points_per_pixel)
                    axes.plot(*np.transpose([marker.place, end]), color="#444444", linewidth=0.5, zorder=6)
                break
        else:
            text.remove()
