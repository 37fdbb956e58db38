"""The film of still gas on an open surface."""

from mol_hotpress.jit.compilation import inlined
from mol_hotpress.jit.elementary import exp


@inlined
def film_flux(velocity: float, transfer: float, inside: float, outside: float) -> float:
    """Return one gas's outflow in kg/(m² s), from its densities in kg/m³ on the two sides.

    This is the steady solution for flow and diffusion across the film: ``v ρ + β B Δρ``, with the
    upwind ``ρ`` and ``B = (Pe/2) coth(Pe/2) - Pe/2`` at ``Pe = |v| / β``. So gas that streams out
    keeps the air from diffusing in. The outward `velocity` and the mass `transfer` coefficient
    ``β`` are in m/s.
    """
    peclet = abs(velocity) / transfer
    # B is Pe / (exp(Pe) - 1), which loses its digits near 0.
    blocking = peclet / (exp(peclet) - 1) if peclet > 1e-2 else 1 - peclet * (0.5 - peclet / 12)
    upwind = inside if velocity > 0 else outside
    return float(velocity * upwind + transfer * blocking * (inside - outside))
