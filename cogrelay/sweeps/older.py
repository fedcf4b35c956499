"""Resuming a sweep that an older release began."""

import json
from typing import Any

from channel_oracle.scenario.model import Scenario
from cogrelay.sweeps.job import Outcome

# For each format of results, the schemes whose figures were corrected in the next one.
_CORRECTED_SCHEMES = {1: ("paper-pfs", "paper-qos", "centralized"), 2: ("centralized",)}


def as_if_new(found: dict[str, Any], wanted: dict[str, Any]) -> dict[str, Any]:
    """An older sweep's manifest, without the differences from `wanted` that are due to its release alone.

    Those are the format, the version, and the scenario keys that did not exist yet and still have their defaults.
    """
    if found["format"] >= wanted["format"] or not isinstance(saved := found.get("scenario"), dict):
        return found
    tables = {name: defaults | saved.get(name, {}) for name, defaults in Scenario().to_dict().items()}
    is_same = json.dumps(tables, sort_keys=True) == json.dumps(wanted["scenario"], sort_keys=True)
    return found | {name: wanted[name] for name in ("format", "version", *["scenario"] * is_same)}


def is_outdated(outcome: Outcome, manifest: dict[str, Any]) -> bool:
    """Whether the run is older than the manifest, and might give other figures now.

    Such a run must not be averaged with new ones. Later releases measure delay from the instant of arrival, read
    more of the input files, and correct some schemes.
    """
    made = outcome.get("format", manifest["format"])
    if made >= manifest["format"]:
        return False
    corrected = outcome.get("scheme") in _CORRECTED_SCHEMES.get(made, ())
    return corrected or bool(outcome.get("traffic_offered") or manifest["input_contents"])
