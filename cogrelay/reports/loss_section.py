"""Where the bits went that no user received."""

from typing import Any

from cogrelay.reports.marks import ALARM, DELIVERED
from cogrelay.reports.page import FIGURE_WIDTH_IN, Section, Table, counted, picture
from cogrelay.reports.plot_style import new_figure

# By the summary's name: the label, what is counted, and the meaning.
_REASONS = {
    "outage": ("Outage", "packet", "The true channel was weaker than the sender's estimate allowed for."),
    "primary_user": ("Primary user", "packet", "The subchannel was thought free, but its owner was using it."),
    "lost_message": ("Lost message", "message", "A report or grant was lost. With no grant a relay cannot forward."),
    "late": ("Late message", "message", "A message missed the frame's deadline, in a real-time run."),
    "node_down": ("Node down", "node-frame", "A node was away. Bits count only if they had been sent to it."),
}
_LEFT_OVER = "A relay decoded these bits, could not forward them in the same frame, and keeps no queue."


def loss_section(summary: dict[str, Any]) -> Section:
    losses = [
        (label, summary["losses"][reason]["bits"], counted(summary["losses"][reason]["count"], noun), meaning)
        for reason, (label, noun, meaning) in _REASONS.items()
    ]
    losses.append(("Dropped at a relay", summary["bits_dropped_at_relays"], "", _LEFT_OVER))
    rates = [summary["goodput_total"], *(bits / summary["frames"] for _, bits, _, _ in losses)]
    figure = new_figure(width_in=FIGURE_WIDTH_IN, height_in=2.7)
    (axes,) = figure.axes
    bars = axes.barh(["Delivered", *(loss[0] for loss in losses)], rates, color=[DELIVERED] + [ALARM] * len(losses))
    shares = [rate / sum(rates) if rate else 0.0 for rate in rates]
    labels = [f"{rate:.3g} ({share:.1%})" if share > 1e-6 else "0" for rate, share in zip(rates, shares, strict=True)]
    axes.bar_label(bars, labels, padding=4, size=9)
    axes.set(xlabel="Mean rate (bit/s/Hz)", xlim=(0, 1.17 * max(rates) or 1.0))
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    caption = (
        "What became of the bits that the BS sent, over both hops. Some outage is planned: rates are chosen to "
        f"lose {100 * summary['outage_target']:g}% of the packets on each hop, since losing none would need very "
        "low rates."
    )
    rows = [(label, count, meaning) for label, _, count, meaning in losses]
    table = Table("The reasons", ("Reason", "Count", "Meaning"), rows, numeric={1})
    return Section("Losses", [picture(figure, "Losses by reason", caption), table])
