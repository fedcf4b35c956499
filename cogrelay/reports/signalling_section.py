"""What the reports and grants cost: their bits, their air time and their age."""

from cogrelay.reports.data import RunData
from cogrelay.reports.page import Section, Table, Text
from cogrelay.reports.wording import number, percent


def signalling_section(result: RunData) -> Section:
    """The section for a run that recorded control bits."""
    summary, control = result.summary, result.scenario.control
    age_frames, bits = summary["report_age_frames"], summary["control_bits_per_frame"]
    if control.bits_per_symbol is None:
        lead = "Control messages took no air time in this run, because control.bits_per_symbol is not set."
    else:
        lead = (
            f"Control messages were sent at {control.bits_per_symbol:g} bit/symbol. Their air time was taken from the "
            "data, and the goodput and delay on this page include that cost."
        )
    lead += " The users' own feedback, acknowledgements and backlog reports are not counted."
    rows = [
        ("Control bits per frame", number(bits), f"All reports and grants together, in {control.coding} coding."),
        ("Share of the air time", percent(summary["control_air_share"]), "The part of a frame that they took."),
        (
            "Mean age of a report (frames)",
            "n/a" if age_frames is None else number(age_frames, 3),
            "How old a relay's report was when the BS used it.",
        ),
    ]
    return Section("Signalling", [Text(lead), Table("Control messages", ("Figure", "Value", "Meaning"), rows, {1})])
