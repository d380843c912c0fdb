"""The modules of the package's former layout, and where their names are now."""

MOVED = {
    "closed_forms": ["finance.closed_forms"],
    "contracts": ["finance.contracts"],
    "equations": ["finance.equations"],
    "exact_variance": ["finance.exact_variance"],
    "fixings": ["functionals.fixings"],
    "jumps": ["equation.jumps"],
    "models": ["finance.models", "finance.gbm", "finance.heston", "finance.ornstein_uhlenbeck"],
    "noise": ["paths.noise"],
    "quantities": ["functionals.quantity", "functionals.quantities"],
    "quantity": ["functionals.quantity"],
    "sde": ["equation.parsers", "equation.sde"],
}
