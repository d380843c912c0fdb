"""The terms of an option, which all option models share."""

import copy
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import attrs
import numpy as np

from mlmcore import Hints, InputError, fields
from mlmcore_functions.function import Floats
from mlmcore_sde.equation.sde import SDE
from mlmcore_sde.finance.baskets import BASKETS, Basket, Correlation, parse_correlation
from mlmcore_sde.finance.contracts import PAYOFFS, Contract
from mlmcore_sde.finance.exercise import TRAINING
from mlmcore_sde.finance.models import SDEModel
from mlmcore_sde.functionals.fixings import ROUNDING, Fixings, fixings_field
from mlmcore_sde.functionals.functional import Until

BARRIER, T_END = 85.0, 1.0

Numbers = float | tuple[float, ...]


def numbers_field(default: float | None, help: str, **bounds: float) -> Any:
    """One number, or a list."""

    def parse(name: str, value: Any) -> Numbers:
        if not np.iterable(value) or (isinstance(value, str) and "," not in value):
            return fields.parse_number(name, value, **bounds)
        return fields.parse_list(name, value, fields.parse_number, **bounds)

    return fields.custom(default, help, parse, metavar="NUMBER[,...]", optional=default is None)


def _list_field(help: str, **bounds: float) -> Any:
    def parse(name: str, value: Any) -> tuple[float, ...]:
        return fields.parse_list(name, value, fields.parse_number, **bounds)

    return fields.custom(None, help, parse, metavar="NUMBER[,...]", optional=True)


