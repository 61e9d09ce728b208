"""The envelope wave equation in weak form (the paper's Eq:HelmholtzEnvelope).

With E = e exp(−jκ·r) and k = ω / c, the curl of E becomes ∇×e − jκ×e, and that of the test
function ∇×v + jκ×v. For κ = 0 this is Eq:HelmholtzFull. All fields have three components, so one
set of forms serves TM, TE and 3D. The basis is real: the conjugate that UFL wants on v changes
nothing, but must not reach a complex κ.

DOLFINx assembles the matrices from these forms, and fem/pointwise.py derives every other kernel
from them. `nu` is the tensor 1 / μ, and `kappa` is κ or a part of it.
"""

from ufl import conj, cross, dot, inner

from qnm_fenicsx.fem.pointwise import Expression, WithCurl


def stiffness(e: WithCurl, v: WithCurl, nu: Expression) -> Expression:
    """∇ × μ⁻¹ ∇ × e"""
    return inner(dot(nu, e.curl), v.curl)


def drift(e: WithCurl, v: WithCurl, nu: Expression, kappa: Expression) -> Expression:
    """−κ × μ⁻¹ ∇ × e − ∇ × μ⁻¹ (κ × e), which the equation holds times j."""
    forward = dot(dot(nu, e.curl), cross(kappa, conj(v.value)))
    return forward - inner(dot(nu, cross(kappa, e.value)), v.curl)


def tilt(e: WithCurl, v: WithCurl, nu: Expression, kappa: Expression) -> Expression:
    """−κ × μ⁻¹ (κ × e)"""
    return dot(dot(nu, cross(kappa, e.value)), cross(kappa, conj(v.value)))


def cross_tilt(
    e: WithCurl, v: WithCurl, nu: Expression, eta: Expression, fixed: Expression
) -> Expression:
    """The part of `tilt` that goes as k, for κ = k η + K."""
    forward = dot(dot(nu, cross(eta, e.value)), cross(fixed, conj(v.value)))
    return forward + dot(dot(nu, cross(fixed, e.value)), cross(eta, conj(v.value)))


def winding(e: WithCurl, v: WithCurl, nu: Expression, around: Expression) -> Expression:
    """Round an axis, the curl of a standing wave of order m is ∇×e − m θ̂×e, where θ̂ is `around`.

    This is the term in m. That in m² is `tilt`.
    """
    forward = dot(dot(nu, e.curl), cross(around, conj(v.value)))
    return -forward - inner(dot(nu, cross(around, e.value)), v.curl)


def force(e: WithCurl, v: WithCurl, tensor: Expression) -> Expression:
    """tensor · e, as in −k² ε e."""
    return inner(dot(tensor, e.value), v.value)


def mass(
    e: WithCurl, v: WithCurl, nu: Expression, eta: Expression, epsilon: Expression
) -> Expression:
    """The term in k², at a fixed angle: κ = k η."""
    return tilt(e, v, nu, eta) - force(e, v, epsilon)


def wave_equation(
    e: WithCurl, v: WithCurl, nu: Expression, kappa: Expression, response: Expression
) -> Expression:
    """The whole at one k. `response` is −k² ε(ω), or on a sheet jk Z₀ σ(ω)."""
    wave = stiffness(e, v, nu) + 1j * drift(e, v, nu, kappa) + tilt(e, v, nu, kappa)
    return wave + force(e, v, response)
