"""A progress bar that appears once a run has taken a while."""

import html
import sys
import time
from typing import Any, Self

_PATIENCE = 2.0
_REFRESH = 0.2


class ProgressBar:
    """Draws in a terminal or a notebook. `show=None` waits; True and False force it on or off."""

    def __init__(
        self, title: str, total: int | None, show: bool | None, at_once: bool = False
    ) -> None:
        self.title = title
        self.total = total
        self._notebook = _in_notebook()
        if show is None:
            wanted = self._notebook or (sys.stderr is not None and sys.stderr.isatty())
            self.due = time.monotonic() + (0 if at_once else _PATIENCE) if wanted else float("inf")
        else:
            self.due = 0.0 if show else float("inf")
        self._display: Any = None

    def __enter__(self) -> Self:
        return self

    def update(self, done: int, note: str) -> None:
        """Redraw. A hot loop calls this only once `time.monotonic()` has passed `due`."""
        if (now := time.monotonic()) >= self.due:
            self.due = now + _REFRESH
            (self._draw_html if self._notebook else self._draw_text)(done, note)

    def __exit__(self, *_: object) -> None:
        if self._display is not None and self._notebook:
            self._display.update({"text/html": "", "text/plain": ""}, raw=True)
        elif self._display is not None:
            self._display.stop()

    def _draw_html(self, done: int, note: str) -> None:
        text = f"{self.title} {done}/{'?' if self.total is None else self.total} {note}"
        filled = "" if self.total is None else f' value="{done}" max="{self.total}"'
        bar = f"<progress{filled}></progress> {html.escape(text)}"
        bundle = {"text/html": bar, "text/plain": text}
        if self._display is None:
            display = sys.modules["IPython.display"].display
            self._display = display(bundle, raw=True, display_id=True)
        else:
            self._display.update(bundle, raw=True)

    def _draw_text(self, done: int, note: str) -> None:
        if self._display is None:
            from rich import console, progress

            self._display = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                progress.TextColumn("{task.fields[note]}", markup=False),
                console=console.Console(stderr=True, force_terminal=True),
                transient=True,
                auto_refresh=False,
                redirect_stdout=False,
            )
            self._display.add_task(self.title, total=self.total, note=note)
            self._display.start()
        self._display.update(self._display.task_ids[0], completed=done, note=note, refresh=True)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
