"""Writes the table of keys in docs/scenario.md from the scenario's own tables: python -m tests.project.key_table"""

import re
from pathlib import Path

from channel_oracle.scenario.keys import KEYS, Key
from channel_oracle.scenario.model import Scenario, value_of
from common.errors import shown

_HEADER = "| Key | Default | Allowed | Meaning |\n|---|---|---|---|\n"


def _allowed(key: Key) -> str:
    """`key.allowed`, without the words that the page says once above the table."""
    text = re.sub(r"^a (whole )?number from |^a probability from |^the path of |, in quotes$", "", key.allowed)
    text = text.replace("a number, or a list of numbers, from ", "one or a list, ")
    return text.replace('" or "', '", "')


def with_key_table(page: str) -> str:
    rows = []
    for name, key in KEYS.items():
        default = "unset" if key.default is None else f"`{shown(value_of(Scenario(), name))}`"
        meaning = key.meaning.replace("*", "·")
        rows.append(f"| `{name}` | {default} | {_allowed(key)} | {meaning} |\n")
    before, after = page.split(_HEADER)
    return before + _HEADER + "".join(rows) + re.sub(r"\A(\|.*\n)*", "", after)


if __name__ == "__main__":
    path = Path(__file__).parents[2] / "docs" / "scenario.md"
    path.write_text(with_key_table(path.read_text(encoding="utf-8")), encoding="utf-8")
