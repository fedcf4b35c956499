"""The ways in which a command can fail, told apart by who is at fault."""


class InputError(ValueError):
    """The user's input is wrong. `problems` holds one sentence for each thing to mend."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class RunError(RuntimeError):
    """A run cannot go on: a scheduler failed, a node never came or the results cannot be written."""


class MessageError(ValueError):
    """A peer sent something unusable. `reason` is the counter under which it is dropped."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.reason}: {self.detail}"
