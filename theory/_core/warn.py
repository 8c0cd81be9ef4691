"""Warnings that point at the user's own line."""

import inspect
import os
import traceback
import warnings

PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def warn(message: str) -> None:
    """Issue a UserWarning from the first caller outside `theory`, however deep the call."""
    files = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(inspect.currentframe()))
    level = next(k for k, file in enumerate(files, 1) if not file.startswith(PACKAGE))
    warnings.warn(message, UserWarning, stacklevel=level)
