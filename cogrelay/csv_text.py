"""Lines of CSV in which text stays text when a spreadsheet opens them."""

import csv
import io
from collections.abc import Iterable
from typing import Any

from channel_oracle.inputs.table import spreadsheet_text


def csv_line(cells: Iterable[Any]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in cells)
    return text.getvalue().removesuffix("\r\n") + "\n"
