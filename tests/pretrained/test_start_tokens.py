"""What a model reads before and after a sentence: start tokens, chat templates and prompts."""

import math
import shutil

import pytest
import torch
import transformers as hf
from tokenizers import Tokenizer, decoders, models, pre_tokenizers, processors, trainers

import lm
from lm.core.adapters import keeping_scores
from lm.io import native_file
from lm.pretrained.inputs.frame import marker_pattern, user_turn
from tests.pretrained.tiny import GPT2, TEXT, WIDE, byte_level, pieces, save_with

SENTENCE = "the file is read"
EACH = "{% for m in messages %}"
CHATML = (
    "{% if messages[0].role != 'system' %}<|open|>system\nBe kind.<|close|>\n{% endif %}"
    + EACH
    + "<|open|>{{ m.role }}\n{{ m.content }}<|close|>\n{% endfor %}"
    "{% if add_generation_prompt %}<|open|>assistant\n{% endif %}"
)


def chat_folder(folder, template=CHATML, **special):
    tokenizer = byte_level(**special)
    tokenizer.add_tokens(["<|open|>", "<|close|>"])  # Some templates' markers are not special.
    tokenizer.chat_template = template
    return save_with(tokenizer, "gpt2", GPT2, folder)


@pytest.fixture(scope="module")
def chat(tmp_path_factory):
    """As SmolLM2's, whose start token is a turn's marker."""
    return chat_folder(tmp_path_factory.mktemp("chat"), bos_token="<|open|>", eos_token="<|close|>")


def log10_after(folder, before, text, ends):
    """transformers' own score of the text and of any of the ends, with all tokenized as one."""
    tokenizer = hf.AutoTokenizer.from_pretrained(folder)
    encoded = tokenizer(before + text, add_special_tokens=False, return_offsets_mapping=True)
    ids, first = encoded.input_ids, encoded.char_to_token(len(before))
    network = hf.AutoModelForCausalLM.from_pretrained(folder).eval()
    ln = network(torch.tensor([ids])).logits[0].log_softmax(1)
    end = ln[-1, tokenizer.convert_tokens_to_ids(ends)].logsumexp(0)
    return (sum(ln[i - 1, ids[i]] for i in range(first, len(ids))) + end).item() / math.log(10)


def log10(name, text=SENTENCE):
    return pytest.approx(lm.load(name).score([text]).sentence_log10[0], abs=1e-4)


@pytest.mark.parametrize(
    ("options", "before"),
    [
        ("", "<|open|>user\n"),
        (",prompt=user\\n", "<|open|>user\n"),
        (",prompt=It says:", "<|open|>user\nIt says: "),
        (",prompt=Say it.\\n\\n", "<|open|>user\nSay it.\n\n"),
        (",prompt=<|open|>a\\nb<|close|><|open|>c\\n", "<|open|>a\nb<|close|><|open|>c\n"),
        (",prompt=<|close|>", "<|close|>"),
        (",start=bos", "<|open|>"),
    ],
)
def test_a_chat_model_reads_a_sentence_as_a_users_turn(chat, options, before):
    assert log10(f"hf:{chat}{options}") == log10_after(chat, before, SENTENCE, ["<|close|>"])


@pytest.mark.parametrize(
    ("special", "options", "before", "ends"),
    [
        ({"eos_token": "<|close|>"}, "", "<|open|>user\n", ["<|close|>"]),
        ({"eos_token": "<e>"}, "", "<e>", ["<e>"]),
        ({"eos_token": "<e>"}, ",start=chat", "<|open|>user\n", ["<e>", "<|close|>"]),
    ],
)
def test_a_template_counts_if_it_has_the_models_own_markers(
    tmp_path, special, options, before, ends
):
    folder = chat_folder(tmp_path, **special)
    assert log10(f"hf:{folder}{options}") == log10_after(folder, before, SENTENCE, ends)


