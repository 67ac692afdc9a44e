"""Output layers, a file each. Each owns the word vectors, which also serve as the inputs."""

from collections.abc import Callable

from lm.neural.outputs.adaptive import AdaptiveOutput
from lm.neural.outputs.classes import ClassOutput
from lm.neural.outputs.full import FullOutput
from lm.neural.outputs.softmax import Output
from lm.neural.outputs.word_groups import WordGroups

OUTPUTS: dict[str, Callable[[WordGroups, int], Output]] = {
    "full": FullOutput,
    "class": ClassOutput,
    "adaptive": AdaptiveOutput,
}
