"""The runs of a sweep, numbered: point by point, then scheme by scheme, then drop by drop."""

import math
from dataclasses import dataclass
from typing import Any

SCHEME_KEY, SEED_KEY = "scheduler.scheme", "run.seed"


@dataclass(frozen=True)
class Grid:
    """`vary` holds plain data, and its last key changes fastest."""

    vary: dict[str, list[Any]]
    schemes: list[str]
    drops: int
    first_seed: int
    scheme_column: bool  # whether the schemes were given as a varied key, which then gets a column too

    def __len__(self) -> int:
        return math.prod(map(len, self.vary.values())) * len(self.schemes) * self.drops

    def point(self, run: int) -> dict[str, Any]:
        rest, values = run // (len(self.schemes) * self.drops), {}
        for name in reversed(self.vary):
            rest, place = divmod(rest, len(self.vary[name]))
            values[name] = self.vary[name][place]
        return {name: values[name] for name in self.vary}

    def labels(self, run: int) -> dict[str, Any]:
        """The columns that say which run this is."""
        point, scheme = self.point(run), self.schemes[run // self.drops % len(self.schemes)]
        if self.scheme_column:
            point[SCHEME_KEY] = scheme
        return {**point, "scheme": scheme, "seed": point.get(SEED_KEY, self.first_seed) + run % self.drops}
