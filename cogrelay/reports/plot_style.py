"""What all figures share: the style of each scheme, the look of the axes, and how a figure is saved."""

import contextlib
import hashlib
import io
import itertools
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from channel_oracle.results.folder import cannot_write

INK, FAINT = "#222222", "#dddddd"
_SCREEN_DPI = 150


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
    "central-cqi": SchemeStyle("#6F4C9B", "d", "--", "central-cqi"),
    "no-relay-naive": SchemeStyle("#777777", "X", ":", "no-relay-naive (baseline 0)"),
    "ssa": SchemeStyle("#009E73", "^", "--", "ssa (baseline 1)"),
    "no-relay": SchemeStyle("#E69F00", "v", ":", "no-relay (baseline 2)"),
    "baseline-3": SchemeStyle("#CC79A7", "D", ":", "no-relay, low activity (baseline 3)"),
}
_PLUGIN_COLOURS = ("#332288", "#117733", "#AA4499", "#44AA99", "#CC6677", "#663333", "#225555")
_PLUGIN_MARKERS = ("<", ">", "x", "+", "1", "2", "3", "4")
_PLUGIN_LINES = ("-", "--", "-.", ":")

# For print, neighbouring curves differ in marker, in dashes and in lightness.
_PRINT_MARKERS = ("o", "s", "^", "D", "v", "X", "*", "P", "<", ">", "p", "d")
_PRINT_LINES = ("-", "--", "-.", ":")
_PRINT_COLOURS = ("#000000", "#E69F00", "#0072B2", "#56B4E9", "#882255", "#009E73")
GREY_SAFE_CURVES = len(_PRINT_MARKERS)


def literal(text: str) -> str:
    """Escape a user's text. Otherwise matplotlib reads anything between two dollar signs as mathematics."""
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


def grey_safe(labels: Sequence[str]) -> list[SchemeStyle]:
    """Styles for the curves of one figure, which can be told apart in grey. At most GREY_SAFE_CURVES."""
    looks = zip(itertools.cycle(_PRINT_COLOURS), _PRINT_MARKERS, itertools.cycle(_PRINT_LINES), labels)
    return [SchemeStyle(*look) for look in looks]


class _TrueTypeFigure(Figure):
    """Embeds TrueType fonts in PDF and PostScript files, because IEEE's check rejects matplotlib's Type 3 fonts."""

    def savefig(self, fname: Any, **options: Any) -> None:
        # PdfPages writes its fonts later, when it is closed, so the pages must use the caller's own settings.
        fonts: Any = {} if isinstance(fname, PdfPages) else {"pdf.fonttype": 42, "ps.fonttype": 42}
        with matplotlib.rc_context(fonts):
            super().savefig(fname, **options)


def new_figure(
    rows: int = 1, columns: int = 1, *, width_in: float = 7.0, height_in: float = 4.2, **subplot_options: Any
) -> Figure:
    """A figure whose `.axes` are a grid, listed row by row. It uses no pyplot, so it never needs closing."""
    layout = ConstrainedLayoutEngine(wspace=0.04, hspace=0.04)
    figure = _TrueTypeFigure(figsize=(width_in, height_in), dpi=_SCREEN_DPI, layout=layout, facecolor="white")
    FigureCanvasAgg(figure)
    for axes in figure.subplots(rows, columns, squeeze=False, **subplot_options).flat:
        axes.grid(color=FAINT, linewidth=0.6)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9, colors=INK)
    return figure


@contextlib.contextmanager
def quiet_about_glyphs() -> Iterator[None]:
    """Matplotlib draws a box for a character that its font lacks. This hides the warning that it gives each time."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def figure_bytes(figure: Figure, kind: str, dots_per_inch: int = _SCREEN_DPI) -> bytes:
    """The figure as a "png", "pdf" or "svg" file, at its own size. The same figure always gives the same bytes."""
    file, no_date = io.BytesIO(), {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
    with quiet_about_glyphs(), matplotlib.rc_context({"svg.hashsalt": "cogrelay", "savefig.bbox": "standard"}):
        figure.savefig(file, format=kind, metadata=no_date, dpi=dots_per_inch)
    return file.getvalue()


def save_figure(figure: Figure, path: Path, dots_per_inch: int = _SCREEN_DPI) -> None:
    """Write the figure in the form that the path's suffix names. Raises RunError."""
    data = figure_bytes(figure, path.suffix.lower().removeprefix("."), dots_per_inch)
    try:
        path.write_bytes(data)
    except OSError as error:
        raise cannot_write(path, error) from None
