"""The plan of a sweep. It is checked in full before anything is started or written."""

import contextlib
import itertools
import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass, field, replace
from numbers import Integral
from os import PathLike, fspath
from typing import Any

import msgspec

from channel_oracle.inputs.large_file import InputFile
from channel_oracle.scenario.keys import KEYS, find_key
from channel_oracle.scenario.model import FILE_KEYS, INTERDEPENDENT_KEYS, Scenario, read_input
from channel_oracle.scenario.options import OPTIONS_KEY
from channel_oracle.scenario.unused_keys import DECIDING_KEYS, overridden_keys
from channel_oracle.scenario.warnings import warnings_about
from channel_oracle.truth.geometry import has_shadowing_field
from cogrelay.runs.engine import check_runnable
from cogrelay.schemes.pickled import PickledScheme
from cogrelay.schemes.plugins import Plugin, PluginFile, Plugins
from cogrelay.sweeps.grid import SCHEME_KEY, SEED_KEY, Grid
from common.errors import InputError, shown
from common.limits import MAX_SWEEP_RUNS, check_sweep_size
from common.scheduling.scheme import SchemeSpec

_MOST_PROBLEMS = 50
_SHADOWING_KEYS = ("radio.shadowing_db", "radio.shadowing_distance_m", "mobility.model", "mobility.trace")


@dataclass(frozen=True)
class Plan:
    """A checked sweep. A *point* is one value for each varied key."""

    base: Scenario
    grid: Grid
    inputs: dict[tuple[str, str], InputFile]  # the varied files, by key and name; each is read once
    plugins: tuple[PluginFile, ...]
    pickled_schemes: dict[str, PickledScheme] = field(default_factory=dict)  # those that were given as objects
    warnings: tuple[str, ...] = ()  # those that hold for the whole sweep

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
    plugins: tuple[Plugin, ...],
    plugin_option: str = "--plugin",
) -> Plan:
    """Raises one InputError that lists the problems of every point."""
    drops, problems = checked_count("drops", drops), list[str]()
    given = [(name, _as_list(name, values)) for name, values in vary]
    names = _as_list("schemes", [schemes] if isinstance(schemes, str) else schemes)
    check_sweep_size(math.prod(len(values) for _, values in given), len(names) or 1, drops)

    axes: dict[str, list[Any]] = {}
    for name, values in given:
        try:
            key = find_key(str(name)).name
        except InputError as error:
            problems += error.problems
            continue
        if key == OPTIONS_KEY:
            problems.append(f"{key} cannot be varied whole. Vary each option as {key}.NAME.")
            continue
        if key in axes or (key == SCHEME_KEY and names):
            problems.append(f"{key} is varied twice. Give all its values in one place.")
        elif not len(values):
            problems.append(f"{key} has no values.")
        axes[key] = _converted(key, values, problems)
    scheme_column = SCHEME_KEY in axes
    chosen = axes.pop(SCHEME_KEY, None) or _converted(SCHEME_KEY, names or [base.scheduler.scheme], problems)
    inputs = _read_inputs(axes, problems)
    files = tuple(plugin for plugin in plugins if isinstance(plugin, PluginFile))
    plan = Plan(base, Grid(axes, chosen, drops, base.run.seed, scheme_column), inputs, files)
    loaded = Plugins(plugins, option=plugin_option)
    problems += _problems_of_points(plan, loaded)
    if len(problems) > _MOST_PROBLEMS:
        problems[_MOST_PROBLEMS:] = [f"and {len(problems) - _MOST_PROBLEMS} more"]
    if problems:
        raise InputError(*problems)
    loaded.warn_if_unused(chosen)
    specs = [loaded.find(name) for name in chosen]
    for key, reason in _ineffective_keys(plan, specs).items():
        logging.getLogger("cogrelay").warning("varying %s has no effect, because %s", key, reason)
    objects = {name: scheme for plugin in plugins if isinstance(plugin, dict) for name, scheme in plugin.items()}
    pickled_schemes = {name: PickledScheme(name, objects[name]) for name in chosen if name in objects}
    return replace(
        plan, pickled_schemes=pickled_schemes, warnings=(*_shared_warnings(plan, specs), *_about_shadowing(plan))
    )


def _one_of_each_kind(schemes: list[SchemeSpec]) -> list[SchemeSpec]:
    """One scheme from each group on which the same scenario keys have an effect."""
    return list({(scheme.uses_relays, scheme.buffers): scheme for scheme in schemes}.values())


def _shared_warnings(plan: Plan, schemes: list[SchemeSpec]) -> tuple[str, ...]:
    """The warnings about the base scenario that hold for every scheme, and for every value of each varied key."""
    bases = []
    for key in sorted(plan.grid.vary.keys() & DECIDING_KEYS):
        for value in plan.grid.vary[key]:
            with contextlib.suppress(InputError):  # this value is valid only together with that of another key
                bases.append(plan.at({key: value}))
    bases = bases or [plan.base]
    first, *others = (list(warnings_about(base, scheme)) for base in bases for scheme in _one_of_each_kind(schemes))
    return tuple(warning for warning in first if all(warning in other for other in others))


def _about_shadowing(plan: Plan) -> Iterator[str]:
    """Without a shadowing field, the number of relays decides which random value each link gets."""
    if len(plan.grid.vary.get("cell.relays", ())) < 2:
        return
    axes = {name: values for name, values in plan.grid.vary.items() if name in _SHADOWING_KEYS}
    scenarios = (plan.at(dict(zip(axes, values, strict=True))) for values in itertools.product(*axes.values()))
    if any(scenario.radio.shadowing_db and not has_shadowing_field(scenario) for scenario in scenarios):
        yield (
            "varying cell.relays also redraws the shadowing of every link, so the same user gets a different gain at "
            "each point. To keep the same shadowing at all points, set radio.shadowing_distance_m, such as 50."
        )


def _ineffective_keys(plan: Plan, schemes: list[SchemeSpec]) -> dict[str, str]:
    """The varied keys that have no effect at any point or under any scheme, each with the reason."""
    vary = plan.grid.vary
    reasons: dict[str, dict[str, None]] = {key: {} for key, values in vary.items() if len(values) > 1}
    axes = {name: values for name, values in vary.items() if name in DECIDING_KEYS}
    for *values, scheme in itertools.product(*axes.values(), _one_of_each_kind(schemes)):
        if not reasons:
            break
        overridden = overridden_keys(plan.at(dict(zip(axes, values, strict=True))), scheme)
        reasons = {key: {**given, overridden[key]: None} for key, given in reasons.items() if key in overridden}
    return {key: ", or ".join(given) for key, given in reasons.items()}


def _as_list(name: str, values: Iterable[object]) -> Sequence[Any]:
    """The values as a list. A huge or endless iterable is read only far enough to show that it is too long."""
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
    """Yield each distinct problem once, with the first point that has it."""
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
