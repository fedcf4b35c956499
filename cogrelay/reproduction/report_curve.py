"""The figure of G**: one relay's report in one frame, in each of the three ways of making it."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from channel_oracle.scenario.model import Scenario
from cogrelay.reports.plot_style import scheme_style
from cogrelay.reproduction import drawing
from cogrelay.reproduction.cases import OURS, PAPERS, PAPERS_QOS, TWO_CLASSES, Runs
from cogrelay.reproduction.drawing import Rows
from cogrelay.reproduction.measures import MBPS_PER_RATE, RATE
from cogrelay.runs.engine import Cell
from common.compiler.kernels import load_kernels
from common.errors import RunError
from common.scheduling.view import View, copy_of
from rs_agent.curves import lemma_three_curve, lemma_two_curve, measured_curve

_REPORTS = {
    OURS: ("measured G** (decentralized)", measured_curve),
    PAPERS_QOS: ("Lemma 2 (paper-qos)", lemma_two_curve),
    PAPERS: ("Lemma 3 (paper-pfs)", lemma_three_curve),
}
_CELLS: dict[str, dict[str, Any]] = {
    "Two QoS classes, weights 1 and 2": TWO_CLASSES,
    "Proportional fairness": {},
}
_SETTLED_FRAME = 200  # two averaging windows


def _example_view(scenario: Scenario) -> tuple[int, View]:
    """The first relay, in the first frame after the weights have settled, whose Lemma 2 hull has a corner."""
    cell = Cell(scenario)
    for frame in range(scenario.run.frames):
        cell.step()
        for number, relay in enumerate(cell.relays, 1):
            if frame >= _SETTLED_FRAME and len(lemma_two_curve(relay.observer.view).rate) > 1:
                return number, copy_of(relay.observer.view)
    raise RunError("no relay's report had more than one segment, so there is no example to draw")


def draw_report_curve(_: Runs) -> tuple[Figure, Rows]:
    load_kernels()
    figure, rows = drawing.panels(2, "What a relay reports: the value of the bits that it may be sent"), []
    for axes, (title, changes) in zip(figure.axes, _CELLS.items(), strict=True):
        scenario = Scenario().replace(changes)
        relay, view = _example_view(scenario)
        where = {"fairness": scenario.scheduler.fairness, "relay": relay, "frame": view.frame}
        reports = {name: report(view) for name, (_, report) in _REPORTS.items()}
        end = 1.15 * max(curve.rate[-1] for curve in reports.values())
        for name, curve in reports.items():
            rate, value = [0.0, *curve.rate.tolist()], [0.0, *curve.value.tolist()]
            style = scheme_style(name)._replace(label=_REPORTS[name][0])
            line_mbps = MBPS_PER_RATE * np.array([[*rate, end], [*value, value[-1]]])
            axes.plot(*line_mbps, markevery=slice(1, -1), markersize=5.5, **style._asdict())
            rows += [
                {"series": name, **where, "rate": x, "value": y, "unit": RATE}
                | {"rate_mbps": x * MBPS_PER_RATE, "value_mbps": y * MBPS_PER_RATE}
                for x, y in zip(rate, value, strict=True)
            ]
        axes.set(xlim=(0, end * MBPS_PER_RATE), xlabel="Rate decoded at the relay in this frame (Mbit/s)")
        axes.set_ylim(bottom=0)
        axes.set_ylabel("Expected weighted goodput (weight × Mbit/s)")
        axes.set_title(f"{title}: relay {relay}, frame {view.frame}", fontsize=10)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False, fontsize=9, handlelength=3)
    return figure, rows
