"""What happened to the bits that no user received."""

from channel_oracle.truth.link_budget import mbps_per_rate
from cogrelay.reports.data import RunData
from cogrelay.reports.marks import ALARM, DELIVERED, WAITING
from cogrelay.reports.page import FIGURE_WIDTH_IN, Picture, Section, Table
from cogrelay.reports.plot_style import new_figure
from cogrelay.reports.wording import NEGLIGIBLE, counted, number, percent
from cogrelay.schemes.table import rules_of

# By the summary's name: the label, what is counted, and the meaning.
_REASONS = {
    "outage": ("Outage", "packet", "The true channel was weaker than the sender's estimate allowed for."),
    "primary_user": ("Primary user", "packet", "An active primary user blocked the packet at its receiver."),
    "lost_message": ("Lost message", "message", "A report or grant was lost. With no grant a relay cannot forward."),
    "late": ("Late message", "message", "A message missed the frame's deadline, in a real-time run."),
    "node_down": ("Node down", "node-frame", "A node was down. Only the bits that were sent to it are counted."),
}
_LEFT_OVER = "A relay decoded these bits, and could neither forward nor keep them."
_PADDING = "These bits arrived, but they were more than the user's backlog."
_HELD = "These bits were in the relays' buffers when the run ended. They are not lost."


def _caption(result: RunData, *, buffers: bool) -> str:
    caption = (
        "What became of the bits that the BS sent, over both hops. Some outage is planned: rates are chosen to "
        f"lose {100 * result.summary['outage_target']:g}% of the packets on each hop, since losing none would need "
        "very low rates."
    )
    if buffers:
        caption += " A relay keeps the bits of a packet that fails on the second hop, so those bits are not lost."
    if result.summary.get("traffic_offered"):
        caption += " A packet here is one transmission. If it fails, its queued data is sent again later."
    return caption


def loss_section(result: RunData) -> Section:
    summary = result.summary
    held = summary.get("bits_held_at_relays", 0.0)
    buffers = bool(held) or rules_of(result.scenario.scheduler.scheme).buffers
    fates = [
        (label, summary["losses"][reason]["bits"], ALARM, counted(summary["losses"][reason]["count"], noun), meaning)
        for reason, (label, noun, meaning) in _REASONS.items()
    ]
    fates.append(("Discarded at a relay", summary["bits_dropped_at_relays"], ALARM, "", _LEFT_OVER))
    if summary.get("traffic_offered") or summary.get("bits_padding"):
        fates.append(("Padding", summary["bits_padding"], ALARM, "", _PADDING))
    if buffers:
        fates.append(("Held at a relay", held, WAITING, "", _HELD))
    names, bits, colours, counts, meanings = zip(*fates, strict=True)
    mbps = [
        summary["goodput_total_mbps"],
        *(each / summary["frames"] * mbps_per_rate(result.scenario) for each in bits),
    ]

    figure = new_figure(width_in=FIGURE_WIDTH_IN, height_in=0.6 + 0.3 * len(mbps))
    (axes,) = figure.axes
    bars, sent = axes.barh(["Delivered", *names], mbps, color=[DELIVERED, *colours]), sum(mbps)
    labels = [f"{number(rate, 3)} ({percent(rate / sent)})" if rate > NEGLIGIBLE * sent else "0" for rate in mbps]
    axes.bar_label(bars, labels, padding=4, size=9)
    axes.set(xlabel="Mean rate (Mbit/s)", xlim=(0, 1.17 * max(mbps) or 1.0))
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    table = Table("The reasons", ("Reason", "Count", "Meaning"), list(zip(names, counts, meanings, strict=True)), {1})
    return Section("Losses", [Picture(figure, "Losses by reason", _caption(result, buffers=buffers)), table])
