from . import strategies as strategies
from ._core.errata import errata as errata
from ._numerics.errors import ConvergenceError as ConvergenceError
from ._numerics.errors import RefusalError as RefusalError
from ._symbolic.derivation import Derivation as Derivation
from ._symbolic.limits import check_limit as check_limit
from .birth_death import BirthDeath as BirthDeath
from .community import Community as Community
from .diffusion import Diffusion as Diffusion
from .island import Island as Island
from .presence_absence import PresenceAbsence as PresenceAbsence
from .random_lv import RandomLV as RandomLV
from .time_averaged import TimeAveragedNeutral as TimeAveragedNeutral

__version__: str

__all__ = [
    "BirthDeath",
    "Community",
    "ConvergenceError",
    "Derivation",
    "Diffusion",
    "Island",
    "PresenceAbsence",
    "RandomLV",
    "RefusalError",
    "TimeAveragedNeutral",
    "check_limit",
    "errata",
]
