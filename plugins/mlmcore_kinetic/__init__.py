"""Particle schemes and couplings for a linear kinetic equation with any velocity law."""

import lazy_loader

import mlmcore_compat

_present, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = mlmcore_compat.with_former_names(__name__, _present)
__all__.remove("next_event")  # It needs numba, which `import *` should not wait for.
__all__.extend(mlmcore_compat.RENAMED[__name__])
__path__.append(mlmcore_compat.former_modules())
