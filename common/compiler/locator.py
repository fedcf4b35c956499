"""Points numba's cache at one of our folders.

numba's own locators read only a folder that they could write, and up to 0.67 distrust it once the source's
modification time changes. Our folders are named by their sources' content, so they need no other stamp.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, Self

import numba

from common.compiler.cache import is_sealed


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
        if is_sealed(self._folder):
            raise PermissionError(f"{self._folder} is complete")

    def get_source_stamp(self) -> int:
        return 0

    def get_disambiguator(self) -> str:
        return "0"


def cache_in(folder: Path, dispatcher: Any) -> None:
    """Have this kernel read from the folder or written to it. The user's own numba functions are left alone."""
    Locator.next_folder, users = folder, numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.Locator"
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = users
