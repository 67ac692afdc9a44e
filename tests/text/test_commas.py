import pytest

from lm.text.commas import split_options


@pytest.mark.parametrize(
    ("text", "names", "options"),
    [
        ("trie,q=8,a=22", ["trie"], {"q": "8", "a": "22"}),
        ("cache， dynamic、weight ＝ 0.1", ["cache", "dynamic"], {"weight": "0.1"}),
        ("", [""], {}),
        ("en,,case=", ["en", ""], {"case": ""}),
        ("prompt=Hi, a=b", [], {"prompt": "Hi, a=b"}),
        ("case=keep，prompt= 你好，a＝b ", [], {"case": "keep", "prompt": " 你好，a＝b "}),
        ("my_prompt=a,b", ["b"], {"my_prompt": "a"}),
    ],
)
def test_names_and_options_are_told_apart(text, names, options):
    assert split_options(text, free_text="prompt") == (names, options)
