"""A table that prints with what it means."""

import html
import textwrap
from collections.abc import Iterable
from typing import Any

import pandas as pd


class Answer(pd.DataFrame):
    """A DataFrame that prints `attrs["title"]` above it and `attrs["notes"]` below.

    Whatever is derived from it, but for its `head`, is a plain DataFrame.
    """

    def head(self, n: int = 5) -> "Answer":  # type: ignore[misc]
        first = Answer(super().head(n))
        first.attrs = self.attrs
        return first

    def __repr__(self) -> str:
        table = self.to_string(max_rows=40, min_rows=30, max_cols=20, float_format=figure)
        notes = [textwrap.fill(note, 100) for note in self.attrs.get("notes", [])]
        return "\n".join([textwrap.fill(self.attrs.get("title", ""), 100), table, *notes])

    def _repr_html_(self) -> str:
        table = self.to_html(max_rows=40, max_cols=20, float_format=figure)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.attrs.get("notes", []))
        return f"<p><b>{html.escape(self.attrs.get('title', ''))}</b></p>{table}{notes}"


def answer(table: pd.DataFrame, title: str, notes: Iterable[str] = (), **facts: Any) -> Answer:
    result = Answer(table)
    result.attrs.update({"title": title, "notes": [note for note in notes if note]})
    result.attrs.update(facts.items())
    return result


def figure(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.5g}"
