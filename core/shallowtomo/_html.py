"""Tables as a notebook shows them. Whatever a user wrote stays text."""

import html
from collections.abc import Iterable, Sequence
from typing import Any

from shallowtomo._errors import TomographyError


def printable(text: str) -> str:
    """Text on one line, with nothing in it that a terminal would obey."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def html_table(title: str, rows: Iterable[Sequence[object]], *, header: bool = True) -> str:
    """The first row heads the columns. Without `header`, each row's first cell heads that row."""
    lines = []
    for place, row in enumerate(rows):
        cells = (
            _element("th" if (place if header else column) == 0 else "td", cell)
            for column, cell in enumerate(row)
        )
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return _untypeset(f"<table>{_element('caption', title)}{''.join(lines)}</table>")


def html_remarks(remarks: Iterable[object]) -> str:
    """A paragraph for each."""
    return _untypeset("".join(_element("p", remark) for remark in remarks))


def _element(name: str, content: object) -> str:
    return f'<{name} style="text-align:left">{html.escape(printable(str(content)))}</{name}>'


def _untypeset(markup: str) -> str:
    """The classes keep MathJax 2 and 3 from typesetting a name between dollar signs."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{markup}</div>'


class _MissingPandasError(TomographyError, ImportError):
    pass


def data_frame(table: object, **options: Any) -> Any:
    """A pandas DataFrame. Nothing else needs pandas, so it may well be missing."""
    try:
        import pandas
    except ImportError as error:
        raise _MissingPandasError("to_dataframe needs pandas. Run: pip install pandas") from error
    return pandas.DataFrame(table, **options)
