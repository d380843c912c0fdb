"""What a user's code did wrong, in words. Old codes may even end the program."""

import contextlib
import signal
import traceback
from collections.abc import Iterator

from mlmcore.interfaces.errors import SamplerError


def fault_of(error: BaseException, *callers: object) -> str:
    """What a user's code did, in words that can follow its name.

    An exit that one of the program's signal handlers asks for is no fault, and is raised again.
    So is one from within the `callers`.
    """
    if not isinstance(error, SystemExit):
        return f"raised {type(error).__name__}: {error}"
    handlers = [signal.getsignal(number) for number in signal.valid_signals()]
    codes = {
        getattr(getattr(each, "func", each), "__code__", None) for each in (*handlers, *callers)
    }
    if any(frame.f_code in codes for frame, _ in traceback.walk_tb(error.__traceback__)):
        raise error
    status = "" if error.code is None else repr(error.code)
    return f"called sys.exit({status}), and so gave no value. Let it return one in every case"


@contextlib.contextmanager
def without_exit(who: str, *callers: object) -> Iterator[None]:
    """Raises `SamplerError` where the block would end the program, perhaps as a success."""
    try:
        yield
    except SystemExit as error:
        raise SamplerError(f"{who} {fault_of(error, *callers)}.") from error
