"""JSON for the command."""

import json
import math
from collections.abc import Mapping

import numpy as np


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        # JSON has neither: an empty cell is null, an infinity is the text "inf".
        return None if math.isnan(value) else str(value)
    return value


def print_json(value: object) -> None:
    """Print nested dicts, lists and arrays as strict JSON."""
    print(json.dumps(_plain(value), indent=2, allow_nan=False, default=str))