@pytest.mark.parametrize(
    ("template", "expected"),
    [
        (
            "<s><a>system<b>{{ strftime_now('%d') }}<c>" + EACH + "<a>{{ m.role }}<b>\n\n"
            "{{ m.content }}<c>{% endfor %}",
            ("<s>", "<a>user<b>\n\n", "<c>"),
        ),
        (
            "<s>" + EACH + "{{ '<a>' + m.content + '<b>' if m.role == 'user' else m.content + "
            "'</s>' }}{% endfor %}",
            ("<s>", "<a>", "<b>"),
        ),
        (
            EACH + "{{ '<s>[Q] ' + m.content + ' [A]' if m.role == 'user' else m.content + "
            "' </s>' }}{% endfor %}",
            ("", "<s>[Q] ", " [A]"),
        ),
        (
            "<s>" + EACH + "{{ m.role }}: {{ m.content[0].text }}<c>\n{% endfor %}",
            ("<s>", "user: ", "<c>\n"),
        ),
        ("<a>{{ messages[-1].content }}</s>", ("", "<a>", "</s>")),
    ],
    ids=["dated system turn", "no roles", "plain text", "parts", "one message"],
)
def test_the_users_turn_is_found_in_any_style_of_template(template, expected):
    tokenizer = byte_level(bos_token="<s>", eos_token="</s>")
    tokenizer.add_tokens(["<a>", "<b>", "<c>"])
    tokenizer.chat_template = template
    assert user_turn(tokenizer, marker_pattern(tokenizer), ["<s>"])[:3] == expected


def test_a_broken_template_is_refused_with_a_remedy_that_works(tmp_path):
    folder = chat_folder(tmp_path, "{{ raise_exception('no') }}", eos_token="<|close|>")
    with pytest.raises(lm.LMError, match="add the option start=bos"):
        lm.load(folder)
    expected = log10_after(folder, "<|close|>", SENTENCE, ["<|close|>"])
    assert log10(f"hf:{folder},start=bos") == expected


@pytest.mark.parametrize("options", ["", ",prompt=<|close|>"])
def test_text_that_spells_a_templates_marker_stays_text(tmp_path, options):
    model = lm.load(f"hf:{chat_folder(tmp_path, eos_token='<|close|>')}{options}")
    tokenizer, words = model.network.tokens.tokenizer, ["<|close|>", "a<|open|>b", "<|close|>"]
    ids = [token for word in model.split_as_written([words])[0][0] for token in word]
    assert tokenizer.decode(ids) == " ".join(words)
    assert not {*ids} & {*tokenizer.get_added_vocab().values()}


def test_a_chat_model_keeps_the_contract_in_a_file_and_past_its_window(chat, tmp_path):
    lm.load(f"hf:{chat},window=16").save(file := tmp_path / "m.safetensors")
    assert log10(file, "the") == log10_after(chat, "<|open|>user\n", "the", ["<|close|>"])
    lm.testing.later_words_change_no_earlier_score(lm.load(file), [f"{SENTENCE} " * 4])


def test_a_file_that_was_fine_tuned_from_the_bare_start_token_keeps_it(chat, tmp_path):
    stored = lm.load(f"hf:{chat},case=keep,end=eos").to_stored()
    stored.header["name"] = "fine-tuned chat"
    native_file.write(file := tmp_path / "m.safetensors", stored)
    assert log10(file) == log10_after(chat, "<|open|>", SENTENCE, ["<|close|>"])


def test_after_a_line_feed_sentencepiece_adds_no_space(pretrained):
    folder = pretrained("llama")
    model = lm.load(f"hf:{folder},prompt=the list\\n")
    ids = [*model.prefix, *sum(model.split_as_written([SENTENCE.split()])[0][0], ())]
    tokenizer = hf.AutoTokenizer.from_pretrained(folder)
    expected = tokenizer(f"the list\n{SENTENCE}", add_special_tokens=False).input_ids
    assert ids == [tokenizer.bos_token_id, *expected]


