"""A kinetic model to start from. Replace its fields, its law and its medium with yours."""

import attrs
import numpy as np

import mlmcore
from mlmcore_kinetic import KineticModel, VelocityLaw


@attrs.frozen(kw_only=True)
class Model(KineticModel):
    """Particles that enter a slab, in which collisions grow more frequent with depth."""

    top_speed: float = mlmcore.fields.number(1.0, "The largest speed.", above=0)
    slope: float = mlmcore.fields.number(2.0, "How fast the collision rate grows.", least=0)

    # New defaults for inherited fields. `mlmcore run NAME --help` lists them all.
    scheme = "exact"
    epsilon = 0.5
    domain = (0, 1)
    walls = "vacuum"  # Or specular, diffuse or periodic; or one for each face.
    inflow = "x-"  # Without it, particles start at `center`. `initial_velocity` makes a beam.
    t_end = "inf"  # The steady state.
    qoi = "outflow"  # Or mass, absorbed, flux, or a function of x and v.

    def law(self) -> VelocityLaw:
        top = self.top_speed
        return VelocityLaw(
            draw=lambda rng, n: rng.choice([-top, top], n),
            covariance=top**2,
            symmetric=True,  # Each component's sign is a fair coin, independent of all else.
        )

    # A method gives a field as a function. x has shape (n, dim). This one may also take v, and
    # `absorption`, `drift`, `temperature` and `scattering(rng, x, v)` are written in the same way.
    # For Henyey-Greenstein scattering, set `anisotropy`.
    def collision_rate(self, x: np.ndarray) -> np.ndarray:
        return 1 + self.slope * x[:, 0]

    def reference(self) -> np.ndarray | None:
        """The shares reflected and transmitted, if the fields above are left as they are."""
        if self != Model(
            top_speed=self.top_speed, slope=self.slope, epsilon=self.epsilon, scheme=self.scheme
        ):
            return None
        thickness = (1 + self.slope / 2) / (self.epsilon * self.top_speed)
        return np.array([thickness, 2]) / (2 + thickness)
