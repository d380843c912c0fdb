"""What is simulated: velocity laws, scattering, the medium, walls and sources."""

import mlmcore_compat

__path__.append(mlmcore_compat.former_modules())
