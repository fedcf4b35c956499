"""The scenario as a table of keys, values and meanings."""

import contextlib
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import msgspec

from channel_oracle.scenario.keys import KEYS
from channel_oracle.scenario.model import FILE_KEYS, Scenario, value_of
from channel_oracle.scenario.options import OPTIONS_KEY
from channel_oracle.scenario.unused_keys import overridden_keys
from cogrelay.reports.page import Section, Table, Text
from cogrelay.schemes.table import BUILT_IN
from common.errors import InputError
from common.scheduling.scheme import SchemeSpec

SCHEME_KEY = "scheduler.scheme"


def value_text(value: object) -> str:
    if value is None:
        return "unset"
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else json.dumps(msgspec.to_builtins(value), ensure_ascii=False)


def _scheme_named(name: str) -> SchemeSpec:
    """The scheme of this name. A plug-in is not loaded here, so assume that its relays have buffers."""
    return BUILT_IN.get(name, BUILT_IN["buffered"])


def _overridden(scenario: Scenario, varied: Mapping[str, Sequence[Any]]) -> dict[str, str]:
    """The keys that had no effect, with the reasons.

    In a sweep, a key must have had no effect with every scheme, and at the first and last value of each varied key.
    """
    if not varied.keys().isdisjoint(FILE_KEYS):
        return {}
    variants = [scenario]
    for key, values in varied.items():
        for value in values if key == SCHEME_KEY else (values[0], values[-1]):
            with contextlib.suppress(InputError):  # this value is valid only together with that of another key
                variants.append(scenario.replace({key: value}))
    first, *others = (overridden_keys(each, _scheme_named(each.scheduler.scheme)) for each in variants)
    return {key: reason for key, reason in first.items() if all(key in other for other in others)}


def _names(scenario: Scenario, varied: Mapping[str, Sequence[Any]]) -> Iterator[str]:
    """Every key, with a plug-in's options one by one."""
    options = {f"{OPTIONS_KEY}.{option}" for option in scenario.scheduler.options} | (varied.keys() - KEYS.keys())
    for name in KEYS:
        yield from sorted(options) if name == OPTIONS_KEY and options and name not in varied else [name]


def scenario_section(scenario: Scenario, varied: Mapping[str, Sequence[Any]]) -> Section:
    overridden, rows, changed = _overridden(scenario, varied), list[tuple[str, str, str]](), set()
    for name in _names(scenario, varied):
        key = KEYS[name]
        value = "(varied)" if name in varied else value_text(value_of(scenario, name))
        if name in overridden:
            rows.append((name, value if name in varied else "(not used)", f"no effect, because {overridden[name]}"))
            continue
        if name in varied or value_of(scenario, name) != key.default:
            changed.add(len(rows))
        rows.append((name, value, key.meaning))
    lead = "Shaded keys differ from their defaults." if changed else "Every key has its default."
    lead += " The defaults give the paper's cell."
    if not varied.keys().isdisjoint(FILE_KEYS):
        lead += " A varied input file replaces the keys for what it contains, such as the numbers of users."
    return Section("Scenario", [Text(lead), Table("All keys", ("Key", "Value", "Meaning"), rows, marked=changed)])
