"""Delivering a message from every task to every partition, without a task for each pair.

With many partitions, the messages for neighbouring ones travel together, and are divided further in
each round. A round takes about `_FAN_OUT` tasks for each sender.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import getitem
from typing import Any

from lm.runtime.workspace import slices

_FAN_OUT = 16

Future = Any


class _Bundle(list[Any]):
    """The messages of several senders for one partition."""


def shuffle(
    each: Callable[..., list[Future]], outgoing: Sequence[Future], partitions: int
) -> list[list[Future]]:
    """From lists with a message for each partition, to each one's inbox. `each` submits tasks."""

    def divided(keys: Sequence[int | slice]) -> list[list[Future]]:
        senders = [sender for sender in outgoing for _ in keys]
        parts = each(getitem, senders, [*keys] * len(outgoing))
        return [parts[i :: len(keys)] for i in range(len(keys))]

    if partitions <= _FAN_OUT:
        return divided(range(partitions))
    rounds = math.ceil(math.log(partitions, _FAN_OUT))
    fan_out = math.ceil(partitions ** (1 / rounds))
    groups, inboxes = list(slices(partitions, -(-partitions // fan_out))), []
    for group, parts in zip(groups, divided(groups), strict=True):
        bundled = each(_bundled, [parts[senders] for senders in slices(len(parts), fan_out)])
        inboxes += shuffle(each, bundled, group.stop - group.start)
    return inboxes


def _bundled(lists: Sequence[Sequence[Any]]) -> list[_Bundle]:
    return [_Bundle(messages) for messages in zip(*lists, strict=True)]


def opened(inbox: Iterable[Any]) -> Iterator[Any]:
    """The messages, in the order of their senders."""
    for item in inbox:
        yield from opened(item) if isinstance(item, _Bundle) else [item]
