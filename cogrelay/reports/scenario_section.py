"""The scenario as a table of keys, values and meanings."""

import json
from collections.abc import Collection

import msgspec

from channel_oracle.scenario.keys import KEYS
from channel_oracle.scenario.model import Scenario, value_of
from cogrelay.reports.page import Section, Table, Text


def value_text(value: object) -> str:
    if value is None:
        return "unset"
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else json.dumps(msgspec.to_builtins(value), ensure_ascii=False)


def scenario_section(scenario: Scenario, varied: Collection[str] = ()) -> Section:
    from_site = scenario.cell.users is not None or "cell.users" in varied
    notes = dict.fromkeys(("cell.direct_users", "cell.users_per_relay") * from_site, "(from the site file)")
    notes |= dict.fromkeys(varied, "(varied)")
    rows = [(name, notes.get(name) or value_text(value_of(scenario, name)), key.meaning) for name, key in KEYS.items()]
    changed = [
        row for row, (name, key) in enumerate(KEYS.items()) if name in varied or value_of(scenario, name) != key.default
    ]
    lead = "Shaded keys differ from the defaults, which are" if changed else "Every key has its default, which gives"
    table = Table("All keys", ("Key", "Value", "Meaning"), rows, marked=changed)
    return Section("Scenario", [Text(f"{lead} the paper's cell."), table])
