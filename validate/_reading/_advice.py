"""Errors that name only options which were tried, and what each of them gave."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

Changes = dict[str, Any]  # options by name, each with the type that `Options` gives it
_MOST_TRIES = 40
_MOST_SHOWN = 8


class Choice(NamedTuple):
    """Options that may settle a doubt, and when they are the right ones."""

    changes: Changes
    meaning: str = ""

    def __str__(self) -> str:
        words = []
        for name, value in self.changes.items():
            if name != "ignore":
                words.append(f"{name}={value!r}")
            elif len(value) == 1:
                words.append(f"ignore={value[0]!r}")
            else:
                # Whole names, and all of them: the user has to repeat them.
                words.append(f"ignore= for each of {', '.join(map(repr, value))}")
        return " and ".join(words) + (f", {self.meaning}" if self.meaning else "")

    def then(self, other: "Choice") -> "Choice":
        """Return both choices together."""
        changes = self.changes | other.changes
        if "ignore" in self.changes and "ignore" in other.changes:
            changes["ignore"] = [*self.changes["ignore"], *other.changes["ignore"]]
        return Choice(changes, " and ".join(filter(None, (self.meaning, other.meaning))))


def each(option: str, values: Iterable[object]) -> list[Choice]:
    """Return a choice for each value of one option."""
    return [Choice({option: value}) for value in values]


class UnclearError(ValueError):
    """A table that might be read in several ways. Its own message offers the choices untried."""

    def __init__(self, problem: str, choices: list[Choice]) -> None:
        super().__init__(problem, choices)
        self.problem, self.choices = problem, choices

    def __str__(self) -> str:
        offers = "; or ".join(map(str, self.choices[:_MOST_SHOWN]))
        return f"{self.problem}: try {offers}" if offers else self.problem


class NoAbundancesError(UnclearError):
    """A table that seems to be of something else, such as a list of sites."""


class SeveralTablesError(UnclearError):
    """A file of several sheets or objects, with a choice for each."""


def advise(error: UnclearError, outcome: Callable[[Changes], str]) -> ValueError:
    """Try an error's choices, and those that they lead to, and offer the ones that work."""
    waiting = deque(enumerate(error.choices))
    offers: list[tuple[int, str]] = []
    obstacle, tries = "", 0
    while waiting and tries < _MOST_TRIES and len(offers) < _MOST_SHOWN:
        place, choice = waiting.popleft()
        tries += 1
        try:
            offers.append((place, f"{choice} ({outcome(choice.changes)})"))
        except UnclearError as further:
            obstacle = obstacle or further.problem
            settled = set(choice.changes) - {"ignore"}
            onward = [
                (place, choice.then(c)) for c in further.choices if not settled & {*c.changes}
            ]
            # The likeliest choices come first, so a short way on from one goes before the rest.
            if len(onward) <= 3:
                waiting.extendleft(reversed(onward))
            else:
                waiting.extend(onward)
        except ValueError as further:
            obstacle = obstacle or str(further)
    if not offers:
        # The same complaint may come back with its cell under another address.
        new = obstacle.rpartition(": ")[2] not in ("", error.problem.rpartition(": ")[2])
        besides = f"; besides, {obstacle}" if new else ""
        return ValueError(error.problem + besides)
    shown = "; or ".join(offer for _, offer in sorted(offers, key=lambda offer: offer[0]))
    more = "; further choices were not tried" if waiting else ""
    return ValueError(f"{error.problem}: pass {shown}{more}")
