"""Traditional and simplified Chinese characters. OpenCC converts them, one character for one."""

import re
from collections.abc import Callable, Iterable
from functools import cache

from lm.errors import LMError
from lm.text.chinese import HAN

SIMPLIFIED, TRADITIONAL = "simplified", "traditional"

_HAN = re.compile(f"[{HAN}]")
_KANA = re.compile("[\u3041-\u30ff]")
_SIGNS = {
    SIMPLIFIED: set("这们为说对个时过还发经现业关开问长门见东车书话买卖电马鸟鱼"),
    TRADITIONAL: set("這們為爲說對個時過還發經現業關開問長門見東車書話買賣電馬鳥魚"),
}
_MOST_KANA = 0.1  # For each Chinese character. With more, it is Japanese.


def is_han_text(text: str) -> bool:
    """Whether it is mostly Chinese, with or without spaces."""
    han = len(_HAN.findall(text))
    others = len(re.findall(rf"[^\W\d_{HAN}]+", text))
    return han > others and len(_KANA.findall(text)) < _MOST_KANA * han


def script_of(words: Iterable[str]) -> str | None:
    """That of most of these words. None if they are not Chinese, or show no script."""
    text = " ".join(words)
    if not is_han_text(text):
        return None
    counts = {script: sum(map(text.count, signs)) for script, signs in _SIGNS.items()}
    return max(counts, key=counts.__getitem__) if any(counts.values()) else None


def in_script(text: str, script: str | None) -> str:
    """Traditional characters have their forms of Taiwan. Japanese stays as it is."""
    if script is None or text.isascii() or not _HAN.search(text) or _KANA.search(text):
        return text
    return _converter("t2s" if script == SIMPLIFIED else "s2tw")(text)


@cache
def _converter(config: str) -> Callable[[str], str]:
    try:
        import opencc
    except ImportError:
        raise LMError("Chinese needs OpenCC; run `pip install 'wordodds[zh]'`") from None
    return opencc.OpenCC(config).convert
