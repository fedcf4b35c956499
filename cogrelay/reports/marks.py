"""What the report's figures share: colours, numbers on axes, and the legend."""

from typing import Any

from matplotlib.figure import Figure

INNER, OUTER, ALARM = "#0072B2", "#E69F00", "#D55E00"
DELIVERED, OUTAGE, PRIMARY_USER, RELAY_DOWN = "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
WAITING = "#999999"
PLAIN_NUMBERS = "{x:g}"  # 0.01, where a logarithmic axis would write a power


def legend_below(figure: Figure, handles: list[Any] | None = None, columns: int = 5) -> None:
    """One legend under the whole figure, where it hides no data. By default it lists the first axes."""
    handles = handles or figure.axes[0].get_legend_handles_labels()[0]
    figure.legend(handles=handles, loc="outside lower center", ncols=columns, frameon=False, fontsize=9)
