"""One measure of a sweep for a paper: as a figure, a CSV file or a LaTeX table."""

import itertools
import logging
import math
import os
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from channel_oracle.results.folder import replace_file
from cogrelay.csv_text import csv_line
from cogrelay.reports import latex
from cogrelay.reports.curves import draw_curves, legend_handles
from cogrelay.reports.data import SweepData
from cogrelay.reports.key_labels import key_label, unit_of
from cogrelay.reports.measure import Point
from cogrelay.reports.notebook import show_in_notebook
from cogrelay.reports.page import make_parents
from cogrelay.reports.plot_style import GREY_SAFE_CURVES, SchemeStyle, grey_safe, literal, new_figure, save_figure
from cogrelay.reports.scenario_section import value_text
from cogrelay.reports.sweep_figure import cut_at_zero, draw_against, name_values, value_names
from cogrelay.reports.sweep_measures import UNDELIVERED, find_measure
from cogrelay.reports.sweep_points import Place, Points, as_cell
from cogrelay.reports.wording import counted, shortened
from common.errors import InputError, shown

_FIGURE_SUFFIXES = (".pdf", ".svg", ".png")
_WIDTH_IN, _AXES_HEIGHT_IN, _LEGEND_LINE_IN = 3.5, 2.35, 0.14  # one column of an IEEE journal
_FONT_PT, _MARKER_PT, _DOTS_PER_INCH = 8, 4.5, 600
_Y_LABEL_CHARACTERS, _LEGEND_CHARACTERS = 32, 46  # the most that fit in one line
_LEGEND_MARK_CHARACTERS = 10  # the room that the sample of a curve takes in the legend
_MOST_TABLE_ROWS, _MOST_SCHEME_COLUMNS = 200, 4
_NOTABLE_LOSS_PERCENT = 5.0
log = logging.getLogger("cogrelay")


def _add_legend(figure: Figure, handles: list[Line2D]) -> int:
    """Put the legend under the axes, where it hides no data. Returns its number of lines."""
    if not (labels := [str(handle.get_label()) for handle in handles]):
        return 0
    widths, line = (
        [len(label) + _LEGEND_MARK_CHARACTERS for label in labels],
        _LEGEND_CHARACTERS + _LEGEND_MARK_CHARACTERS,
    )
    columns = len(labels) if sum(widths) <= line else 2 if 2 * max(widths) <= line else 1
    options: dict[str, Any] = {"frameon": False, "handlelength": 3.5, "labelspacing": 0.3, "columnspacing": 1.0}
    figure.legend(handles=handles, loc="outside lower center", ncols=columns, fontsize=_FONT_PT - 1, **options)
    return math.ceil(sum(1 + label.count("\n") for label in labels) / columns)


