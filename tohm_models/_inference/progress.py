"""A progress bar, shown when asked for, or when someone is watching slow work."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

Report = Callable[[int], object]  # takes each count of finished units

_QUIET_SECONDS = 2  # before a bar that nobody asked for appears


def check_progress(progress: bool | str) -> None:
    """Check the user's `progress`."""
    if progress not in (True, False, "auto"):
        raise ValueError(f"progress must be True, False or 'auto', not {progress!r}.")


@contextmanager
def progress_bar(progress: bool | str, total: int, unit: str) -> Iterator[Report]:
    """Yield the function to call with each count of finished units."""
    automatic = progress == "auto"
    if not (_is_watched() if automatic else progress):
        yield quiet
        return
    from tqdm.auto import tqdm  # importing it in a notebook can print

    with tqdm(total=total, unit=unit, delay=_QUIET_SECONDS if automatic else 0, leave=False) as bar:
        yield bar.update


def _is_watched() -> bool:
    """Tell a terminal or a notebook from a log."""
    ipython: Any = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    in_terminal = hasattr(sys.stderr, "isatty") and sys.stderr.isatty()
    return in_notebook or bool(in_terminal)


def quiet(count: int) -> None:
    """Report nothing."""