@attrs.frozen(kw_only=True)
class Option(SDEModel):
    payoff: str = fields.choice("european", "The kind of option. Its price is discounted.", PAYOFFS)
    option: str = fields.choice("call", "A call or a put.", ["call", "put"])
    spot: Numbers = numbers_field(100.0, "The price now, or one for each asset.", above=0)
    strike: Numbers = numbers_field(100.0, "The strike, or several.")
    rate: float = fields.number(0.05, "The interest rate.")
    dividend: Numbers = numbers_field(0.0, "The continuous dividend yield.")
    t_end: float = fields.number(T_END, "The time to expiry.", above=0)
    barrier: float = fields.number(
        BARRIER, "The level, below or above the spot, at which a barrier option ends.", above=0
    )
    upper_barrier: float | None = fields.number(None, "A second level, above `barrier`.", above=0)
    fixings: Fixings = fixings_field()
    maturities: tuple[float, ...] | None = _list_field(
        "Several times to expiry, in place of `t_end`.", above=0
    )
    exercise: Fixings = fixings_field(
        None, "The dates for early exercise, or their count. [default: at expiry]", optional=True
    )
    training: int = fields.custom(
        TRAINING,
        "The paths on which the exercise rule is fitted.",
        functools.partial(fields.parse_integer, least=256),
        metavar="INTEGER",
        optional=True,
    )
    basket: str | None = fields.custom(
        None,
        "What an option on several assets looks at.",
        functools.partial(fields.parse_choice, names=BASKETS),
        metavar="NAME",
        choices=lambda: BASKETS,
        optional=True,
    )
    weights: tuple[float, ...] | None = _list_field("Those of the assets. [default: equal]")
    correlation: Correlation = fields.custom(
        0.0,
        "That of the assets' prices: one number, or a matrix row after row.",
        parse_correlation,
        metavar="NUMBER[,...]",
        optional=True,
    )
    _smooth: bool = attrs.field(init=False, default=False, eq=False, repr=False)

    def with_sensitivities(self) -> Self:
        """A European option has its last step smoothed, and those on the path go in groups."""
        twin = copy.copy(self)
        object.__setattr__(twin, "_smooth", True)
        return twin._drawn_by(twin._sampler())

    def _equation(self) -> SDE:
        is_strip = self.maturities or isinstance(self.strike, tuple)
        grouped = is_strip or (self._smooth and not self._contracts[0].is_terminal)
        return super()._equation().in_groups() if grouped else super()._equation()

    def hints(self) -> Hints:
        hints = super().hints()
        shown = {**(hints.main_parameters or {}), "payoff": None, "option": None, "training": None}
        shown |= {"dividend": self.dividend or None, "correlation": self.correlation or None}
        shown |= {} if self.payoff == "barrier" else {"barrier": None, "upper_barrier": None}
        shown |= {"strike": None} if self.payoff == "lookback" else {}
        shown |= {"t_end": None} if self.maturities else {}
        kind = "Bermudan" if self.exercise else self.payoff.replace("-", " ")
        name = f"{kind} {'basket ' * bool(self.basket)}{self.option}"
        name = name.replace("european", "European").replace("asian", "Asian")
        quantity = f"discounted payoff of the {name}" if self._has_law else f"{name} price"
        terms = {"maturity": self.maturities, "strike": self.strike}
        axes = {axis: values for axis, values in terms.items() if isinstance(values, tuple)}
        notes = {**hints.notes}
        if self.payoff != "barrier" and (self.barrier, self.upper_barrier) != (BARRIER, None):
            notes["unused"] = "barrier; it needs the barrier payoff"
        return attrs.evolve(hints, quantity=quantity, main_parameters=shown, axes=axes, notes=notes)

    @property
    def _assets(self) -> int | None:
        """Their number, or None for an option on one."""
        names = [name for name in ("spot", "sigma", "dividend", "weights") if hasattr(self, name)]
        lists = {name: len(own) for name in names if isinstance(own := getattr(self, name), tuple)}
        if len({*lists.values()}) > 1:
            counts = " and ".join(f"{name} has {count}" for name, count in lists.items())
            raise InputError(f"Give one number for all assets or one for each, but {counts}.")
        if lists and not self.basket:
            raise InputError(
                f"{next(iter(lists))} has a number for each of several assets, so say which price "
                f"the option looks at: basket is one of {', '.join(BASKETS)}. For one asset, write "
                "decimals with a point."
            )
        if not lists and (self.basket or self.correlation):
            raise InputError("A basket needs several assets. Give `spot` a price for each.")
        return next(iter(lists.values()), None)

    def _each(self, value: Numbers) -> Floats:
        """One for each asset."""
        return np.full(self._assets or 1, value, dtype=float)

    @property
    def _growth(self) -> Floats:
        return self.rate - self._each(self.dividend)

    @property
    def _horizon(self) -> float:
        if self.maturities and self.t_end not in (T_END, max(self.maturities)):
            raise InputError("Give `maturities` or `t_end`, and not both.")
        return max(self.maturities or [self.t_end])

    @property
    def _contracts(self) -> list[Contract]:
        """One for each maturity. Of dates that are listed, it has those that come no later."""
        basket, spot = None, self._each(self.spot)
        if self._assets and self.basket:
            equal = 1.0 if self.basket in ("max", "min") else 1 / self._assets
            basket = Basket(self.basket, self.weights or (equal,) * self._assets)
        up_and_out = self.barrier > (basket(spot) if basket else spot[0]) and not self.upper_barrier

        def until(dates: Fixings, t_end: float) -> Fixings:
            if not isinstance(dates, tuple) or t_end == self._horizon:
                return dates
            return tuple(date for date in dates if date <= t_end * (1 + ROUNDING))

        contracts = [
            Contract(
                payoff=self.payoff,
                sign=1.0 if self.option == "call" else -1.0,
                strike=self.strike,
                t_end=t_end,
                rate=self.rate,
                barriers=(None, self.barrier) if up_and_out else (self.barrier, self.upper_barrier),
                fixings=until(self.fixings, t_end),
                basket=basket,
                exercise=until(self.exercise, t_end),
                training=self.training,
            )
            for t_end in self.maturities or [self.t_end]
        ]
        if early := [each.t_end for each in contracts if each.fixings == ()]:
            raise InputError(f"The maturity {early[0]:g} comes before the first of the fixings.")
        return contracts

    def _qoi(self, *, vector: bool) -> Any:
        contracts = self._contracts
        each = [own.functional(vector=vector, smooth=self._smooth) for own in contracts]
        if not self.maturities:
            return each[0]
        return tuple(
            tuple(Until(one, own.t_end) for one in part)
            if isinstance(part, tuple)
            else Until(part, own.t_end)
            for part, own in zip(each, contracts, strict=True)
        )

    def _steps(self, *speeds: float) -> int:
        """Enough that one step changes the state by less than its size."""
        return max(1, math.ceil(self._horizon * max(2 * np.abs(self._growth).max(), *speeds)))

    def _for_each_term(self, price: Callable[[Contract], float | None]) -> Any:
        """In the shape of the result, or None if any is missing."""

        def row(contract: Contract) -> Sequence[float | None]:
            strikes = np.ravel(contract.strike).tolist()
            return [price(attrs.evolve(contract, strike=strike)) for strike in strikes]

        table = np.array([*map(row, self._contracts)], dtype=float)
        table = table.reshape(np.shape(self.maturities or 0) + np.shape(self.strike))
        return None if np.isnan(table).any() else table if table.ndim else float(table)
