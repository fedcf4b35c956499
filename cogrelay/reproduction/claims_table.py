"""The claims with their verdicts: as CSV rows, as Markdown and as a tally."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from cogrelay.reproduction.assumptions import OUR_DEFAULTS
from cogrelay.reproduction.cases import OURS, PAPERS, Effort
from cogrelay.reproduction.drawing import Rows
from cogrelay.reproduction.measures import RATE, interval_cells, shown_scale
from cogrelay.reproduction.rulings import Ruling, Tested, at_every_point
from cogrelay.reproduction.verdicts import DEPENDS, FAILS, HOLDS, NO_VERDICT, UNDECIDED

_ANSWERS = {HOLDS: "yes", FAILS: "no", UNDECIDED: UNDECIDED}  # so that no check reads as a verdict on the paper


def claim_rows(rulings: Iterable[Ruling]) -> Rows:
    """A row per comparison and assumption, with the verdict of its whole claim beside its own."""
    return [
        {
            "figure": ruling.claim.figure,
            "source": "paper" if ruling.claim.section else "ours",
            "section": ruling.claim.section,
            "claim": ruling.claim.statement,
            "series": ruling.subject,
            "verdict": ruling.verdict,
            "assumption": assumption.words,
            "quantity": comparison.what,
            "comparison": comparison.where,
            "comparison_verdict": NO_VERDICT if ruling.verdict == NO_VERDICT else finding.verdict,
            **interval_cells(finding.mean, finding.half_width, comparison.unit),
            "wanted_above": comparison.above,
            "wanted_below": comparison.below,
            "drops_for": finding.drops_for,
            "drops_against": finding.drops_against,
            "drops": finding.drops,
        }
        for ruling in rulings
        for assumption, tested, _ in [(OUR_DEFAULTS, ruling.tested, ruling.verdict), *ruling.retrials]
        for comparison, finding in tested
    ]


def tally(rulings: Iterable[Ruling]) -> str:
    """Of the paper's own claims, each for the scheme that the paper makes it about. Empty if there are none."""
    counts = Counter(each.verdict for each in rulings if each.claim.section and each.subject == each.claim.subjects[0])
    parts = [f"{verdict}: {counts[verdict]}" for verdict in (HOLDS, DEPENDS, FAILS, UNDECIDED)]
    parts += [f"{NO_VERDICT}: {counts[NO_VERDICT]}"] * (NO_VERDICT in counts)
    return f"The paper's claims: {counts.total()} ({'; '.join(parts)})" if counts else ""


def _number(tested: Tested) -> str:
    comparison, finding = tested
    if math.isnan(finding.mean):
        number = f"{finding.drops_for} of {finding.drops} drops agree where users starve"
    else:
        mean, half_width = (shown_scale(comparison.unit) * each for each in (finding.mean, finding.half_width))
        decimals = min(max(1 - math.floor(math.log10(half_width or 1e-3)), 0), 3)
        number = f"{mean:z.{decimals}f} ± {half_width:.{decimals}f}{' Mbit/s' * (comparison.unit == RATE)}"
    return f"{number} ({comparison.where})" if comparison.where else number


def _evidence(evidence: Iterable[Tested]) -> str:
    groups = itertools.groupby(evidence, lambda tested: tested.comparison.what)
    return "; ".join(f"{what} {', '.join(map(_number, group))}" for what, group in groups)


def _cell(ruling: Ruling) -> str:
    verdict = ruling.verdict if ruling.claim.section else _ANSWERS[ruling.verdict]
    turned = [
        f"; with {retrial.assumption.words}, {_number(at_every_point(retrial.tested).evidence[0])}"
        for retrial in ruling.retrials
        if retrial.verdict != FAILS
    ]
    note = "; it fails under every other assumption tried" if ruling.retrials and not turned else "".join(turned)
    return f"**{verdict}**: {_evidence(ruling.evidence)}{note}"


def _papers_table(rulings: Sequence[Ruling]) -> Iterator[str]:
    yield f"| Section | Claim | Figure | Verdict | The same test of `{OURS}` |"
    yield "|---|---|---|---|---|"
    for claim, group in itertools.groupby(rulings, lambda ruling: ruling.claim):
        papers, ours = [*map(_cell, group), ""][:2]
        yield f"| {claim.section} | {claim.statement} | {claim.figure} | {papers} | {ours} |"


def _checks_table(rulings: Sequence[Ruling]) -> Iterator[str]:
    yield "| Check | Figure | Runs of | Answer |"
    yield "|---|---|---|---|"
    for ruling in rulings:
        yield f"| {ruling.claim.statement} | {ruling.claim.figure} | `{ruling.subject}` | {_cell(ruling)} |"


def claims_markdown(rulings: Sequence[Ruling], effort: Effort) -> str:
    lines = [
        "# The paper's claims",
        "",
        f"From {effort.drops} drops of {effort.frames} frames. The proposed scheme is `{PAPERS}`. A number is a mean "
        "over paired drops with its 95% interval, and where one stands for several points it is the weakest. "
        "claims.csv has every comparison, with the bounds that we read into the paper's words.",
    ]
    if papers := [ruling for ruling in rulings if ruling.claim.section]:
        lines += ["", f"{tally(papers)}.", "", *_papers_table(papers)]
    if checks := [ruling for ruling in rulings if not ruling.claim.section]:
        lines += ["", "## Our own checks", "", "The paper does not claim these.", "", *_checks_table(checks)]
    return "\n".join(lines) + "\n"
