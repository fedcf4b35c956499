"""The blocks that make up a page, and their HTML. Every string here is plain text, which the template escapes."""

import base64
import functools
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from channel_oracle.results.folder import cannot_write
from cogrelay.reports.plot_style import figure_bytes
from cogrelay.reports.wording import shortened
from common.version import __version__

FIGURE_WIDTH_IN = 9.6  # the width of the page's column, so that type is the same size in every figure


@dataclass(frozen=True)
class Text:
    text: str


@dataclass(frozen=True)
class Notice:
    """Something the reader must not miss. `detail` keeps its line breaks, as a traceback needs."""

    text: str
    detail: str = ""


@dataclass(frozen=True)
class Picture:
    figure: Figure
    title: str
    caption: str


@dataclass(frozen=True)
class Table:
    """`numeric` lists columns and `marked` lists rows. A folded table shows only its title until it is opened."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Collection[int] = ()
    marked: Collection[int] = ()
    folded: bool = False


@dataclass(frozen=True)
class Highlights:
    """A few figures in large type. `figures` has the value of each, by its label."""

    figures: dict[str, str]


Block = Text | Notice | Highlights | Picture | Table


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    """`folder` holds the results, if they were kept."""

    title: str
    facts: Sequence[str]
    folder: Path | None
    notices: Sequence[Notice]
    sections: Sequence[Section]


def png(figure: Figure) -> bytes:
    """A bitmap, whose size does not grow with the number of points drawn."""
    return figure_bytes(figure, "png")


@functools.cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("cogrelay.reports", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["shortened"] = shortened
    environment.filters["png_base64"] = lambda figure: base64.b64encode(png(figure)).decode()
    environment.tests["a"] = lambda block, kind: type(block).__name__ == kind
    return environment


def render(page: Page) -> str:
    folder = page.folder and page.folder.resolve().name
    return _templates().get_template("page.html").render(page=page, folder=folder, version=__version__)


def render_blocks(blocks: Sequence[Block]) -> str:
    """HTML for a notebook's cell."""
    return _templates().get_template("notebook.html").render(blocks=blocks)


def make_parents(path: Path) -> Path:
    """Make the folders that are to hold this file, and return the path. Raises RunError."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from None
    return path
