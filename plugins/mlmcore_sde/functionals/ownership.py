"""Which code is this plugin's own."""

PLUGIN = __name__.partition(".")[0]


def is_bundled(code: object) -> bool:
    """Whether this plugin wrote the function or the class, which then needs no checks."""
    return code is None or str(getattr(code, "__module__", None)).startswith(f"{PLUGIN}.")
