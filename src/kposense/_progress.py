"""Progress bars for long calls, on a terminal or in a notebook. In a pipe there are none."""

import importlib.util
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias, TypeVar

Advance: TypeAlias = Callable[[int], None]
Item = TypeVar("Item")

_DELAY = 1.5  # seconds; a call that ends sooner shows nothing, and never imports tqdm
_open: list["_Count"] = []


@contextmanager
def progress(what: str, unit: str, total: int | None = None) -> Iterator[Advance]:
    """Yield a function that counts more `unit`s of work as done. Any thread may call it.

    Only the outermost is shown. If that has no `total`, those inside with its unit count for it.
    """
    if _open:
        outer = _open[0]
        yield outer.advance if (outer.unit, outer.total) == (unit, None) else _ignore
        return
    if not is_watched():
        yield _ignore
        return
    count = _Count(what, unit, total)
    _open.append(count)
    try:
        yield count.advance
    finally:
        _open.remove(count)
        count.close()


def counted(items: Iterable[Item], what: str, unit: str, total: int) -> Iterator[Item]:
    """`items`, of which each counts as one `unit` once the next is asked for."""
    with progress(what, unit, total) as advance:
        for item in items:
            yield item
            advance(1)


def is_watched() -> bool:
    """Whether standard error is a terminal or a notebook, and TQDM_DISABLE is not set."""
    is_shown = _in_notebook() or bool(sys.stderr and sys.stderr.isatty())
    return is_shown and not os.environ.get("TQDM_DISABLE")


def new_bar(what: str, unit: str, total: int | None, done: int = 0) -> Any:
    """A tqdm bar on standard error, which leaves no line behind."""
    layout: dict[str, Any] = {"leave": False, "unit_scale": total is None or total >= 10_000}
    if _in_notebook() and importlib.util.find_spec("ipywidgets"):
        from tqdm.notebook import tqdm
    else:
        from tqdm import tqdm

        # tqdm's own measure shows nothing on a terminal that states no size.
        layout |= {"ncols": min((shutil.get_terminal_size().columns or 80) - 1, 100), "nrows": 20}
    return tqdm(desc=what, unit=f" {unit}", total=total, initial=done, **layout)


class _Count:
    """The work that is done, and its bar once the call has turned out to be long."""

    def __init__(self, what: str, unit: str, total: int | None) -> None:
        self.what, self.unit, self.total = what, unit, total
        self._done, self._begun, self._lock = 0, time.monotonic(), threading.Lock()
        self._bar: Any = None

    def advance(self, amount: int) -> None:
        with self._lock:
            self._done += amount
            if self._bar is not None:
                self._bar.update(amount)
            elif time.monotonic() - self._begun > _DELAY:
                self._bar = new_bar(self.what, self.unit, self.total, self._done)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _ignore(amount: int) -> None:
    pass


def _in_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel")
