"""Every kind of input, saved in every way that people save files, gives the same result."""

import bz2
import gzip
import lzma
import os
import threading
from pathlib import Path

import pytest

import lm

# Model-written, in characters that every Chinese encoding has.
WORDS = {
    "zh": ["今天", "我在", "北京", "工作", "生活", "很好", "他也", "朋友", "明年", "回家"],
    "fr": ["café", "très", "déjà", "été", "élève", "reçu", "où", "là", "forêt", "bientôt"],
}
TEXT = "{0} {1} {2} {3}\n{4} {5} {0}\n{6} {7} {8} {9}\n{0} {1} {4}\n"
SAMPLES = {
    "corpus": (TEXT, "build input -o -"),
    "vocabulary": (
        "{0} 9\n{1} 8\n{2} 7\n{3} 6\n{4} 5\n{6} 4\n{9} 3\n",
        "build text --vocab input -o -",
    ),
    "counts": (
        "{0}\t2\n{0} {1}\t2\n{2} {3} {4}\t1\n{6} {7} {8}\t1\n{9}\t1\n",
        "count --counts input -o -",
    ),
    "classes": (
        "A 0.5 {0}\nA 0.5 {1} {2}\nB 0.5 {4} {5}\nB 0.5 {6} {7} {8} {9}\n",
        "build text --classes input -o out.safetensors --json",
    ),
    "references": ("u1 {0} {1} {2} {3}\nu2 {4} {5} {6} {7} {8} {9}\n", "wer input ref --json"),
    "trn": ("{0} {1} {2} {3} (u1)\n{4} {5} {6} {7} {8} {9} (u2)\n", "wer input ref --json"),
    "n-best": (
        "utt,score,text\nu1,-1.5,{0} {2} {3}\nu1,-1.7,{0} {1} {2}\nu2,-2,{4} {5} {6} {7} {8} {9}\n",
        "rescore input --model model.arpa --lm-weight 1 --lists -",
    ),
    "model": (None, "score input text"),
    "config": (
        '# {0} {1} {2} {3} {4} {5} {6} {7} {8} {9}\nname = "{0}"\ndata.train = "text"\n'
        'data.dev = "text"\nmodels.kn.kind = "ngram"\n',
        "train input -o run",
    ),
}
WAYS = {
    **{name: lambda text, name=name: text.encode(name) for name in ("gb18030", "big5", "cp1252")},
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no final newline": lambda text: text.rstrip().encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "ideographic spaces": lambda text: text.replace(" ", "\u3000").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "pipe": str.encode,
    "folder": str.encode,
}
# In ARPA, an ideographic space can be a word. A model and a config are one file each.
NOT_READ = {("model", "ideographic spaces"), ("model", "folder"), ("config", "folder")}
ENCODINGS = "gb18030", "big5", "cp1252", "utf-16", "utf-16-be"
ALWAYS_UTF8 = "counts", "model", "config"


@pytest.mark.parametrize(
    ("kind", "way"), [(k, w) for k in SAMPLES for w in WAYS if (k, w) not in NOT_READ]
)
def test_resaving_changes_no_result(cli, kind, way):
    words, (sample, command) = WORDS["fr" if way == "cp1252" else "zh"], SAMPLES[kind]
    Path("text").write_text(TEXT.format(*words))
    Path("ref").write_text("u1 {0} {1} {3}\nu2 {4} {5} {6}\n".format(*words))
    lm.build("text").save("model.arpa")
    clean = sample.format(*words) if sample else Path("model.arpa").read_text()
    (path := Path("input")).write_text(clean)
    expected = cli(*command.split()).out

    path.unlink()
    if way == "folder":
        path.mkdir()
        for number, line in enumerate(clean.splitlines()):
            (path / f"part{number}").write_text(line)
    elif way == "pipe":
        os.mkfifo(path)
        threading.Thread(target=path.write_text, args=[clean], daemon=True).start()
    else:
        path.write_bytes(WAYS[way](clean))
    if way in ENCODINGS:
        assert "encoding" in cli(*command.split(), status=1).err
        if kind in ALWAYS_UTF8:
            path.write_text(clean)
        for name in "text", "ref":
            Path(name).write_bytes(WAYS[way](Path(name).read_text()))
        command += f" --encoding {way}"
    assert cli(*command.split()).out == expected
