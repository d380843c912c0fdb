"""The schemes, with their orders."""

import attrs


@attrs.frozen
class Scheme:
    """`betas` are the rates of the level variance, for each `Roughness` of the quantity.

    They are those of Giles (2008) and of Giles and Szpruch (2014). A jump that is not smoothed has
    the strong order.
    """

    weak_order: float
    strong_order: float
    betas: tuple[float, float, float, float]
    milstein: bool = False
    antithetic: bool = False
    tamed: bool = False


SCHEMES = {
    "euler": Scheme(1.0, 0.5, (1.0, 1.0, 0.5, 0.5)),
    "milstein": Scheme(1.0, 1.0, (2.0, 2.0, 1.5, 1.0), milstein=True),
    # The rate is 2 for a smooth payoff, and 1.5 for one with a kink.
    "antithetic": Scheme(1.0, 0.5, (1.5, 1.0, 0.5, 0.5), milstein=True, antithetic=True),
    "tamed": Scheme(1.0, 0.5, (1.0, 1.0, 0.5, 0.5), tamed=True),
}
