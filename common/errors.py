"""The project's exceptions, one for each cause of failure, and helpers for wording their messages."""

import difflib
import json
from collections.abc import Iterable


class InputError(ValueError):
    """The user's input is wrong. `problems` holds one sentence for each problem."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class RunError(RuntimeError):
    """A run cannot continue: a scheduler failed, a node never connected, or the results cannot be written."""


class MessageError(ValueError):
    """A peer sent an unusable message, which is discarded. `reason` names the counter of such messages."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.reason}: {self.detail}"


def shown(value: object) -> str:
    """A value for an error message: written much as in TOML, and shortened if it is long."""
    text = repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 80 else text[:77] + "..."


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that suggests the choice most like `word`, or an empty string if none is close."""
    close = difflib.get_close_matches(word, list(choices), n=1, cutoff=0.7)
    return f" Did you mean {close[0]}?" if close else ""
