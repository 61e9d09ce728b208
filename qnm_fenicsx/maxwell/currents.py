"""The auxiliary currents, which make the eigenproblem linear in k.

A term strength · k / (k − pole) of a material's response gets an unknown J of its own, on that
material's cells or on its sheet. For graphene the pole is jγ / c, and J is the paper's current up
to a constant. A Lorentz line has two poles, whose currents combine to P_b and J_b of Eq:AuxFields.
On a sheet, all fields here are tangential.
"""

from ufl import cross, inner

from qnm_fenicsx.fem.pointwise import Expression, WithCurl
from qnm_fenicsx.maxwell.equation import force


def tangential(field: WithCurl, normal: Expression) -> WithCurl:
    return field._replace(value=cross(cross(normal, field.value), normal))


def current_force(j: WithCurl, v: WithCurl, tensor: Expression) -> Expression:
    """The last term of Eq:HelmholtzEnvelope, which the equation holds times strength · k."""
    return force(j, v, tensor)


def current_equation(j: WithCurl, w: WithCurl) -> Expression:
    """Eq:HelmholtzEnvelopeAux, (k − pole) J − e = 0, tested with w: this form, of J and of e.

    `BlockSystem` in solvers/pencil.py multiplies it by k − pole and by −1.
    """
    return inner(j.value, w.value)
