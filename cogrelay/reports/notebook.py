"""The report's figures, in forms that Jupyter shows without pyplot."""

import functools
from collections.abc import Iterable
from typing import Any

from matplotlib.figure import Figure

from cogrelay.reports.page import Page, Picture, png, render_blocks


class Figures(list[Figure]):
    """A list that a notebook shows as pictures with their captions. A slice of it does the same."""

    def __init__(self, figures: Iterable[Figure], pictures: dict[Figure, Picture]) -> None:
        super().__init__(figures)
        self._pictures = pictures

    def __getitem__(self, index: Any) -> Any:
        chosen = super().__getitem__(index)
        return Figures(chosen, self._pictures) if isinstance(index, slice) else chosen

    def _repr_html_(self) -> str:
        return render_blocks([self._pictures[figure] for figure in self if figure in self._pictures])


def show_in_notebook(figure: Figure, title: str) -> Figure:
    """Label the figure, and let IPython display it. By itself, IPython can do that only after pyplot has been used."""
    figure.set_label(title)
    vars(figure)["_repr_png_"] = functools.partial(png, figure)
    return figure


def figures_on(page: Page) -> Figures:
    blocks = (block for section in page.sections for block in section.blocks)
    pictures = {block.figure: block for block in blocks if isinstance(block, Picture)}
    for figure, picture in pictures.items():
        show_in_notebook(figure, picture.title)
    return Figures(pictures, pictures)
