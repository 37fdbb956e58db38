"""The pieces of physics beyond the three balances. Each has one file, and one line here."""

from .base import Submodel
from .budget import Budget
from .caul import Caul
from .closing import Closing
from .cure import Cure
from .free_water import FreeWater
from .line import Line
from .openings import Edge, OpenFaces
from .platens import Platens

#: In the order in which they act. A platen that holds a face's temperature must see all the
#: flows to that face, and the caul must see all the heat.
SUBMODELS: tuple[type[Submodel], ...] = (
    FreeWater,
    Edge,
    OpenFaces,
    Platens,
    Cure,
    Closing,
    Caul,
    Line,
    Budget,
)

__all__ = ["SUBMODELS", "Submodel"]
