"""The progress bar of a long computation."""

import sys
from typing import Any, NoReturn

from tqdm import tqdm


def progress_bar(show: bool | None, total: float, **options: Any) -> "tqdm[NoReturn]":
    """Return a bar; unless told, show it in a terminal or a notebook once the work is slow."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    hidden = not (watched if show is None else show)
    return tqdm(total=total, disable=hidden, delay=0 if show else 1, leave=False, **options)
