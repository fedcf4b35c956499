"""Finding a user by its name or its number, in the same way in every file and command."""

from collections.abc import Sequence

from channel_oracle.inputs.columns import listed, quoted
from channel_oracle.inputs.numbers import whole_number
from channel_oracle.inputs.table import tidy_text
from common.errors import InputError, suggestion

_MOST_SUGGESTIONS = 20  # each compares a word with all the names, which is slow for a file full of unknown names


class UserNames:
    """The users of a cell. A user's number is its id, which is its row in a run's users.csv."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._ids: dict[str, list[int]] = {}
        for user, name in enumerate(names):
            if name:
                self._ids.setdefault(name.casefold(), []).append(user)
        self._given = [name for name in names if name]
        self._failures = 0
        self.found_by_number: set[int] = set()

    def named(self, name: str) -> int | None:
        """The user who has this name, if any. Letter case only decides between several. Raises InputError for a tie."""
        found = self._ids.get(name.casefold(), [])
        found = [user for user in found if self._names[user] == name] or found
        if len(found) > 1:
            raise InputError(f"users {listed(found)} all have that name, {quoted(name)}; give one's number")
        return found[0] if found else None

    def numbered(self, text: str) -> int | None:
        """The user who has this number, if the text is a number and there is such a user."""
        number = whole_number(text)
        if number is None or not 0 <= number < len(self._names):
            return None
        self.found_by_number.add(number)
        return number

    def find(self, user: int | str) -> int:
        """The user's id. If one user's name is another user's number, the number counts. Raises InputError."""
        text = tidy_text(str(user))
        found = self.numbered(text)
        if found is None and (found := self.named(text)) is None:
            self._failures += 1
            hint = suggestion(text[:100], self._given) if self._failures <= _MOST_SUGGESTIONS else ""
            raise InputError(
                f"there is no user {quoted(text)}; wanted a number as in users.csv, from 0 to {len(self._names) - 1}"
                f"{', or a name' * bool(self._given)}.{hint}"
            )
        return found
