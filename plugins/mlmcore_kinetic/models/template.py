"""A kinetic model to start from. Replace its fields and its velocity law with yours."""

import attrs

import mlmcore
from mlmcore_kinetic import KineticModel, VelocityLaw


@attrs.frozen(kw_only=True)
class Model(KineticModel):
    """Particles on a line whose velocities are uniform on an interval."""

    top_speed: float = mlmcore.fields.number(1.0, "The largest speed.", above=0)

    def law(self) -> VelocityLaw:
        top = self.top_speed
        return VelocityLaw(
            draw=lambda rng, n: rng.uniform(-top, top, n),
            covariance=top**2 / 3,
            symmetric=True,  # v and -v are equally likely.
        )
