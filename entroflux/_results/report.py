"""The checks of a run, to print and to read as data."""

import html
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

_MOST_LISTED = 8  # items of a sequence that fit on a line
_MOST_NUMBERS = 6  # a longer array of numbers is shown by its range


class Report(Mapping[str, Any]):
    """The checks of a run: named entries, and a tuple of `warnings`.

    Read an entry as an attribute, by key or through `as_dict`. The driver adds its own warnings by
    assigning a longer tuple to `warnings`.

    Parameters
    ----------
    title : the first line when the report is printed.
    warnings : what needs the user's attention.
    entries : each a number, a string, a tuple, an array, or a dict of these.

    Examples
    --------
    >>> import entroflux as ef
    >>> report = ef.solve(ef.Transport(ef.interval(20), 1, 0, {"left": 1}), t_end=0.5).report
    >>> round(report.mass["final"], 6), report.warnings
    (0.5, ())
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

    def as_dict(self) -> dict[str, Any]:
        """Return a copy of the entries and the warnings in plain Python types, ready for JSON.

        Examples
        --------
        >>> import entroflux as ef
        >>> report = ef.solve(ef.Transport(ef.interval(20), 1, 0, {"left": 1}), t_end=0.5).report
        >>> round(report.as_dict()["boundary_flux"]["left"], 6)
        -0.5
        """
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
    """Return a copy with Python's numbers for NumPy's. With `lists`, also turn arrays into lists."""
    if isinstance(value, Mapping):
        return {str(key) if lists else key: _plain(entry, lists) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if lists or value.ndim == 0 else value.copy()
    if type(value) in (tuple, list):
        return type(value)(_plain(entry, lists) for entry in value)
    return value


def _rows(entries: Mapping[Any, Any], depth: int = 1) -> Iterator[tuple[int, str, str]]:
    """Yield the depth, label and text of each printed line."""
    for name, value in entries.items():
        if isinstance(value, Mapping) and value:
            yield depth, str(name), ""
            yield from _rows(value, depth + 1)
        else:
            yield depth, str(name), _text(value)


def _text(value: Any) -> str:
    """Return an entry as one line of text."""
    if isinstance(value, float):
        return f"{value + 0.0:.6g}"  # adding zero drops the sign of -0
    if value is None or (isinstance(value, tuple | list | Mapping) and not value):
        return "none"
    if isinstance(value, np.ndarray) and value.size > _MOST_NUMBERS and value.dtype.kind in "iuf":
        return f"{value.size} values from {value.min():.6g} to {value.max():.6g}"
    if isinstance(value, tuple | list | np.ndarray):
        more = f", ... {len(value)} in all" if len(value) > _MOST_LISTED else ""
        return "(" + ", ".join(map(_text, value[:_MOST_LISTED])) + more + ")"
    return str(value)
