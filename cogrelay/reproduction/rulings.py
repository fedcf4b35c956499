"""From the findings of a claim's comparisons to its verdict."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from cogrelay.reproduction.assumptions import OTHER_ASSUMPTIONS, OUR_DEFAULTS, Assumption
from cogrelay.reproduction.cases import OURS, PAPERS, Case, Runs
from cogrelay.reproduction.comparisons import Comparison
from cogrelay.reproduction.verdicts import DEPENDS, FAILS, HOLDS, NO_VERDICT, UNDECIDED, Finding, judge


class Tested(NamedTuple):
    comparison: Comparison
    finding: Finding


class Decision(NamedTuple):
    verdict: str
    evidence: Sequence[Tested]


Rule = Callable[[Sequence[Tested]], Decision]


def _weakest(tested: Sequence[Tested]) -> Tested:
    return min(tested, key=lambda each: each.finding.strength)


def at_every_point(tested: Sequence[Tested]) -> Decision:
    """The claim must hold at every point. The weakest point is shown."""
    weakest = _weakest(tested)
    return Decision(weakest.finding.verdict, [weakest])


def over_a_wide_range(tested: Sequence[Tested]) -> Decision:
    """The claim must hold at half of the points or more, side by side. Unless it holds at all, all are shown."""
    length = math.ceil(len(tested) / 2)
    stretches = (_weakest(tested[first : first + length]) for first in range(len(tested) - length + 1))
    best = max(stretches, key=lambda each: each.finding.strength)
    everywhere = at_every_point(tested)
    return everywhere if everywhere.verdict == HOLDS else Decision(best.finding.verdict, tested)


def in_the_limit(tested: Sequence[Tested]) -> Decision:
    """The last point decides, because it is nearest to the limit. No finite run can refute such a claim."""
    return Decision(HOLDS if tested[-1].finding.verdict == HOLDS else UNDECIDED, tested)


def not_judged(tested: Sequence[Tested]) -> Decision:
    """Show the numbers without a verdict. Beside other parts, they do not change the claim's verdict."""
    unjudged = [each._replace(finding=each.finding._replace(verdict=NO_VERDICT)) for each in tested]
    return Decision(NO_VERDICT, unjudged)


class Part(NamedTuple):
    """A function that gives the comparisons for a series, and the rule that turns their findings into a verdict."""

    comparisons: Callable[[str], Sequence[Comparison]]
    rule: Rule = at_every_point


class Claim(NamedTuple):
    """A claim holds if all its parts do. `section` is where the paper makes it, and is empty for a check of our own.

    Only the verdict for the first of the `subjects` counts. A second subject is our scheme, given the same test.
    """

    figure: str
    section: str
    statement: str
    parts: Sequence[Part]
    subjects: tuple[str, ...] = (PAPERS, OURS)
    has_own_premises: bool = False  # it is tested in a cell built to its premises, so our assumptions play no part


class Trial(NamedTuple):
    """A claim tested under one assumption. `evidence` is the part of `tested` that the table shows."""

    assumption: Assumption
    verdict: str
    evidence: list[Tested]
    tested: list[Tested]


def _trial(claim: Claim, subject: str, runs: Runs, assumption: Assumption) -> Trial:
    def test(comparison: Comparison) -> Tested:
        sample = comparison.sample(lambda case: runs.of(assumption.case(case)))
        return Tested(comparison, judge(sample, comparison.above, comparison.below))

    verdicts: list[str] = []
    evidence: list[Tested] = []
    tested: list[Tested] = []
    for part in claim.parts:
        findings = [test(comparison) for comparison in part.comparisons(subject)]
        decision = part.rule(findings)
        verdicts.append(decision.verdict)
        evidence += decision.evidence
        tested += decision.evidence if decision.verdict == NO_VERDICT else findings
    return Trial(assumption, min(verdicts, key=(FAILS, UNDECIDED, HOLDS, NO_VERDICT).index), evidence, tested)


def _assumptions_for(claim: Claim, subject: str) -> Sequence[Assumption]:
    """Only the verdicts that are counted are tested under other assumptions, because that takes many runs."""
    is_counted = bool(claim.section) and subject == claim.subjects[0]
    is_judged = any(part.rule is not not_judged for part in claim.parts)
    return OTHER_ASSUMPTIONS if is_counted and is_judged and not claim.has_own_premises else ()


def cases_of(claim: Claim) -> list[Case]:
    """Every case that must be run before the claim can be judged."""
    return [
        assumption.case(term.case)
        for subject in claim.subjects
        for assumption in (OUR_DEFAULTS, *_assumptions_for(claim, subject))
        for part in claim.parts
        for comparison in part.comparisons(subject)
        for term in comparison.terms
    ]


class Ruling(NamedTuple):
    """The result of a claim for one series: with our defaults, and under each other assumption."""

    claim: Claim
    subject: str
    default: Trial
    others: list[Trial]

    @property
    def verdict(self) -> str:
        """A claim depends on our assumptions if it holds under one of them and fails under another."""
        verdicts = {trial.verdict for trial in (self.default, *self.others)}
        return DEPENDS if {HOLDS, FAILS} <= verdicts else self.default.verdict


def rule_on(claim: Claim, subject: str, runs: Runs) -> Ruling:
    """The runs must cover `cases_of(claim)`."""
    others = [_trial(claim, subject, runs, assumption) for assumption in _assumptions_for(claim, subject)]
    return Ruling(claim, subject, _trial(claim, subject, runs, OUR_DEFAULTS), others)
