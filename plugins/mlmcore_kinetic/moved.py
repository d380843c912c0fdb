"""The modules of the package's former layouts, and where their names are now."""

MOVED = {
    "bgk": ["models.bgk"],
    "couplings": ["schemes.protocols", "schemes.couplings"],
    "directions": ["physics.directions"],
    "events": ["schemes.walk.kernel"],
    "exact": ["schemes.exact"],
    "flights": ["schemes.flights.kernel"],
    "hooks": ["schemes.hooks"],
    "journey": ["schemes.journey"],
    "laws": ["physics.laws"],
    "model": ["models.kinetic"],
    "plain_flights": ["schemes.flights.plain"],
    "quantities": ["tallies.grids", "tallies.quantities"],
    "steps": ["schemes.steps"],
    "stepwise": ["schemes.walk.plain"],
    "tables": ["input.tables"],
    "template": ["models.template"],
    "models.parsers": ["input.parsers"],
    "models.problem": ["input.problem"],
    "physics.domain": ["geometry.domain"],
    "physics.tables": ["input.tables"],
}
