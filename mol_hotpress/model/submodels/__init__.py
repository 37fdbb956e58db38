"""The pieces of physics beyond the three balances. Each has one file, and one line here."""

from .base import Submodel
from .blows import BlowOnOpening
from .bond import BondingCure
from .budget import Budget
from .caul import Cauls
from .closing import Closing
from .cure import Cure
from .free_water import FreeWater
from .line import ContinuousLine
from .openings import Edge, OpenFaces
from .platens import Platens
from .trim import Trim
from .users import UsersPhysics
from .validity import Validity

#: Their order changes no result, but it numbers the entries of the state. Stores keep a state to
#: resume from, so a new submodel with unknowns goes after the others that have some.
SUBMODELS: tuple[type[Submodel], ...] = (
    FreeWater,
    Edge,
    OpenFaces,
    Cure,
    Closing,
    Platens,
    Cauls,
    BondingCure,
    ContinuousLine,
    Trim,
    BlowOnOpening,
    Validity,
    Budget,
    UsersPhysics,
)

__all__ = ["SUBMODELS", "Submodel", "UsersPhysics"]
