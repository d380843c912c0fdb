"""The Goldstein-Taylor model: two velocities on a line."""

from mlmcore_goldstein_taylor.model import GoldsteinTaylor

__all__ = ["GoldsteinTaylor"]
