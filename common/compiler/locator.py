"""Points numba's cache at one of our folders.

numba's own locators read a folder only if they can write to it. Up to version 0.67 they also ignore the cache when the
source's modification time changes. The names of our folders include a hash of the source, so no time stamp is needed.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, Self

import numba

from common.compiler.cache import is_finished


class Locator:
    """The interface is that of numba's NUMBA_CACHE_LOCATOR_CLASSES."""

    next_folder: ClassVar[Path]

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> Self:
        return cls(cls.next_folder)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def ensure_cache_path(self) -> None:
        """numba calls this before it writes."""
        if is_finished(self._folder):
            raise PermissionError(f"{self._folder} is complete")

    def get_source_stamp(self) -> int:
        return 0

    def get_disambiguator(self) -> str:
        return "0"


def cache_in(folder: Path, dispatcher: Any) -> None:
    """Make numba cache this kernel in the folder. The user's own numba functions are not affected."""
    Locator.next_folder, users = folder, numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.Locator"
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = users
