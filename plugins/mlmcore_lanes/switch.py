"""numba's switch for debugging, read without the time that importing numba takes."""

import os
import sys


def is_disabled() -> bool:
    """Whether NUMBA_DISABLE_JIT is set. Kernels cannot run as Python, so NumPy must stand in."""
    if config := sys.modules.get("numba.core.config"):
        return bool(getattr(config, "DISABLE_JIT", False))
    setting = os.environ.get("NUMBA_DISABLE_JIT", "").strip()
    return setting.isdigit() and int(setting) > 0