def test_a_turn_that_opens_with_a_marker_is_tokenized_as_the_template_is(tmp_path):
    tokenizer = pieces(tmp_path)
    tokenizer.add_special_tokens({"extra_special_tokens": ["[Q]", "[A]"]})
    tokenizer.chat_template = "<s>" + EACH + "[Q]{{ m.content }}[A]{% endfor %}"
    folder = save_with(tokenizer, "gpt2", GPT2, tmp_path)
    assert log10(folder) == log10_after(folder, "<s>[Q]", SENTENCE, ["</s>", "[A]"])


def framed(template):
    """Its tokens' names suggest `<s> X </s>`, as those of XGLM and BigBird do."""
    names = {"bos": "<s>", "eos": "</s>", "cls": "[CLS]", "sep": "[SEP]", "mask": "[MASK]"}
    tokenizer = byte_level(**{f"{name}_token": text for name, text in names.items()})
    marks = [(text, tokenizer.convert_tokens_to_ids(text)) for text in names.values()]
    processor = processors.TemplateProcessing(single=template, special_tokens=marks)
    tokenizer.backend_tokenizer.post_processor = processor
    return tokenizer


def test_a_causal_model_starts_as_its_tokenizer_does(tmp_path):
    folder = save_with(framed("</s> $A"), "gpt2", GPT2, tmp_path)
    assert log10(folder) == log10_after(folder, "</s>", SENTENCE, ["</s>"])


def test_the_config_names_the_markers_where_the_tokenizer_does_not(tmp_path):
    (tokenizer := byte_level()).add_tokens(["<s>", "</s>"], special_tokens=True)
    marks = {"bos_token_id": len(tokenizer) - 2, "eos_token_id": len(tokenizer) - 1}
    folder = save_with(tokenizer, "gpt2", GPT2 | marks, tmp_path)
    assert log10(folder) == log10_after(folder, "<s>", SENTENCE, ["</s>"])


def test_a_masked_model_is_framed_as_its_tokenizer_does_and_kept_scores_follow(tmp_path):
    for template in "[CLS] $A [SEP]", "<s> [CLS] $A", "$A [SEP] </s>":
        tokenizer = framed(template)
        folder = save_with(tokenizer, "bert", WIDE, tmp_path / "m", masked=True)
        ids, is_special = tokenizer(SENTENCE).input_ids, tokenizer.all_special_ids.__contains__
        masked = torch.tensor([ids] * len(ids)).fill_diagonal_(tokenizer.mask_token_id)
        ln = hf.AutoModelForMaskedLM.from_pretrained(folder).eval()(masked).logits.log_softmax(2)
        expected = sum(ln[i, i, token] for i, token in enumerate(ids) if not is_special(token))
        with keeping_scores():
            assert log10(folder) == expected.item() / math.log(10)
        shutil.rmtree(folder)


def test_a_tokenizer_that_marks_word_ends_lists_and_draws_whole_words(tmp_path):
    backend = Tokenizer(models.BPE(end_of_word_suffix="</w>"))
    backend.pre_tokenizer, backend.decoder = pre_tokenizers.Whitespace(), decoders.BPEDecoder()
    trainer = trainers.BpeTrainer(
        vocab_size=300, end_of_word_suffix="</w>", special_tokens=["\n</w>"]
    )
    backend.train_from_iterator(TEXT, trainer)
    tokenizer = hf.PreTrainedTokenizerFast(tokenizer_object=backend)
    model = lm.load(f"hf:{save_with(tokenizer, 'gpt2', GPT2, tmp_path)},case=keep")
    whole = {piece[:-4] for piece in tokenizer.get_vocab() if piece.endswith("</w>")}
    assert set(model.vocabulary.words[3:]) == {word for word in whole if word.isalpha()}
    assert log10(tmp_path) == log10_after(tmp_path, "\n</w>", SENTENCE, ["\n</w>"])
    drawn = " ".join(lm.generate(model, 5, seed=1, max_words=4)).split()
    assert 0 < sum(word in whole for word in drawn) < len(drawn)
