"""The paper's norm, ‖v‖²_{0,h} = ‖v‖² + ‖div v‖² + Σ ‖h_K^(-1/2) Tᵐv·ñ‖²_e."""

import ufl

from forms.gap import Expr, Gap, normal_flux


def energy_product(
    first: Expr, second: Expr, gap: Gap, cells: ufl.Measure, flux: ufl.Measure
) -> dict[str, ufl.Form]:
    """The three parts of the norm's inner product, by their names in a summary's `errors`."""
    diameter = ufl.CellDiameter(cells.ufl_domain())
    return {
        "velocity": ufl.dot(first, second) * cells,
        "divergence": ufl.div(first) * ufl.div(second) * cells,
        "boundary": normal_flux(first, gap) * normal_flux(second, gap) / diameter * flux,
    }