class Export:
    """The means of one measure. With `user`, the sweep's rows must hold that user's figures. Raises InputError."""

    def __init__(self, sweep: SweepData, measure: str, user: str | None = None) -> None:
        self._sweep, self._points = sweep, Points(sweep)
        self._measure = find_measure(measure, sweep.rows, of_user=user is not None)
        self._label = self._measure.label
        if user is not None:
            unit = self._measure.unit
            self._label = f"{self._measure.noun} for {shortened(user, 40)}" + f" ({unit})" * bool(unit)
        self._keys = [key for key, values in sweep.vary.items() if len(values) > 1]
        self._check_values()

    def _check_values(self) -> None:
        """Refuse a measure that has no values. Warn of missing runs and lost packets, which a mean does not show."""
        sweep, name = self._sweep, self._measure.name
        complete = int(np.count_nonzero(sweep.rows["status"] == "complete"))
        if not complete:
            raise InputError("this sweep has no complete run yet, so there is nothing to export")
        if np.isnan(self._points.values(self._measure)).all():
            reason = "an older cogrelay did not record it, or these runs had nothing to measure"
            if name.startswith(("delay_", "traffic_")) and not (sweep.rows["traffic_delivered"] > 0).any():
                reason = "no packet was delivered. Saturated users have no packets; set traffic.model to give them some"
            raise InputError(f"no run of this sweep has a value for {name}: {reason}")
        if complete < (planned := math.prod(map(len, sweep.vary.values())) * len(sweep.schemes) * sweep.drops):
            log.warning("only %d of the sweep's %d runs are complete, so some means lack drops", complete, planned)
        if name.startswith("delay_"):
            lost = (self._points.at(*run, UNDELIVERED).mean for run in self._points.begun())
            if (worst := max(filter(math.isfinite, lost), default=0.0)) > _NOTABLE_LOSS_PERCENT:
                log.warning(
                    "at one point %.0f%% of the packets were not delivered, and only delivered packets have a delay. "
                    "Show %s as well.",
                    worst,
                    UNDELIVERED.name,
                )

    def _places(self) -> list[Place]:
        return list(itertools.product(*(range(len(values)) for values in self._sweep.vary.values())))

    def _values_at(self, place: Place) -> dict[str, Any]:
        return {key: values[position] for (key, values), position in zip(self._sweep.vary.items(), place, strict=True)}

    def _point(self, place: Place, scheme: str) -> Point:
        return self._points.at(place, scheme, self._measure)

    def _x_key(self, against: str | None) -> str | None:
        if against is None:
            return next(iter(self._keys), None)
        if against not in self._keys:
            raise InputError(
                f"{shown(against)} is not varied in this sweep, which varies: {', '.join(self._keys) or 'nothing'}"
            )
        return against

    def _curves(self, x_key: str | None) -> dict[SchemeStyle, list[Point]]:
        """A curve for each scheme and each combination of the keys that are not on the x axis."""
        sweep, others = self._sweep, [key for key in self._keys if key != x_key]
        if (count := math.prod(len(sweep.vary[key]) for key in others) * len(sweep.schemes)) > GREY_SAFE_CURVES:
            raise InputError(
                f"the figure would have {count:,} curves, and at most {GREY_SAFE_CURVES} can be told apart. "
                "Put another key on the x axis (--against, or against= in Python), or export a .csv file."
            )
        names = {key: value_names(sweep.vary[key]) for key in others}
        curves: dict[tuple[str, tuple[int, ...]], list[Point]] = {}
        for scheme, place in itertools.product(sweep.schemes, self._places()):
            position = dict(zip(sweep.vary, place, strict=True))
            curves.setdefault((scheme, tuple(position[key] for key in others)), []).append(self._point(place, scheme))
        labels = []
        for scheme, positions in curves:
            parts = [scheme] if len(sweep.schemes) > 1 or not others else []
            for key, index in zip(others, positions, strict=True):
                unit = unit_of(key)
                parts.append(f"{key_label(key).partition(' (')[0]}: {names[key][index]}" + f" {unit}" * bool(unit))
            label = "\n".join(map(literal, textwrap.wrap(shortened(", ".join(parts), 120), _LEGEND_CHARACTERS)))
            labels.append(f" {label}" if label.startswith("_") else label)  # a legend skips labels that start with _
        return dict(zip(grey_safe(labels), curves.values(), strict=True))

    def figure(self, against: str | None = None) -> Figure:
        """The measure against one key, by default the first that is varied."""
        x_key = self._x_key(against)
        curves = self._curves(x_key)
        figure = new_figure(width_in=_WIDTH_IN)
        (axes,) = figure.axes
        if x_key:
            drawn = draw_against(axes, self._sweep.vary[x_key], curves, size_pt=_MARKER_PT)
        else:  # only schemes are compared, so each has its own place on the x axis
            drawn = {style: [point._replace(x=x)] for x, (style, (point,)) in enumerate(curves.items())}
            name_values(axes, self._sweep.schemes)
            draw_curves(axes, drawn, size_pt=_MARKER_PT)
        cut_at_zero(axes, self._measure)
        axes.set_xlabel(literal(key_label(x_key)) if x_key else "Scheme", size=_FONT_PT)
        axes.set_ylabel("\n".join(map(literal, textwrap.wrap(self._label, _Y_LABEL_CHARACTERS))), size=_FONT_PT)
        axes.tick_params(labelsize=_FONT_PT)
        handles = legend_handles(drawn if x_key else (), itertools.chain(*drawn.values()), _MARKER_PT)
        figure.set_figheight(_AXES_HEIGHT_IN + _LEGEND_LINE_IN * _add_legend(figure, handles))
        return show_in_notebook(figure, self._label)

    def csv_text(self) -> str:
        rows: list[list[Any]] = [[*self._sweep.vary, "scheme", "mean", "low", "high"]]
        for place, scheme in itertools.product(self._places(), self._sweep.schemes):
            _, mean, half_width, *_ = self._point(place, scheme)
            cells = (*self._values_at(place).values(), scheme, mean, mean - half_width, mean + half_width)
            rows.append([as_cell(cell) for cell in cells])
        return "".join(map(csv_line, rows))

    def latex_text(self) -> str:
        """With few schemes, each scheme has a column. With many, each has its own rows."""
        sweep, places = self._sweep, self._places()
        wide = bool(self._keys) and len(sweep.schemes) <= _MOST_SCHEME_COLUMNS
        groups = [sweep.schemes] if wide else [[scheme] for scheme in sweep.schemes]
        if (count := len(places) * len(groups)) > _MOST_TABLE_ROWS:
            raise InputError(
                f"the table would have {count:,} rows, and the limit is {_MOST_TABLE_ROWS}. Export a .csv file."
            )
        rows = []
        for place, schemes in itertools.product(places, groups):
            values = self._values_at(place)
            texts = [value_text(values[key]) for key in self._keys] + ([] if wide else schemes)
            cells = [latex.estimate_cell(self._point(place, scheme)) for scheme in schemes]
            rows.append([*(latex.escaped(shortened(text, 200)) for text in texts), *cells])
        header = [*map(key_label, self._keys), *(sweep.schemes if wide else ["Scheme", self._label])]
        caption = f"{self._label}, from one drop."
        if sweep.drops > 1:
            is_whole = all(self._point(*run).drops == sweep.drops for run in itertools.product(places, sweep.schemes))
            drops = "up to " * (not is_whole) + counted(sweep.drops, "drop")
            caption = f"{self._label}: means over {drops}, with 95% confidence intervals."
        return latex.table(caption, header, rows, len(self._keys) + (not wide))

    def write(self, path: str | os.PathLike[str], against: str | None = None) -> Path:
        """Write the form that the path's suffix names. Raises InputError, and RunError if it cannot write."""
        suffix = Path(path).suffix.lower() if isinstance(path, str | os.PathLike) else None
        if suffix not in (*_FIGURE_SUFFIXES, ".csv", ".tex"):
            raise InputError(f"cannot export to {path!s:.200}: the name must end in .pdf, .svg, .png, .csv or .tex")
        path, folder = Path(path), self._sweep.folder
        if folder and path.resolve().is_relative_to(folder.resolve()):
            inside = path.resolve().relative_to(folder.resolve())
            if inside.parts[0].lower() in ("sweep.csv", "inputs"):
                raise InputError(f"{path} would replace the sweep's own results or inputs. Give another name.")
        self._x_key(against)
        if suffix in _FIGURE_SUFFIXES:
            figure = self.figure(against)
            save_figure(figure, make_parents(path), _DOTS_PER_INCH)
        else:
            text = self.csv_text() if suffix == ".csv" else self.latex_text()
            replace_file(make_parents(path), text)
        return path
