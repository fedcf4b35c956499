"""The claims with their verdicts: as CSV rows, as Markdown and as a tally."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from cogrelay.reproduction.cases import OURS, PAPERS, Effort
from cogrelay.reproduction.drawing import Rows
from cogrelay.reproduction.measures import RATE, interval_cells, shown_scale
from cogrelay.reproduction.rulings import Ruling, Tested, Trial, at_every_point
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
            "assumption": trial.assumption.words,
            "verdict_under_assumption": trial.verdict,
            "quantity": comparison.what,
            "comparison": comparison.where,
            "comparison_verdict": finding.verdict,
            **interval_cells(finding.mean, finding.half_width, comparison.unit),
            "wanted_above": comparison.above,
            "wanted_below": comparison.below,
            "drops_for": finding.drops_for,
            "drops_against": finding.drops_against,
            "drops": finding.drops,
        }
        for ruling in rulings
        for trial in (ruling.default, *ruling.others)
        for comparison, finding in trial.tested
    ]


def tally(rulings: Iterable[Ruling]) -> str:
    """Count the verdicts on the paper's own claims about its own schemes. The text is empty if there are none."""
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


def _under_other_assumption(trial: Trial) -> str:
    """The verdict, and the weakest of the numbers that have that verdict."""
    deciding = [each for each in trial.evidence if each.finding.verdict == trial.verdict]
    number = f": {_number(at_every_point(deciding).evidence[0])}" if deciding else ""
    return f". With {trial.assumption.words}, {trial.verdict}{number}"


def _cell(ruling: Ruling) -> str:
    verdict = ruling.verdict if ruling.claim.section else _ANSWERS[ruling.verdict]
    default = f"with our defaults, {ruling.default.verdict}: " if ruling.verdict == DEPENDS else ""
    changed = [_under_other_assumption(trial) for trial in ruling.others if trial.verdict != ruling.default.verdict]
    return f"**{verdict}**: {default}{_evidence(ruling.default.evidence)}{''.join(changed)}"


def _papers_table(rulings: Sequence[Ruling]) -> Iterator[str]:
    yield f"| Section | Claim | Figure | Verdict | `{OURS}`, with our defaults |"
    yield "|---|---|---|---|---|"
    for claim, group in itertools.groupby(rulings, lambda ruling: ruling.claim):
        papers, *others = group
        ours = others[0].verdict if others else ""
        yield f"| {claim.section} | {claim.statement} | {claim.figure} | {_cell(papers)} | {ours} |"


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
        "over paired drops with its 95% interval, and it is the weakest point of its kind unless several are shown. "
        "Another assumption is named only where it changes the verdict. "
        "claims.csv has every comparison, with the bounds that we read into the paper's words.",
    ]
    if papers := [ruling for ruling in rulings if ruling.claim.section]:
        lines += ["", f"{tally(papers)}.", "", *_papers_table(papers)]
    if checks := [ruling for ruling in rulings if not ruling.claim.section]:
        lines += ["", "## Our own checks", "", "The paper does not claim these.", "", *_checks_table(checks)]
    return "\n".join(lines) + "\n"
