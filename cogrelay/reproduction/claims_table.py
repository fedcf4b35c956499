"""The claims with their verdicts, as CSV rows and as Markdown."""

import math
from collections.abc import Iterable

from cogrelay.reproduction.cases import Effort, Runs
from cogrelay.reproduction.claims import PROPOSED, Claim
from cogrelay.reproduction.drawing import Rows
from cogrelay.reproduction.verdicts import HOLDS, Finding, weakest

Judged = list[tuple[Claim, dict[str, list[Finding]]]]  # each claim's findings, by subject


def judge_claims(claims: Iterable[Claim], runs: Runs) -> Judged:
    return [(claim, {subject: list(claim.test(runs, subject)) for subject in claim.subjects}) for claim in claims]


def claim_rows(judged: Judged) -> Rows:
    """A row per comparison, with the verdict of its whole claim beside its own."""
    return [
        {
            "figure": claim.figure,
            "claim": claim.statement,
            "series": subject,
            "verdict": weakest(findings).verdict,
            "comparison": finding.where,
            "comparison_verdict": finding.verdict,
            **{
                column: None if math.isnan(finding.mean) else finding.mean + side * finding.half_width
                for column, side in (("mean", 0), ("low_95", -1), ("high_95", 1))
            },
            "drops_for": finding.drops_for,
            "drops_against": finding.drops_against,
            "drops": finding.drops,
        }
        for claim, by_subject in judged
        for subject, findings in by_subject.items()
        for finding in findings
    ]


def _cell(findings: list[Finding]) -> str:
    finding = weakest(findings)
    held = sum(each.verdict == HOLDS for each in findings)
    partly = f"; {held} of {len(findings)} comparisons hold" if 0 < held < len(findings) else ""
    return f"**{finding.verdict}**: {finding}{partly}"


def claims_markdown(judged: Judged, effort: Effort) -> str:
    proposed, others = [], []
    for claim, by_subject in judged:
        start = f"| {claim.figure} | {claim.statement} |"
        if claim.subjects == PROPOSED:
            proposed.append(f"{start} {' | '.join(map(_cell, by_subject.values()))} |")
        else:
            others += [f"{start} `{subject}` | {_cell(findings)} |" for subject, findings in by_subject.items()]
    lines = [
        "# The paper's claims",
        "",
        f"From {effort.drops} drops of {effort.frames} frames. Each cell gives the claim's weakest comparison, as a "
        "mean over paired drops with its 95% interval. A difference is positive when it is on the claim's side. "
        "claims.csv has every comparison.",
    ]
    if proposed:
        header = "| Figure | Claim | The paper's scheme (`{}`) | Ours (`{}`) |".format(*PROPOSED)
        lines += ["", header, "|---|---|---|---|", *proposed]
    if others:
        lines += ["", "| Figure | Claim | Runs of | Verdict |", "|---|---|---|---|", *others]
    return "\n".join(lines) + "\n"
