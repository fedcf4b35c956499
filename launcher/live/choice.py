"""From the values of --mobile to the mobiles' numbers."""

import difflib
import re
from collections.abc import Sequence

from channel_oracle.scenario.model import Scenario, arrivals_of
from channel_oracle.truth.geometry import make_drop
from common.errors import InputError, shown
from launcher.terminal import log


def _number_of(text: str, names: list[str]) -> int:
    """A number is one of users.csv even if it is also a name."""
    named = [user for user, name in enumerate(names) if name and name.casefold() == text.casefold()]
    if re.fullmatch("[0-9]{1,9}", text) and int(text) < len(names):
        if named and int(text) not in named:
            log.warning("--mobile %s is the user of that number; the one of that name is number %d", text, named[0])
        return int(text)
    if len(named) > 1:
        named = [user for user in named if names[user] == text] or named
    if len(named) == 1:
        return named[0]
    if named:
        raise InputError(f"--mobile {shown(text)}: the users {named} all have that name. Give one's number.")
    wanted = f"a user's number as in users.csv, from 0 to {len(names) - 1}" + ", or its name in the site" * any(names)
    if re.fullmatch(r"\d+([, ]+\d+)+", text):
        hint = " For several, repeat --mobile."
    else:
        hint = "".join(f" Did you mean {shown(name)}?" for name in difflib.get_close_matches(text, {*names} - {""}, 1))
    raise InputError(f"--mobile {shown(text)}: wanted {wanted}.{hint}")


def chosen_mobiles(scenario: Scenario, given: Sequence[str]) -> list[int]:
    """Each mobile once, in the order given. Raises InputError."""
    names = make_drop(scenario).names
    mobiles = list(dict.fromkeys(_number_of(text.strip(), names) for text in given))
    own = arrivals_of(scenario)
    for mobile in mobiles:
        if own and mobile in own.user:
            log.warning("mobile %d is live, so its packets in traffic.arrivals are left out", mobile)
    return mobiles
