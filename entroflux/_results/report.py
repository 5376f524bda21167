"""The checks of a run, to print and to read as data."""

import html
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np


class Report(Mapping[str, Any]):
    """Named entries, read as attributes, by key or through `as_dict`, and a tuple of `warnings`.

    An entry is a number, a string, a tuple, an array, or a dict of these.
    """

    def __init__(self, title: str, warnings: Iterable[str] = (), **entries: Any) -> None:
        self.title, self.warnings = title, tuple(warnings)
        self._entries = _plain(entries)

    def __getitem__(self, name: str) -> Any:
        return self.warnings if name == "warnings" else self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter([*self._entries, "warnings"])

    def __len__(self) -> int:
        return len(self._entries) + 1

    def __getattr__(self, name: str) -> Any:
        entries = self.__dict__.get("_entries", {})
        if name not in entries:
            raise AttributeError(f"This report has no entry {name!r}. It has: {', '.join(entries)}.")
        return entries[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._entries]

    def _warn(self, warning: str) -> None:
        self.warnings += (warning,)

    def as_dict(self) -> dict[str, Any]:
        """A copy of the entries and the warnings in plain Python types, ready for JSON."""
        return _plain(self, lists=True)

    def __repr__(self) -> str:
        rows = [("  " * depth + label, text) for depth, label, text in _rows(self._entries)]
        width = max((len(label) for label, _ in rows), default=0)
        lines = [f"{label:<{width}}  {text}".rstrip() for label, text in rows]
        notes = [textwrap.fill(f"Warning: {w}", 100, subsequent_indent="  ") for w in self.warnings]
        return "\n".join([self.title, *lines, *notes])

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><td style="text-align:left;padding-left:{depth}em">{html.escape(label)}</td>'
            f'<td style="text-align:left">{html.escape(text)}</td></tr>'
            for depth, label, text in _rows(self._entries)
        )
        notes = "".join(f"<p><b>Warning:</b> {html.escape(w)}</p>" for w in self.warnings)
        return f"<div><b>{html.escape(self.title)}</b><table>{rows}</table>{notes}</div>"


def _plain(value: Any, lists: bool = False) -> Any:
    """A copy with Python's numbers for NumPy's, and with `lists` for arrays."""
    if isinstance(value, Mapping):
        return {str(key) if lists else key: _plain(entry, lists) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if lists or value.ndim == 0 else value.copy()
    if type(value) in (tuple, list):
        return type(value)(_plain(entry, lists) for entry in value)
    return value


def _rows(entries: Mapping[Any, Any], depth: int = 1) -> Iterator[tuple[int, str, str]]:
    """The depth, label and text of each line."""
    for name, value in entries.items():
        if isinstance(value, Mapping) and value:
            yield depth, str(name), ""
            yield from _rows(value, depth + 1)
        else:
            yield depth, str(name), _text(value)


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value + 0.0:.6g}"  # adding zero drops the sign of -0
    if value is None or (isinstance(value, tuple | list | Mapping) and not value):
        return "none"
    if isinstance(value, np.ndarray) and value.size > 6 and value.dtype.kind in "iuf":
        return f"{value.size} values from {value.min():.6g} to {value.max():.6g}"
    if isinstance(value, tuple | list | np.ndarray):
        more = f", ... {len(value)} in all" if len(value) > 8 else ""
        return "(" + ", ".join(map(_text, value[:8])) + more + ")"
    return str(value)
