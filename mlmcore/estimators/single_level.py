"""Single-level Monte Carlo."""

from typing import ClassVar

import attrs

from mlmcore.estimators.auto_levels import AutoLevels


@attrs.frozen
class SingleLevel(AutoLevels):
    """Plain Monte Carlo at one resolution, which a short multilevel run chooses."""

    SINGLE: ClassVar[bool] = True
