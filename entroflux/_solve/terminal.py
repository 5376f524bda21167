"""The person at the terminal: a progress bar for them, and Ctrl-C from them."""

import math
import signal
import sys
import threading
import time
from typing import Any

_PATIENCE = 2.0  # seconds before a run counts as long


class Progress:
    """A bar on standard error: always, never, or (None) for a long run that someone is watching."""

    def __init__(self, wanted: bool | None, t_end: float) -> None:
        self._t_end = t_end
        self._bar: Any = None
        watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
        self.due = 0.0 if wanted else math.inf
        if wanted is None and watched:
            self.due = time.monotonic() + _PATIENCE

    def show(self, t: float, steps: int) -> None:
        """Draw the bar. Call it when the clock has passed `due`."""
        from tqdm import tqdm

        layout = "{percentage:3.0f}%|{bar}| t = {n:.4g} of {total:.4g}{postfix} [{elapsed}<{remaining}]"
        if self._bar is None:
            self._bar = tqdm(total=self._t_end, initial=t, bar_format=layout, dynamic_ncols=True)
        self._bar.n = t
        self._bar.set_postfix_str(f"{steps} steps")
        self.due = time.monotonic() + 0.2

    def close(self, t: float, steps: int) -> None:
        """Leave the bar where the run ended."""
        if self._bar is not None:
            self.show(t, steps)
            self._bar.close()


class Interrupt:
    """While entered, a first Ctrl-C only sets `asked`, so that a step can end. A second stops at once.

    Nothing is changed unless `wanted`, nor if the program has a handler of its own.
    """

    def __init__(self, wanted: bool) -> None:
        self.asked = False
        self._takes_over = (
            wanted
            and threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )

    def __enter__(self) -> "Interrupt":
        if self._takes_over:
            signal.signal(signal.SIGINT, self._ask)
        return self

    def __exit__(self, *_: Any) -> None:
        if self._takes_over:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def _ask(self, *_: Any) -> None:
        self.asked = True
        signal.signal(signal.SIGINT, signal.default_int_handler)
