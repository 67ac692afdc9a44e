"""Sharing an experiment among the processes that `torchrun` starts."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from lm.experiment.schema import Config
from lm.experiment.workshop import Workshop


@contextmanager
def team(config: Config) -> Iterator[Callable[[str], object] | None]:
    """The first process gets a function that calls the others to train a named model with it.

    The others do that until the first leaves this block, and then get None.
    """
    if int(os.environ.get("WORLD_SIZE", 1)) == 1 or "LOCAL_RANK" not in os.environ:
        yield lambda _: None
        return

    from lm.neural import ranks
    from lm.neural.trainer import assist

    with ranks.joined(config.device):
        if ranks.own() == 0:
            yield ranks.from_first
            ranks.from_first("")
        else:
            while name := ranks.from_first(""):
                assist(Workshop(config).job(name))
            yield None
