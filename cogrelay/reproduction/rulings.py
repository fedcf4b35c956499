"""From the findings of a claim's comparisons to its verdict."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from cogrelay.reproduction.assumptions import OUR_DEFAULTS, ROUNDS, Assumption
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
    weakest = _weakest(tested)
    return Decision(weakest.finding.verdict, [weakest])


def over_a_wide_range(tested: Sequence[Tested]) -> Decision:
    """At neighbouring points that are at least half of those tried. All are shown, unless all hold."""
    length = math.ceil(len(tested) / 2)
    stretches = (_weakest(tested[first : first + length]) for first in range(len(tested) - length + 1))
    best = max(stretches, key=lambda each: each.finding.strength)
    everywhere = at_every_point(tested)
    return everywhere if everywhere.verdict == HOLDS else Decision(best.finding.verdict, tested)


def in_the_limit(tested: Sequence[Tested]) -> Decision:
    """At the last point, which is the nearest to the limit. No finite run can refute a claim of this kind."""
    return Decision(HOLDS if tested[-1].finding.verdict == HOLDS else UNDECIDED, tested)


def not_judged(tested: Sequence[Tested]) -> Decision:
    return Decision(NO_VERDICT, tested)


class Part(NamedTuple):
    """Comparisons, given the series that the claim is about, and the rule that settles them."""

    comparisons: Callable[[str], Sequence[Comparison]]
    rule: Rule = at_every_point


class Claim(NamedTuple):
    """It holds if all its parts do. `section` is where the paper makes it, and is empty for a check of our own.

    The verdict for the first of the `subjects` is the one that counts. A second is our scheme, put to the same test.
    """

    figure: str
    section: str
    statement: str
    parts: Sequence[Part]
    subjects: tuple[str, ...] = (PAPERS, OURS)


def _test(comparison: Comparison, runs: Runs, assumption: Assumption = OUR_DEFAULTS) -> Tested:
    sample = comparison.sample(lambda case: assumption.drops(runs, case))
    return Tested(comparison, judge(sample, comparison.above, comparison.below))


def _decide(claim: Claim, tested: Sequence[Sequence[Tested]]) -> Decision:
    decisions = [part.rule(each) for part, each in zip(claim.parts, tested, strict=True)]
    verdict = min((each.verdict for each in decisions), key=(FAILS, UNDECIDED, HOLDS, NO_VERDICT).index)
    return Decision(verdict, [tested for each in decisions for tested in each.evidence])


class Retrial(NamedTuple):
    """The comparisons that failed, made again under another assumption, and the claim's verdict with them."""

    assumption: Assumption
    tested: list[Tested]
    verdict: str


@dataclass
class Ruling:
    """A claim about one series. While cases are `wanted`, it has assumptions still to be tried, and is not final."""

    claim: Claim
    subject: str
    verdict: str
    evidence: Sequence[Tested]
    tested: list[Tested]
    retrials: list[Retrial]
    wanted: list[Case]


def rule_on(claim: Claim, subject: str, runs: Runs) -> Ruling:
    """The runs must cover the claim's figure. One of the paper's claims that fails is tried under other assumptions."""
    by_part = [[_test(comparison, runs) for comparison in part.comparisons(subject)] for part in claim.parts]
    tested = [each for part in by_part for each in part]
    ruling = Ruling(claim, subject, *_decide(claim, by_part), tested, retrials=[], wanted=[])
    failed = [each.comparison for each in tested if each.finding.verdict == FAILS]
    for assumptions in ROUNDS:
        if ruling.verdict != FAILS or not claim.section:
            break
        cases = [assumption.case(term.case) for assumption in assumptions for each in failed for term in each.terms]
        if not runs.cover(cases):
            ruling.wanted = cases
            break
        ruling.retrials += [_retry(claim, by_part, runs, assumption) for assumption in assumptions]
        if any(retrial.verdict != FAILS for retrial in ruling.retrials):
            ruling.verdict = DEPENDS
    return ruling


def _retry(claim: Claim, by_part: Sequence[Sequence[Tested]], runs: Runs, assumption: Assumption) -> Retrial:
    amended, again = [list(part) for part in by_part], []
    for part in amended:
        for index, (comparison, finding) in enumerate(part):
            if finding.verdict == FAILS:
                part[index] = _test(comparison, runs, assumption)
                again.append(part[index])
    return Retrial(assumption, again, _decide(claim, amended).verdict)
