"""Converting between Chinese as people write it, without spaces, and a model's words."""

import re

from lm.core.forms.compatibility import sample_of_words
from lm.core.model import LanguageModel
from lm.core.scoring import normalizer_of
from lm.core.units.piece_model import PieceModel
from lm.text.chinese import HAN, PUNCTUATION, is_unsegmented, split_characters

_CHINESE = f"[{HAN}{PUNCTUATION}]"
_MARK = '[,.!?:;()"“”‘’…—]'
_ADDED_SPACE = re.compile(f"(?<={_CHINESE}) (?={_CHINESE}|{_MARK})|(?<={_MARK}) (?={_CHINESE})")


class Spacing:
    """How one model's training text was spaced."""

    def __init__(self, model: LanguageModel) -> None:
        normalizer, words = normalizer_of(model), sample_of_words(model)
        lengths = {len(word) for word in words if re.search(f"[{HAN}]", word)}
        is_segmented = normalizer and normalizer.segments_chinese
        self._by_character = not is_segmented and lengths == {1}
        self.spells_phrases = isinstance(model, PieceModel) and is_unsegmented(" ".join(words))
        """It is a character or subword model of unsegmented text, so a word is a whole phrase."""
        self._has_added_spaces = is_segmented or self._by_character or self.spells_phrases

    def for_model(self, text: str) -> str:
        return split_characters(text) if self._by_character else text

    def for_reader(self, text: str) -> str:
        """Spaces stay where the model's words are the user's own segmentation."""
        return _ADDED_SPACE.sub("", text) if self._has_added_spaces else text
