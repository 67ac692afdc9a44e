"""Sharing an experiment among the processes that `torchrun` starts."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from lm.core.training import TrainingData, TrainingJob, train_model
from lm.errors import called_from
from lm.experiment.schema import RunConfig
from lm.experiment.written_data import WrittenData

Call = tuple[str, int]
"""A model's name, and the version of the normalizing rules."""


@contextmanager
def sharing_work(
    config: RunConfig, written: WrittenData
) -> Iterator[Callable[[Call], object] | None]:
    """The first process gets a function that asks the others to join in training a named model.

    The others serve those requests until the first leaves this block, and then get None.
    """
    if int(os.environ.get("WORLD_SIZE", 1)) == 1 or "LOCAL_RANK" not in os.environ:
        yield lambda _: None
        return

    from lm.neural.training import torchrun

    with torchrun.joined(config.device):
        if torchrun.rank() == 0:
            yield torchrun.from_first
            torchrun.from_first(None)
        else:
            call: Call | None = None
            while call := torchrun.from_first(call):
                name, rules = call
                written.write()  # This process may have another disk, or another temporary folder.
                data = TrainingData(config.with_rules(rules).data, config.memory)
                job = TrainingJob(data, {}, config.seed, config.device, None)
                with called_from("config"):
                    train_model(config.models[name], job)
            yield None
