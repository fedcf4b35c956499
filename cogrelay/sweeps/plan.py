"""What a sweep is to run, checked in full before anything is started or written."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass
from numbers import Integral
from os import PathLike, fspath
from typing import Any

import msgspec

from channel_oracle.inputs.large_file import InputFile
from channel_oracle.scenario.keys import KEYS, find_key
from channel_oracle.scenario.model import FILE_KEYS, INTERDEPENDENT_KEYS, Scenario, read_input
from cogrelay.runs.engine import check_runnable
from cogrelay.schemes.plugins import Plugins
from cogrelay.sweeps.grid import SCHEME_KEY, SEED_KEY, Grid
from common.errors import InputError, shown
from common.limits import MAX_SWEEP_RUNS, check_sweep_size
from common.system.text import Source

_MOST_PROBLEMS = 50


@dataclass(frozen=True)
class Plan:
    base: Scenario
    grid: Grid
    inputs: dict[tuple[str, str], InputFile]  # the varied files, by key and name; each is read once
    plugins: tuple[Source, ...]

    def at(self, point: Mapping[str, Any]) -> Scenario:
        return self.base.replace(
            {name: self.inputs.get((name, value)) if name in FILE_KEYS else value for name, value in point.items()}
        )

    def scenario(self, run: int) -> Scenario:
        labels = self.grid.labels(run)
        return self.at({**self.grid.point(run), SCHEME_KEY: labels["scheme"], SEED_KEY: labels["seed"]})


def described(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {shown(value)}" for name, value in point.items())


def checked_count(name: str, count: object) -> int:
    if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < 1:
        raise InputError(f"{name} = {count!r}: wanted a whole number of at least 1")
    return int(count)


def make_plan(
    base: Scenario,
    vary: Iterable[tuple[str, Iterable[object]]],
    schemes: Iterable[str],
    drops: int,
    plugins: tuple[Source, ...],
) -> Plan:
    """Raises one InputError that lists the problems of every point."""
    drops, problems = checked_count("drops", drops), list[str]()
    given = [(name, _sized(name, values)) for name, values in vary]
    names = _sized("schemes", [schemes] if isinstance(schemes, str) else schemes)
    check_sweep_size(math.prod(len(values) for _, values in given), len(names) or 1, drops)

    axes: dict[str, list[Any]] = {}
    for name, values in given:
        try:
            key = find_key(str(name)).name
        except InputError as error:
            problems += error.problems
            continue
        if key in axes or (key == SCHEME_KEY and names):
            problems.append(f"{key} is varied twice. Give all its values in one place.")
        elif not len(values):
            problems.append(f"{key} has no values.")
        axes[key] = _converted(key, values, problems)
    scheme_column = SCHEME_KEY in axes
    chosen = axes.pop(SCHEME_KEY, None) or _converted(SCHEME_KEY, names or [base.scheduler.scheme], problems)
    inputs = _read_inputs(axes, problems)
    plan = Plan(base, Grid(axes, chosen, drops, base.run.seed, scheme_column), inputs, plugins)
    loaded = Plugins(plugins)
    problems += _problems_of_points(plan, loaded)
    if len(problems) > _MOST_PROBLEMS:
        problems[_MOST_PROBLEMS:] = [f"and {len(problems) - _MOST_PROBLEMS} more"]
    if problems:
        raise InputError(*problems)
    loaded.warn_if_unused(chosen)
    return plan


def _sized(name: str, values: Iterable[object]) -> Sequence[Any]:
    """The values as a list. An endless or huge iterable is read only far enough to be refused."""
    if isinstance(values, str | bytes | Mapping | set | frozenset) or not isinstance(values, Iterable):
        raise InputError(f"{name}: wanted a list of values, not {values!r}")
    if isinstance(values, Sized) and len(values) > MAX_SWEEP_RUNS:
        return range(len(values))
    return list(itertools.islice(values, MAX_SWEEP_RUNS + 1))


def _converted(key: str, values: Iterable[object], problems: list[str]) -> list[Any]:
    """The usable values, as plain data of the key's type."""
    usable: dict[bytes, Any] = {}
    for value in values:
        try:
            spelling = msgspec.json.encode(KEYS[key].convert(fspath(value) if isinstance(value, PathLike) else value))
        except InputError as error:
            problems += error.problems
            continue
        if spelling in usable:
            problems.append(f"{key} has the value {shown(usable[spelling])} twice.")
        usable[spelling] = msgspec.json.decode(spelling)
    return list(usable.values())


def _read_inputs(axes: dict[str, list[Any]], problems: list[str]) -> dict[tuple[str, str], InputFile]:
    """Read the varied files, and take out of `axes` those that cannot be read."""
    inputs = {}
    for key in FILE_KEYS:
        for name in [name for name in axes.get(key, ()) if name is not None]:
            try:
                inputs[key, name] = read_input(key, name)
            except InputError as error:
                problems.append(f"{key}: {error}")
                axes[key].remove(name)
    return inputs


def _problems_of_points(plan: Plan, plugins: Plugins) -> Iterator[str]:
    """Each distinct problem once, with the first point that has it."""
    grid, known = plan.grid, []
    for scheme in grid.schemes:
        try:
            plugins.find(scheme)
            known.append(scheme)
        except InputError as error:
            yield from error.problems
    try:
        KEYS[SEED_KEY].convert(max(grid.vary.get(SEED_KEY) or [grid.first_seed]) + grid.drops - 1)
    except InputError as error:
        yield f"in the last drop, {error}"

    axes = {name: values for name, values in grid.vary.items() if name in INTERDEPENDENT_KEYS and values}
    seen = set()
    for *values, scheme in itertools.product(*axes.values(), known or [Scenario().scheduler.scheme]):
        point = dict(zip(axes, values, strict=True))
        try:
            check_runnable(plan.at({**point, SCHEME_KEY: scheme}), plugins)
        except InputError as error:
            for problem in error.problems:
                if problem not in seen:
                    seen.add(problem)
                    yield f"at {described(point)}: {problem}" if point else problem
