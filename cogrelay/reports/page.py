"""What a page is made of, and its HTML. Every string here is plain text, which the template escapes."""

import base64
import io
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from importlib import resources

import jinja2
from matplotlib.figure import Figure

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
    title: str
    caption: str
    png_base64: str


@dataclass(frozen=True)
class Table:
    """`numeric` lists columns and `marked` lists rows. A folded table shows only its title until it is opened."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Collection[int] = ()
    marked: Collection[int] = ()
    folded: bool = False


Block = Text | Notice | Picture | Table


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    notices: Sequence[Notice]
    sections: Sequence[Section]


def picture(figure: Figure, title: str, caption: str) -> Picture:
    """A bitmap, whose size does not grow with the number of points drawn."""
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables show such a name in the browser's fonts
        figure.savefig(image, format="png")
    return Picture(title, caption, base64.b64encode(image.getvalue()).decode())


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def shortened(text: str, most: int) -> str:
    """Keeps both ends: a path ends with its name, and a traceback with its cause."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2) :]}"


def render(page: Page) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["shortened"] = shortened
    environment.tests["a"] = lambda block, kind: type(block).__name__ == kind
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(page=page, version=__version__)
