"""Tables for LaTeX. They are plain ASCII, and need only the package booktabs."""

import math
import textwrap
import unicodedata
from collections.abc import Sequence

from cogrelay.reports.measure import Point
from cogrelay.reports.wording import estimate

_COMMANDS = {
    **{character: f"\\{character}" for character in "#$%&_"},
    **{character: f"${character}$" for character in "<>|"},
    "{": r"$\{$",
    "}": r"$\}$",
    "\\": r"$\backslash$",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "[": "{[}",  # at the start of a row, a bare [ or * would be read as an argument of the line break
    "*": "{*}",
    "×": r"$\times$",
    "Σ": r"$\Sigma$",
    "−": "$-$",
    "–": r"\textendash{}",
    **{letter: f"\\{name}{{}}" for letter, name in zip("ßøØæÆłŁ", ("ss", "o", "O", "ae", "AE", "l", "L"), strict=True)},
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_HEADING_CHARACTERS = 14  # in one line, so that a key and three schemes fit one column of an IEEE journal


def _escaped_character(character: str) -> str:
    if character in _COMMANDS:
        return _COMMANDS[character]
    if character.isascii() or character.isspace():
        return character if character.isprintable() and character.isascii() else " "
    letter, *accents = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
        return f"\\{_ACCENTS[accents[0]]}{{{letter}}}"
    return f"{{[}}U+{ord(character):04X}]"  # pdflatex stops at a character that its fonts lack


def escaped(text: str) -> str:
    """LaTeX source that prints the text. A character that LaTeX lacks is printed as its Unicode number."""
    return "".join(map(_escaped_character, unicodedata.normalize("NFC", text))).replace("--", "-{}-")


def estimate_cell(point: Point) -> str:
    if not math.isfinite(point.mean):
        return r"$-\infty$" if point.mean == -math.inf else "--"
    numbers = []
    for number in estimate(point.mean, point.half_width).split(" ± "):
        digits, _, exponent = number.replace(",", "").partition("e")
        numbers.append(rf"{digits} \times 10^{{{int(exponent)}}}" if exponent else digits)
    return "$" + r" \pm ".join(numbers) + "$"


def _heading(text: str, alignment: str) -> str:
    """A long heading is broken into lines, so that it does not make its column wide."""
    lines = [escaped(line) for line in textwrap.wrap(text, _HEADING_CHARACTERS, break_long_words=False)]
    joined = r"\\".join(lines)
    return rf"\begin{{tabular}}[b]{{@{{}}{alignment}@{{}}}}{joined}\end{{tabular}}" if len(lines) > 1 else joined


def table(caption: str, header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int) -> str:
    """A table to `\\input`. The caption and the header are plain text, and the cells are LaTeX source."""
    alignments = "l" * text_columns + "r" * (len(header) - text_columns)
    lines = [
        r"% Put \usepackage{booktabs} in the preamble, and \input this file.",
        r"\begin{table}",
        r"  \centering",
        rf"  \caption{{{escaped(caption)}}}",
        r"  \smallskip\footnotesize",
        rf"  \begin{{tabular}}{{@{{}}{alignments}@{{}}}}",
        r"    \toprule",
        rf"    {' & '.join(map(_heading, header, alignments))} \\",
        r"    \midrule",
        *(rf"    {' & '.join(row)} \\" for row in rows),
        r"    \bottomrule",
        r"  \end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"
