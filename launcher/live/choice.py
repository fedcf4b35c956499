"""Choosing the live mobiles, and the warnings about a scenario that has them."""

import re
from collections.abc import Iterator, Sequence

from channel_oracle.scenario.model import Scenario, arrivals_of, find_user
from channel_oracle.scenario.site_warnings import about_user_numbers
from channel_oracle.scenario.warnings import warnings_about
from common.errors import InputError
from common.scheduling.scheme import SchemeSpec
from launcher.terminal import log


def _user_id(scenario: Scenario, text: str) -> int:
    try:
        user = find_user(scenario, text)
    except InputError as error:
        hint = " For several users, repeat --mobile." * bool(re.fullmatch(r"\d+([, ]+\d+)+", text))
        raise InputError(f"--mobile: {error}{hint}") from None
    for warning in about_user_numbers(scenario, [user] if text == str(user) else []):
        log.warning("--mobile: %s", warning)
    return user


def chosen_mobiles(scenario: Scenario, given: Sequence[str]) -> list[int]:
    """The ids of the users that the values of --mobile name, each once and in order. Raises InputError."""
    mobiles = list(dict.fromkeys(_user_id(scenario, text.strip()) for text in given))
    own = arrivals_of(scenario)
    for mobile in mobiles:
        if own and mobile in own.user:
            log.warning("mobile %d is live, so its packets in traffic.arrivals are left out", mobile)
    return mobiles


def live_warnings(given: Scenario, live: Scenario, scheme: SchemeSpec) -> Iterator[str]:
    """The warnings for a live run. `live` is the `given` scenario with queues for the live mobiles.

    Those queues make keys such as traffic.queue_packets matter, so `live` is the scenario to judge. But its arrivals
    file is a new one, so the warnings about the user's own file come from `given`.
    """
    about_file = "traffic.arrivals:"
    yield from (warning for warning in warnings_about(given, scheme) if warning.startswith(about_file))
    yield from (warning for warning in warnings_about(live, scheme) if not warning.startswith(about_file))
