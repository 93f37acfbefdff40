"""Progress bars."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .workers import shows_progress


@contextmanager
def progress_bar(
    label: str | None, total: int, unit: str = "steps"
) -> Iterator[Callable[[int], Any]]:
    """Yield a function that advances a bar of `total` units.

    The bar shows if it has a label, and the public call asked for progress.
    """
    if not (label and shows_progress()):
        yield lambda done: None
        return
    from tqdm import tqdm  # Imported on use, to keep the package quick to load.

    with tqdm(total=total, desc=label, unit=f" {unit}") as bar:
        yield bar.update
