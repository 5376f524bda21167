"""The progress bar, and the handling of Ctrl-C."""

import contextlib
import math
import signal
import sys
import threading
import time
from typing import Any

_PATIENCE = 2.0  # seconds before a run counts as long
_REDRAW_INTERVAL = 0.2  # seconds; drawing more often would slow short steps


class Progress:
    """A bar on standard error. If `wanted` is None, it appears for a long run on a terminal or notebook.

    `due` is the reading of `time.monotonic` after which the bar should next be drawn.
    """

    def __init__(self, wanted: bool | None, t_end: float) -> None:
        self._t_end = t_end
        self._bar: Any = None
        is_interactive = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
        self.due = 0.0 if wanted else math.inf
        if wanted is None and is_interactive:
            self.due = time.monotonic() + _PATIENCE

    def show(self, t: float, steps: int) -> None:
        """Draw the bar. Call it when the clock has passed `due`."""
        from tqdm import tqdm

        layout = "{percentage:3.0f}%|{bar}| t = {n:.4g} of {total:.4g}{postfix} [{elapsed}<{remaining}]"
        if self._bar is None:
            self._bar = tqdm(total=self._t_end, initial=t, bar_format=layout, dynamic_ncols=True)
        self._bar.n = t
        self._bar.set_postfix_str(f"{steps} steps")
        self.due = time.monotonic() + _REDRAW_INTERVAL

    def close(self, t: float, steps: int) -> None:
        """Leave the bar where the run ended."""
        if self._bar is not None:
            self.show(t, steps)
            self._bar.close()


class Interrupt(contextlib.ExitStack):
    """A context in which a first Ctrl-C only sets `requested`, so that the step can end.

    A second Ctrl-C stops at once. The context does nothing unless `wanted`, or if the program has a
    handler of its own.
    """

    def __init__(self, wanted: bool) -> None:
        super().__init__()
        self.requested = False
        is_main_thread = threading.current_thread() is threading.main_thread()
        if wanted and is_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            self.callback(signal.signal, signal.SIGINT, signal.default_int_handler)  # on leaving the context
            signal.signal(signal.SIGINT, self._request)

    def _request(self, *_: Any) -> None:
        """Note the interrupt, and leave the next one to Python."""
        self.requested = True
        signal.signal(signal.SIGINT, signal.default_int_handler)
