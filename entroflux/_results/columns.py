"""The time series of a solution."""

from .._core.errors import unknown_name
from .._core.types import Floats


class Columns(dict[str, Floats]):
    """Arrays by name. Asked for another name, it says what there is and how to record more."""

    def __missing__(self, name: str) -> Floats:
        if not self:
            raise KeyError(
                f"No history was recorded, so it has no {name!r}. Solve with history=True or probes=."
            )
        raise KeyError(f"{unknown_name('time series', name, self)} Fields are recorded only at probes=.")
