"""change-lm-vocab: give a model another vocabulary, and make it sum to one again.

  -vocab FILE  -lm ARPA (-)  -write-lm ARPA (-)  [any flag of ngram]
  -subset      only remove words
  -tolower     match words in any case, and spell them as the vocabulary does

Example: lm srilm change-lm-vocab -vocab words.txt -lm old.arpa -write-lm new.arpa -subset -unk
"""

from collections.abc import Sequence

from lm.compat.srilm import ngram
from lm.compat.srilm.flags import parse_only_flags
from lm.compat.srilm.vocabulary_flags import SpellingFlags, listed_words
from lm.errors import LMError
from lm.ngram.model import NgramModel
from lm.text.vocabulary import RESERVED, Vocabulary


def run(arguments: Sequence[str]) -> None:
    typed = parse_only_flags("change-lm-vocab", arguments, {**ngram.FLAGS, "subset": None})
    if "vocab" not in typed:
        raise LMError("change-lm-vocab: give the new words with -vocab")
    flags = {"lm": "-", "write-lm": "-", "limit-vocab": True, "renorm": True} | typed
    spelling, words = SpellingFlags.from_flags(flags), listed_words(typed["vocab"])
    # Of several spellings, one that needs no change wins, and then the first.
    spelt = {spelling.word(word): word for word in reversed(words)}
    spelt |= {word: word for word in words if spelling.word(word) == word}

    def respelt(model: NgramModel) -> NgramModel:
        new_words = (spelt.get(word, word) for word in model.vocabulary.words[len(RESERVED) :])
        vocabulary = Vocabulary(new_words, closed=model.vocabulary.closed)
        return NgramModel(vocabulary, model.table, arpa_unk=spelt.get("<unk>", model.arpa_unk))

    ngram.apply(flags, words, respelt)
