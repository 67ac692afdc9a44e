"""What hotwords add to the hypotheses of stored lists."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from lm.asr.hotwords.bonuses import AutomaticBonus
from lm.asr.hotwords.entries import HotwordLists
from lm.asr.hotwords.phrases import PhraseFinder
from lm.asr.hotwords.respelling import Respeller
from lm.asr.lists import NBest
from lm.core.adapters import Adaptable
from lm.core.forms.conversions import has_pieces, join_pieces
from lm.core.model import LanguageModel
from lm.core.scoring import normalizer_of
from lm.runtime.kernels import Float64s


@dataclass(frozen=True)
class BiasedLists:
    lists: NBest
    """With their hotwords respelt."""
    given: Float64s
    """For each hypothesis, the sum of its hotwords' own weights."""
    automatic: Float64s

    @classmethod
    def of(
        cls, lists: NBest, hotwords: HotwordLists, models: Iterable[LanguageModel]
    ) -> "BiasedLists":
        """The automatic bonuses go by the first model that is not pretrained, if there is one."""
        model = min(models, key=lambda model: isinstance(model, Adaptable), default=None)
        bonus = AutomaticBonus(model)
        words = [join_pieces(text) if has_pieces(text) else text for text in lists.texts]
        finder = PhraseFinder(hotwords, words, normalizer_of(model) if model else None)
        texts, (given, automatic) = list(lists.texts), np.zeros((2, len(words)))
        unweighted: dict[int, list[tuple[int, str]]] = {}  # Rows and forms, by their list's size.
        for utt, (first, end) in zip(lists.utterances, pairwise(lists.offsets), strict=True):
            respeller = Respeller(phrases := finder.of(utt), hotwords.respell)
            for row in range(first, end):
                for _, _, form in phrases.find(words[row]):
                    if (weight := phrases.forms[form].weight) is None:
                        unweighted.setdefault(phrases.size, []).append((row, form))
                    given[row] += weight or 0
                if (written := respeller.text(words[row])) != words[row]:
                    texts[row] = written
        for size, found in unweighted.items():
            forms = list(dict.fromkeys(form for _, form in found))
            bonuses = dict(zip(forms, bonus(forms, size), strict=True))
            np.add.at(automatic, [row for row, _ in found], [bonuses[form] for _, form in found])
        return cls(replace(lists, texts=texts, said=lists.texts), given, automatic)

    def scaled(self, scale: float) -> NBest:
        return replace(self.lists, bonuses=self.given + scale * self.automatic)
