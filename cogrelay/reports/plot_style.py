"""One look for every figure: the style of each scheme, a styled figure, and the interval drawn around a mean."""

import hashlib
import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from numpy.typing import ArrayLike
from scipy.special import stdtrit

INK, FAINT = "#222222", "#dddddd"


class SchemeStyle(NamedTuple):
    """Keywords for `Axes.plot` or `Axes.errorbar`: `axes.plot(x, y, **scheme_style(name)._asdict())`."""

    color: str
    marker: str
    linestyle: str
    label: str


# Colours are from Okabe and Ito's and Paul Tol's colour-blind-safe sets. Schemes without relays are dotted.
_STYLES = {
    "decentralized": SchemeStyle("#0072B2", "o", "-", "decentralized"),
    "paper-pfs": SchemeStyle("#D55E00", "s", "-", "paper-pfs (the paper's)"),
    "paper-qos": SchemeStyle("#882255", "p", "--", "paper-qos"),
    "pfs-literal": SchemeStyle("#EE8866", "8", "-.", "pfs-literal"),
    "buffered": SchemeStyle("#44BB99", "H", "-", "buffered"),
    "pfs-pooled": SchemeStyle("#56B4E9", "h", "--", "pfs-pooled"),
    "max-fading": SchemeStyle("#999933", "P", "-.", "max-fading"),
    "centralized": SchemeStyle("#000000", "*", "-.", "centralized (optimum)"),
    "no-relay-naive": SchemeStyle("#777777", "X", ":", "no-relay-naive (baseline 0)"),
    "ssa": SchemeStyle("#009E73", "^", "--", "ssa (baseline 1)"),
    "no-relay": SchemeStyle("#E69F00", "v", ":", "no-relay (baseline 2)"),
    "baseline-3": SchemeStyle("#CC79A7", "D", ":", "no-relay, low activity (baseline 3)"),
}
_PLUGIN_COLOURS = ("#332288", "#117733", "#AA4499", "#44AA99", "#CC6677", "#663333", "#225555")
_PLUGIN_MARKERS = ("<", ">", "d", "x", "+", "1", "2", "3", "4")
_PLUGIN_LINES = ("-", "--", "-.", ":")


def literal(text: str) -> str:
    """Users' text as matplotlib must be given it, or it reads what is between two dollar signs as mathematics."""
    return "".join(character if character.isprintable() else " " for character in text).replace("$", r"\$")


def scheme_style(name: str) -> SchemeStyle:
    """A plug-in's style depends on its name alone, and shares no colour or marker with a built-in scheme."""
    if name in _STYLES:
        return _STYLES[name]
    number = int.from_bytes(hashlib.sha256(name.encode(errors="replace")).digest()[:8])
    number, colour = divmod(number, len(_PLUGIN_COLOURS))
    number, marker = divmod(number, len(_PLUGIN_MARKERS))
    line = _PLUGIN_LINES[number % len(_PLUGIN_LINES)]
    label = literal(name)
    # A legend leaves out labels that start with an underscore.
    return SchemeStyle(
        _PLUGIN_COLOURS[colour], _PLUGIN_MARKERS[marker], line, f" {label}" if name[:1] == "_" else label
    )


def new_figure(
    rows: int = 1, columns: int = 1, *, width_in: float = 7.0, height_in: float = 4.2, **subplot_options: Any
) -> Figure:
    """A figure whose `.axes` are a grid, listed row by row. It uses no pyplot, so it never needs closing."""
    layout = ConstrainedLayoutEngine(wspace=0.04, hspace=0.04)
    figure = Figure(figsize=(width_in, height_in), dpi=150, layout=layout, facecolor="white")
    FigureCanvasAgg(figure)
    for axes in figure.subplots(rows, columns, squeeze=False, **subplot_options).flat:
        axes.grid(color=FAINT, linewidth=0.6)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9, colors=INK)
    return figure


def mean_interval(values: ArrayLike) -> tuple[float, float]:
    """The mean over drops and the half-width of its 95% Student-t interval, which is NaN for one drop.

    Both are NaN if there are no values or one is not finite: leaving out a starved drop would flatter the scheme.
    """
    sample = np.asarray(values, float).ravel()
    if not sample.size or not np.isfinite(sample).all():
        return math.nan, math.nan
    if sample.size == 1:
        return float(sample[0]), math.nan
    error = sample.std(ddof=1) / math.sqrt(sample.size)
    return float(sample.mean()), float(stdtrit(sample.size - 1, 0.975) * error)
