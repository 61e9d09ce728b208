"""Results that print as tables, in a terminal and in a notebook."""

from abc import ABC, abstractmethod
from html import escape
from typing import Any


class Tabular(ABC):
    @abstractmethod
    def _summary(self) -> tuple[str, list[str], list[list[str]]]:
        """A title, a header and rows."""

    def table(self) -> Any:
        """A short summary, as a `rich` table."""
        from rich import box
        from rich.table import Table

        title, header, rows = self._summary()
        table = Table(title=title, box=box.SIMPLE_HEAD, title_justify="left")
        for name in header:
            table.add_column(name, justify="right", overflow="fold")
        for row in rows:
            table.add_row(*row)
        return table

    def __repr__(self) -> str:
        title, header, rows = self._summary()
        widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
        lines = ("  ".join(map(str.rjust, row, widths)) for row in (header, *rows))
        return "\n".join([title, *lines])

    def _repr_html_(self) -> str:
        title, header, rows = self._summary()

        def line(cells: list[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = line(header, "th") + "".join(line(row, "td") for row in rows)
        return f"<table><caption>{escape(title)}</caption>{body}</table>"
