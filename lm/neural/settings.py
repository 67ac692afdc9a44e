"""The config tables of neural models. They are read before torch is imported.

For a new network, `training/recipe.py` chooses each of the `chosen_keys` that is not given. Their
defaults here serve fine-tuning, and the files and checkpoints of releases that had no such key.
"""

from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from lm.core.settings import Settings, UnitSettings

DEFAULT_EPOCHS = 10
_MOST_WINDOW = 4096

Choices = dict[str, Any]
"""Values for some keys of a model's table, and under `train` for some of that table's."""


class TrainSettings(Settings):
    """Training ends with the first budget to run out, or when the model overfits."""

    chosen_keys: ClassVar = frozenset({"learning_rate", "bptt", "batch_tokens", "weight_decay"})

    minutes: float | None = Field(default=None, gt=0)
    epochs: float | None = Field(default=None, gt=0)
    steps: int | None = Field(default=None, gt=0)
    patience: int = Field(default=3, gt=0)
    """Anneal and stop after this many dev evaluations in a row that show overfitting."""
    batch_tokens: int | None = Field(default=None, gt=0)
    """By default, chosen by the size of the model."""
    accumulate: int = Field(default=1, gt=0)
    """Batches whose gradients each process adds up for one step."""
    bptt: int = Field(default=32, gt=0)
    """With document context, how many tokens the gradient reaches back."""
    learning_rate: float = Field(default=0.003, gt=0)
    """AdamW's peak rate. It falls linearly to zero over the budget."""
    weight_decay: float | None = Field(default=None, ge=0)
    """By default, chosen by the length of an epoch."""
    max_grad_norm: float = Field(default=1.0, gt=0)
    averaging: float = Field(default=0.1, ge=0, le=1)
    """The model is an average of the weights over about this share of the latest steps."""
    samples: int | None = Field(default=None, gt=1)
    """Estimate a full softmax from this many words, until the last tenth of the budget."""
    precision: Literal["auto", "float32", "bfloat16"] = "auto"
    """Of matrix products. `auto` is bfloat16 where the hardware has it."""

    @model_validator(mode="before")
    @classmethod
    def _default_budget(cls, table: Any) -> Any:
        if isinstance(table, dict) and not any(map(table.get, ("minutes", "steps"))):
            return {"epochs": DEFAULT_EPOCHS} | table
        return table


