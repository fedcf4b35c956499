"""The scenario's keys by dotted name: the values that each accepts, and the error for any other value."""

import difflib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal, get_args, get_origin

import msgspec

from channel_oracle.scenario.options import OPTIONS_KEY, checked_option, checked_options, option_named_by
from channel_oracle.scenario.tables import TABLES
from common.errors import InputError, shown


def _parts(annotation: Any) -> Iterator[Any]:
    """An annotation and what it wraps, leaving out the items of a tuple."""
    yield annotation
    if get_origin(annotation) not in (tuple, Literal):
        for part in get_args(annotation):
            yield from _parts(part)


def _as_choice(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


@dataclass(frozen=True)
class Key:
    name: str
    annotation: Any
    default: Any

    def _meta(self, attribute: str) -> Any:
        found = (getattr(part, attribute) for part in _parts(self.annotation) if isinstance(part, msgspec.Meta))
        return next((value for value in found if value is not None), None)

    @property
    def meaning(self) -> str:
        return str(self._meta("description"))

    @property
    def choices(self) -> tuple[str, ...]:
        return next((get_args(part) for part in _parts(self.annotation) if get_origin(part) is Literal), ())

    @property
    def allowed(self) -> str:
        if self.choices:
            return ", ".join(filter(None, [" or ".join(f'"{choice}"' for choice in self.choices), self._meta("title")]))
        kind = self._meta("title") or ("a whole number" if isinstance(self.default, int) else "a number")
        if self._meta("ge") is None:
            return str(kind)
        low, high = (int(bound) if bound == int(bound) else bound for bound in map(self._meta, ("ge", "le")))
        return f"{kind} from {low} to {high}"

    def convert(self, value: object) -> Any:
        """The value in this key's type. 6.0 is accepted for 6, and letter case does not matter in a choice."""
        if self.name == OPTIONS_KEY:
            return checked_options(value)
        if (option := option_named_by(self.name)) is not None:
            return checked_option(option, value)
        plain = value.tolist() if hasattr(value, "tolist") else value  # numpy's numbers and arrays
        if self.choices:
            plain = [_as_choice(each) for each in plain] if isinstance(plain, list | tuple) else _as_choice(plain)
        try:
            return msgspec.convert(plain, self.annotation, strict=False)
        except msgspec.ValidationError as error:
            hint = ""
            percent = re.fullmatch(r"(\d{1,3}(?:\.\d+)?)\s*%?", str(plain))
            if (
                self._meta("title") == "a probability"
                and percent
                and (1 < float(percent[1]) <= 100 or "%" in percent[0])
            ):
                hint = f" For {float(percent[1]):g}%, write {float(percent[1]) / 100:g}."
            elif self.name == "scheduler.scheme" and "," in str(plain):
                hint = " A sweep takes several, each given on its own."
            elif self.name == "radio.max_bits_per_symbol" and plain in (128, 256, 512, 1024, 4096):
                hint = f" For {plain}-QAM, write {math.log2(plain):g}."
            elif self.name == "faults.outages" and "$[" in str(error):
                hint = f" {str(error).replace('`$', '`outages')}."
            raise InputError(f"{self.name} = {shown(plain)}: wanted {self.allowed}.{hint}") from None


class _Keys(dict[str, Key]):
    """Lists the fixed keys. A plug-in's options have free names, and can be looked up too."""

    def __missing__(self, name: str) -> Key:
        if (option := option_named_by(name)) is None:
            raise KeyError(name)
        return Key(f"{OPTIONS_KEY}.{option}", Annotated[Any, msgspec.Meta(description="an option of a plug-in")], None)


KEYS = _Keys(
    (f"{table}.{field.name}", Key(f"{table}.{field.name}", field.type, field.default))
    for table, struct in TABLES.items()
    for field in msgspec.structs.fields(struct)
)


def find_key(name: str) -> Key:
    """The key of this dotted name, whatever its letter case or stray spaces. An option's own name keeps its case."""
    if option_named_by(name) is not None:
        return KEYS[name]
    tidy = ".".join(part.strip() for part in name.lower().split("."))
    if tidy in KEYS:
        return KEYS[tidy]
    table, _, field = tidy.rpartition(".")
    by_field = {known.partition(".")[2]: known for known in KEYS}
    siblings = [known.partition(".")[2] for known in KEYS if known.startswith(f"{table}.")]
    close = (
        [field] * (field in by_field)
        or [known for known in siblings or by_field if field and known.startswith(f"{field}_")]
        or difflib.get_close_matches(field, siblings, n=1)
        or difflib.get_close_matches(field, by_field, n=1, cutoff=0.7)
    )
    if table in ("options", "option", "scheduler.option"):
        hint = f"Did you mean {OPTIONS_KEY}.{name.rpartition('.')[2].strip()}?"
    elif close:
        hint = f"Did you mean {by_field[close[0]]}?"
    elif siblings:
        hint = f"[{table}] has {', '.join(siblings)}."
    else:
        hint = f"Keys are written table.key, and the tables are {', '.join(TABLES)}."
    raise InputError(f"{shown(name)} is not a scenario key. {hint}")
