"""How stiff the solid is, and how its stiffness fades with the phase."""

from collections.abc import Callable

import numpy as np
from ufl import conditional, exp, ln, max_value, min_value
from ufl.core.expr import Expr

Law = Callable[[Expr], Expr]

# The index pairs behind Voigt's components. Shear strains are doubled.
VOIGT = {2: ((0, 0), (1, 1), (0, 1)), 3: ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))}


def _power(base: Expr, exponent: float) -> Expr:
    """A negative base has only whole powers."""
    return base ** int(exponent) if exponent % 1 == 0 else max_value(base, 1e-12) ** exponent


def exponential(phase: Expr, exponent: float, void: float) -> Expr:
    """δ + (1 − δ) exp(p(φ − 1)): positive, rising and smooth for every φ."""
    return void + (1 - void) * exp(exponent * (phase - 1))


def printed(phase: Expr, exponent: float, void: float) -> Expr:
    """δ + (1 − δ) exp(p φ^p) / exp(p), as the paper prints it."""
    return void + (1 - void) * exp(exponent * (_power(phase, exponent) - 1))


def power(phase: Expr, exponent: float, void: float) -> Expr:
    """φ^p + δ (1 − φ)^p, the paper's first alternative."""
    return _power(phase, exponent) + void * _power(1 - phase, exponent)


def reuss(phase: Expr, exponent: float, void: float) -> Expr:
    """1 / (φ + (1 − φ)/δ), its second: solid and void in series. It has no exponent.

    Its pole lies just above φ = 1, so from there on it follows its tangent.
    """
    inside = min_value(phase, 1)
    return 1 / (inside + (1 - inside) / void) + (phase - inside) * (1 / void - 1)


LAWS = {law.__name__: law for law in (exponential, printed, power, reuss)}


def share(level: Expr) -> Expr:
    """The share above ½ around a Gauss point, for a field that rises by about ½ in a cell."""
    ramp = min_value(max_value((level - 0.5) / 0.4 + 0.5, 0), 1)
    return ramp * ramp * (3 - 2 * ramp)


def isotropic(young_modulus: float, poisson_ratio: float, plane: str | None) -> np.ndarray:
    """The Voigt matrix, for plane "strain", plane "stress", or 3D where `plane` is None."""
    shear = young_modulus / (2 * (1 + poisson_ratio))
    lame = 2 * shear * poisson_ratio / (1 - (1 if plane == "stress" else 2) * poisson_ratio)
    normal = np.array([i == j for i, j in VOIGT[2 if plane else 3]])
    return lame * np.outer(normal, normal) + shear * np.diag(1 + normal)


def eased(law: Law, phase: Expr, easing: Expr, exponent: Expr) -> Expr:
    """`law` where easing is 0; where it is 1, a power of the phase with the same ends."""
    void, solid = law(0 * phase), law(0 * phase + 1)
    rise = max_value(phase, -void / 2) * exp((exponent - 1) * ln(max_value(phase, 1e-6)))
    mild = void + (solid - void) * rise
    # Written with powers, the law and its slope would take three times as long.
    blend = law(phase) * exp(easing * ln(mild / law(phase)))
    return conditional(easing > 0, blend, law(phase))
