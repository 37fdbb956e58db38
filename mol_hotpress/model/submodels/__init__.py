"""The pieces of physics beyond the three balances. Each has one line here."""

from .base import Submodel
from .blows import BlowOnOpening
from .budget import Budget
from .closing import Closing
from .cure import BondingCure, Cure, Trim
from .free_water import FreeWater
from .line import ContinuousLine
from .openings import Edge, OpenFaces
from .platens import Cauls, Platens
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
