"""The values of propagation.method."""

from .cayley_stepper import Cayley
from .polynomials import Polynomial, taylor, verlet
from .steppers import Propagator

PROPAGATORS: dict[str, Propagator] = {
    "cayley": Cayley(),
    "verlet": Polynomial(verlet),
    "taylor": Polynomial(taylor),
}
