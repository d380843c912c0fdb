"""The models: fields in, and a sampler out."""

import mlmcore_compat

__path__.append(mlmcore_compat.former_modules())
