"""pyctcdecode 0.5.0, over our search: `from lm.compat import pyctcdecode`.

The names, arguments, scoring rule and saved folder are pyctcdecode's. Scores are natural logs.
"""

from lm.compat.pyctcdecode.alphabet import Alphabet
from lm.compat.pyctcdecode.decoder import BeamSearchDecoderCTC, build_ctcdecoder
from lm.compat.pyctcdecode.language_model import LanguageModel

__all__ = ["Alphabet", "BeamSearchDecoderCTC", "LanguageModel", "build_ctcdecoder"]
