"""Programs written for pyctcdecode catch ValueError."""

from collections.abc import Iterator
from contextlib import contextmanager

from lm.errors import LMError


class InputError(LMError, ValueError):
    pass


@contextmanager
def as_value_errors() -> Iterator[None]:
    try:
        yield
    except LMError as error:
        if isinstance(error, OSError | ValueError):
            raise
        raise InputError(str(error)) from None
