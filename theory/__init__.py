"""Models, derivations and closed forms, in float64 or to any precision."""

import typing as _typing

from theory._lazy import attach as _attach

if _typing.TYPE_CHECKING:
    from theory._derivation import Derivation as Derivation
    from theory._errata import errata as errata
    from theory._errors import ConvergenceError as ConvergenceError
    from theory._errors import RefusalError as RefusalError
    from theory._limits import check_limit as check_limit
    from theory.birth_death import BirthDeath as BirthDeath
    from theory.diffusion import Diffusion as Diffusion
    from theory.island import Island as Island
    from theory.presence_absence import PresenceAbsence as PresenceAbsence
    from theory.random_lv import RandomLV as RandomLV
    from theory.time_averaged import TimeAveragedNeutral as TimeAveragedNeutral

_HOMES = {
    "BirthDeath": "birth_death",
    "ConvergenceError": "_errors",
    "Derivation": "_derivation",
    "Diffusion": "diffusion",
    "Island": "island",
    "PresenceAbsence": "presence_absence",
    "RandomLV": "random_lv",
    "RefusalError": "_errors",
    "TimeAveragedNeutral": "time_averaged",
    "check_limit": "_limits",
    "errata": "_errata",
}
__all__ = list(_HOMES)
__getattr__, __dir__ = _attach(__name__, _HOMES, submodules=("strategies",))
