"""The list of models.

A model's name is also the name of its module in ``theory``, ``sim``, ``validate.checks`` and
``validate.figures``, so one line here is its whole registration.
"""

import importlib
import inspect
from collections.abc import Callable
from types import ModuleType
from typing import Any

from theory._core.parameters import choose

# The published models, which the command can build from flags.
MODELS = {
    "island": "Island",
    "random_lv": "RandomLV",
    "time_averaged": "TimeAveragedNeutral",
    "presence_absence": "PresenceAbsence",
}
# The models that users define by their own expressions.
FRAMES = {"birth_death": "BirthDeath", "diffusion": "Diffusion", "community": "Community"}


def model_class(name: str) -> Any:
    """Return the class registered as `name`."""
    classes = MODELS | FRAMES
    choose("model", name, classes)
    return getattr(importlib.import_module(f"theory.{name}"), classes[name])


def counterpart(package: str, model: object) -> ModuleType:
    """Return the module of `package` that serves `model`."""
    name = getattr(model, "_name", None)
    if isinstance(model, type) or name not in MODELS | FRAMES:
        raise ValueError(
            f"model={model!r:.60} is not a model: pass one such as theory.Island(S=30, ...)"
        )
    return importlib.import_module(f"{package}.{name}")


def options_of(function: Callable[..., object]) -> list[str]:
    """Return the arguments that a counterpart's `function` takes after the model."""
    return list(inspect.signature(function).parameters)[1:]
