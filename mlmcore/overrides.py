"""For a fast path that stands in for a class's methods, and must not stand in for a subclass's."""

__all__ = ["overridden", "owner"]


def owner(thing: object, name: str) -> type:
    """The class that gives `thing` its member `name`, or `object` if none does."""
    return next((kind for kind in type(thing).__mro__ if name in vars(kind)), object)


def overridden(thing: object, base: type) -> set[str]:
    """The public members of `base` that `thing` takes from a subclass or a mixin instead."""
    names = (name for name in dir(base) if name == "__call__" or not name.startswith("_"))
    return {name for name in names if owner(thing, name) not in base.__mro__}
