"""Subwords, learnt and found by sentencepiece's unigram model (Kudo 2018)."""

import io
from collections.abc import Iterator, Mapping
from typing import Any

from lm.errors import LMError
from lm.io.native_file import require

SUBWORD_END = "▁"  # sentencepiece's mark. In a text it is an unseen character.
_UNSEEN = "\U0010fffd"  # Stands for each unseen character: a run of them would be one piece.
_UNLEARNABLE = dict.fromkeys(map(ord, f"\0\u2585{SUBWORD_END}{_UNSEEN}"), " ")
_MAX_CHARACTERS = 1000  # sentencepiece leaves out longer lines.
_MOST_PIECES = 1_000_000  # It starts from this many, and so can never learn more.
_MOST_TEXT = 10_000_000  # Its trainer takes memory for every character that the counts stand for.


class Subwords:
    def __init__(self, serialised: bytes) -> None:
        from sentencepiece import SentencePieceProcessor

        self.serialised = serialised
        try:
            self._model = SentencePieceProcessor(model_proto=serialised)
        except RuntimeError as error:
            raise ValueError("the subwords are malformed") from error
        require(serialised and self._model.id_to_piece(1) == _UNSEEN, "the subwords are malformed")
        self.pieces: list[str] = self._model.id_to_piece(list(range(2, len(self._model))))
        self.alphabet = "".join(p for p in self.pieces if len(p) == 1 and p != SUBWORD_END)
        self._known = frozenset(self.alphabet)

    @classmethod
    def learn(cls, counts: Mapping[str, int], size: int) -> "Subwords":
        """Every character is a piece, and so are up to `size` longer strings."""
        from sentencepiece import SentencePieceTrainer, set_min_log_level

        alphabet = set("".join(counts).translate(_UNLEARNABLE)) - {" "}
        model = io.BytesIO()
        try:
            SentencePieceTrainer.train(
                sentence_iterator=_counted_lines(counts),
                input_format="tsv",
                model_writer=model,
                vocab_size=len(alphabet) + min(size, _MOST_PIECES) + 3,
                hard_vocab_limit=False,
                character_coverage=1.0,
                normalization_rule_name="identity",
                treat_whitespace_as_suffix=True,
                user_defined_symbols=[_UNSEEN],
                unk_piece=2 * _UNSEEN,  # It would cut its default, <unk>, out of the text.
                bos_id=-1,
                eos_id=-1,
                num_threads=1,  # So that every machine learns the same pieces.
                minloglevel=2,
            )
        except (RuntimeError, ValueError) as error:
            raise LMError(f"subwords cannot be learnt from this text: {error}") from None
        finally:
            set_min_log_level(0)  # `minloglevel` would silence it in the whole process.
        return cls(model.getvalue())

    def split(self, words: list[str]) -> list[list[str]]:
        known = self._known
        marked = [
            word if known.issuperset(word) else "".join(c if c in known else _UNSEEN for c in word)
            for word in words
        ]
        return self._model.encode(marked, out_type=str, num_threads=1)

    def __reduce__(self) -> tuple[Any, ...]:
        return Subwords, (self.serialised,)


def _counted_lines(counts: Mapping[str, int]) -> Iterator[str]:
    share = min(1, _MOST_TEXT / max(1, sum((len(w) + 1) * n for w, n in counts.items())))
    for word, count in sorted(counts.items()):
        for start in range(0, len(word), _MAX_CHARACTERS):
            if part := word[start : start + _MAX_CHARACTERS].translate(_UNLEARNABLE).strip(" "):
                yield f"{part}\t{max(1, round(count * share))}"