class NeuralSettings(UnitSettings):
    path_keys: ClassVar = ("classes", "start_from", "word_vectors", "tokenizer")
    training_keys: ClassVar = frozenset(
        {"context", "start_from", "train", "affix_rate"}
        | {"dropout", "word_dropout", "weight_dropout", "input_noise"}
    )
    """The keys that fine-tuning may change. The rest are the model's shape."""
    chosen_keys: ClassVar = frozenset(
        {"size", "layers", "skip", "shift", "gated", "copy_window", "ngram_vectors", "affix_rate"}
        | {"dropout", "word_dropout", "weight_dropout", "input_noise"}
    )

    output: Literal["full", "class", "adaptive"] | None = None
    """By default, chosen by the size of the vocabulary."""
    classes: int | str | None = None
    """For the class output: how many to make, or a file that lists them."""
    cluster: bool = False
    """Make the classes as `lm cluster` does, not by frequency."""
    context: Literal["sentence", "document"] = "sentence"
    size: int = Field(default=256, gt=0)
    """The width of every layer."""
    embedding_size: int | None = Field(default=None, gt=0)
    """By default, `size`."""
    layers: int = Field(default=1, gt=0)
    copy_window: int = Field(default=0, ge=0, le=_MOST_WINDOW)
    """How many of the latest tokens the pointer can copy from."""
    ngram_vectors: int = Field(default=0, ge=0)
    """For characters, how many rows the table of their hashed n-grams has."""
    dropout: float = Field(default=0.2, ge=0, lt=1)
    word_dropout: float = Field(default=0.05, ge=0, lt=1)
    """The share of input words that are blanked."""
    input_noise: float = Field(default=0, ge=0)
    """The standard deviation of the noise on the input vectors, as a share of their own."""
    affix_rate: float = Field(default=0, ge=0)
    """How fast words with an affix in common learn together, as a share of the learning rate."""
    start_from: str | None = None
    """A model file to fine-tune."""
    add_words: bool = False
    """Give that model the words of the data that it lacks."""
    word_vectors: str | None = None
    """A text file of word2vec, GloVe or fastText, to start from."""
    train: TrainSettings = TrainSettings()

    needs_train: ClassVar = True
    needs_dev: ClassVar = True
    is_neural: ClassVar = True

    @property
    def embedding_width(self) -> int:
        return self.embedding_size or self.size

    def as_table(self) -> dict[str, Any]:
        if self.start_from:
            return super().as_table()
        skipped: dict[str, Any] = dict.fromkeys(self.chosen_keys - self.model_fields_set, True)
        skipped["train"] = set(self.train.chosen_keys - self.train.model_fields_set)
        return self.model_dump(exclude=skipped, exclude_none=True)

    def fixed_keys(self) -> list[str]:
        fixed = [table.chosen_keys & table.model_fields_set for table in (self, self.train)]
        return [] if self.start_from else sorted(fixed[0] | fixed[1])

    def with_choices(self, choices: Choices) -> Self:
        train = self.train.model_copy(update=choices.get("train"))
        return self.model_copy(update=choices | {"train": train})

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.add_words and not self.start_from:
            raise ValueError("add_words needs start_from; a new model has all the words anyway")
        if self.word_vectors and self.start_from:
            raise ValueError("start_from has its own word vectors; remove it, or word_vectors")
        if self.ngram_vectors and self.unit != "char":
            raise ValueError('ngram_vectors needs unit = "char"')
        if (self.classes is not None or self.cluster) and self.output != "class":
            raise ValueError('classes and cluster need output = "class"')
        if self.cluster and isinstance(self.classes, str):
            raise ValueError("cluster makes the classes; remove it, or the class file")
        if isinstance(self.classes, int) and self.classes < 1:
            raise ValueError("classes must be 1 or more, or a file")
        if self.train.samples and self.output not in (None, "full"):
            raise ValueError('train.samples needs output = "full"')
        return self


class FeedforwardSettings(NeuralSettings):
    kind: Literal["feedforward"] = "feedforward"
    window: int = Field(default=4, gt=0)
    """How many earlier tokens it sees."""
    direct: bool = False
    """Connect the window's embeddings to the output, past the tanh layers."""


class RecurrentSettings(NeuralSettings):
    weight_dropout: float = Field(default=0.1, ge=0, lt=1)
    """The share of hidden-to-hidden weights that are blanked."""


class GatedSettings(RecurrentSettings):
    skip: bool = False
    """Add each further layer to its input, and end with a ReLU layer that also sees the word."""


class RnnSettings(RecurrentSettings):
    kind: Literal["rnn"] = "rnn"
    activation: Literal["tanh", "sigmoid"] = "tanh"


class LstmSettings(GatedSettings):
    kind: Literal["lstm"] = "lstm"


class GruSettings(GatedSettings):
    kind: Literal["gru"] = "gru"


class TransformerSettings(NeuralSettings):
    kind: Literal["transformer"] = "transformer"
    layers: int = Field(default=2, gt=0)
    heads: int = Field(default=4, gt=0)
    window: int = Field(default=64, gt=0)
    """How many tokens each position attends to, in each layer."""
    shift: bool = False
    """Mix the input of the keys, the values and the MLP with that of the token before."""
    gated: bool = False
    """Half of each MLP's units gate the other half."""

    @model_validator(mode="after")
    def _heads_divide_size(self) -> Self:
        if self.size % self.heads:
            raise ValueError(f"size must be a multiple of heads, which is {self.heads}")
        return self
