"""The field `states`."""

import math
from collections.abc import Mapping

import attrs

from mlmcore import InputError, fields
from mlmcore_kinetic.input import parsers
from mlmcore_kinetic.input.arrays import CellValues
from mlmcore_kinetic.input.keys import at
from mlmcore_kinetic.physics.coefficients import UserFunction

ROUNDING = 1e-6


def _chances(name: str, value: object) -> dict[str, float]:
    given = {value: 1} if isinstance(value, str) else value
    if not isinstance(given, Mapping):
        raise InputError(f'{name} must map states to chances, as in {{"rest": 1}}, not {value!r}.')
    chances = {
        str(state): fields.parse_number(f"the chance of {state!r}", chance, least=0, most=1)
        for state, chance in given.items()
    }
    if abs((total := math.fsum(chances.values())) - 1) > ROUNDING:
        raise InputError(
            f"The chances in `{name}` add up to {total:g}, and must add up to 1. Give the rest to "
            "the state itself if a collision may leave it as it is."
        )
    return chances


@attrs.frozen(kw_only=True)
class State:
    """An internal state of a particle. A rate that is left out is the model's."""

    speed: float = fields.number(1.0, "The factor on the law's draws.", least=0, most=1e50)
    collision_rate: float | UserFunction | CellValues | None = fields.custom(
        None, "In place of the model's.", parsers.or_array(parsers.size)
    )
    absorption: float | UserFunction | CellValues | None = fields.custom(
        None, "In place of the model's.", parsers.or_array(parsers.size)
    )
    to: Mapping[str, float] | None = fields.custom(
        None, "The chances of the state after a collision. [default: this one]", _chances
    )


def parse_states(name: str, value: object) -> dict[str, State]:
    if not (isinstance(value, Mapping) and value and all(isinstance(key, str) for key in value)):
        raise InputError(
            f'{name} must map names to states, as in {{"run": State(to={{"rest": 1}}), "rest": '
            f'State(speed=0, to={{"run": 1}})}}, which only Python can give; not {value!r}.'
        )
    states = {}
    for key, given in value.items():
        with at(f"The state {key!r}"):
            if isinstance(given, Mapping):
                keys = [field.name for field in attrs.fields(State)]
                given = State(**{fields.parse_choice("key", k, keys): given[k] for k in given})
            if not isinstance(given, State):
                raise InputError(f"it must be a State from mlmcore_kinetic, not {given!r}.")
            for other in given.to or ():
                if other not in value:
                    raise InputError(f"`to` names {other!r}. Choose from: {', '.join(value)}.")
            states[key] = given
    return states
