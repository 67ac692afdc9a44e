"""Sharing an experiment among the processes that `torchrun` starts."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from lm.core.training import TrainingData, TrainingJob, train_model
from lm.experiment.schema import Config

Call = tuple[str, int]
"""A model's name, and the version of the normalizing rules."""


@contextmanager
def sharing_work(config: Config) -> Iterator[Callable[[Call], object] | None]:
    """The first process gets a function that calls the others to train a named model with it.

    The others do that until the first leaves this block, and then get None.
    """
    if int(os.environ.get("WORLD_SIZE", 1)) == 1 or "LOCAL_RANK" not in os.environ:
        yield lambda _: None
        return

    from lm.neural.training import torchrun

    with torchrun.joined(config.device):
        if torchrun.own() == 0:
            yield torchrun.from_first
            torchrun.from_first(None)
        else:
            call: Call | None = None
            while call := torchrun.from_first(call):
                name, rules = call
                data = TrainingData(config.with_rules(rules).data, config.memory)
                train_model(
                    config.models[name], TrainingJob(data, {}, config.seed, config.device, None)
                )
            yield None
