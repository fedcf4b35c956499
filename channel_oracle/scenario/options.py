"""`[scheduler.options]`: a plug-in's own settings, whose names and meanings only the plug-in knows."""

import math
import re
from collections.abc import Iterator, Mapping

from common.errors import InputError, shown

OPTIONS_KEY = "scheduler.options"
MAX_OPTIONS, MAX_OPTION_CHARACTERS = 1000, 1000
OptionValue = bool | int | float | str


class Options(Mapping[str, OptionValue]):
    """An immutable, hashable table, sorted by name."""

    def __init__(self, values: Mapping[str, OptionValue] | None = None) -> None:
        self._values = dict(sorted((values or {}).items()))

    def __getitem__(self, name: str) -> OptionValue:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(tuple(self._values.items()))

    def __repr__(self) -> str:
        return repr(self._values)

    def with_value(self, name: str, value: OptionValue | None) -> "Options":
        """A copy with this option set to `value`. None removes the option."""
        others = {other: kept for other, kept in self.items() if other != name}
        return Options(others if value is None else {**others, name: value})


def option_named_by(key: str) -> str | None:
    """`Step` for `scheduler.options.Step`, and None for a key that is not an option."""
    named = re.fullmatch(r"\s*scheduler\s*\.\s*options\s*\.(.*)", key, re.IGNORECASE | re.DOTALL)
    return named[1].strip() if named else None


def checked_option(name: object, value: object) -> OptionValue | None:
    """The value as a plain bool, int, float or str that TOML, JSON and the wire all carry unchanged."""
    if not isinstance(name, str) or not re.fullmatch(r"[\w-]{1,64}", name):
        raise InputError(f"{OPTIONS_KEY} has {shown(name)}: wanted a name of up to 64 letters, digits, '-' and '_'.")
    plain = value.tolist() if hasattr(value, "tolist") else value  # numpy's numbers
    if plain is None or isinstance(plain, bool):
        return plain
    if isinstance(plain, int) and -(2**63) <= plain < 2**63:
        return int(plain)
    if isinstance(plain, float) and math.isfinite(plain):
        return float(plain)
    if isinstance(plain, str) and len(plain) <= MAX_OPTION_CHARACTERS and not re.search("[\ud800-\udfff]", plain):
        return str.__str__(plain)  # a plain str, even for a member of a string enum
    wanted = f"a finite number, true or false, or text in quotes of up to {MAX_OPTION_CHARACTERS} characters"
    raise InputError(f"{OPTIONS_KEY}.{name} = {shown(plain)}: wanted {wanted}.")


def checked_options(table: object) -> Options:
    if not isinstance(table, Mapping | None):
        raise InputError(f"{OPTIONS_KEY} = {shown(table)}: wanted a table. One option is {OPTIONS_KEY}.NAME.")
    checked = {name: checked_option(name, value) for name, value in (table or {}).items()}
    return Options({name: value for name, value in checked.items() if value is not None})
