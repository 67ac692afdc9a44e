"""The format that a file's suffix stands for. An output is never written in another one."""

from os import PathLike
from pathlib import Path

from lm.errors import LMError

COMPRESSED_SUFFIXES = ".gz", ".bz2", ".xz", ".zst"

_WRITTEN = {
    "a native model": ".safetensors",
    "a KenLM binary": ".klm .kenlm .bin .binary .trie .probing .mmap",
    "ARPA": ".arpa .arpabo",
    "text": "",
    "counts": ".counts",
    "JSON": ".json",
    "JSON lines": ".jsonl .ndjson",
    "CSV": ".csv",
    "TSV": ".tsv",
    "Parquet": ".parquet .pq",
    "CTM": ".ctm",
    "trn": ".trn",
    "subtitles": ".srt .vtt",
    "HTML": ".html .htm",
    "TOML": ".toml",
    "a picture": ".png .svg .pdf .jpg .jpeg .eps .tif .tiff .webp",
    "an FST": ".fst .ofst .wfst",
    "an ONNX model": ".onnx",
    "a PyTorch file": ".pt .pth",  # Also a text in Portuguese, and Python's own list of paths.
}
_NEVER_WRITTEN = {
    "another kind of automaton": ".far .fsa .fsg",
    "a NeMo archive": ".nemo",
    "a PyTorch file": ".ckpt .pte .ptl .jit .torchscript",
    "another toolkit's model": (
        ".carpa .dmp .iarpa .qarpa .blm .mdl .scorer .gguf .ggml .tflite .pb .pbmm .keras .mlmodel "
        ".mlpackage .engine .trt .riva .rmir .pdparams .pdmodel .ftz .spm .msgpack .safetensor .ort"
    ),
    "a Python pickle": ".pkl .pickle .joblib",
    "a file of arrays or tables": (
        ".npy .npz .h5 .hdf5 .mat .arrow .feather .orc .avro .tfrecord .sqlite .sqlite3 .db"
    ),
    "an archive": ".zip .tar .tgz .tbz .tbz2 .txz .7z .rar",
    "another compression": ".gzip .bzip2 .bz .zstd .lz4 .lzma .lz .lzo .snappy",
    "an office document": ".xlsx .xls .ods .docx .odt .rtf",
    "XML or YAML": ".xml .grxml .yaml .yml",
    "a Praat TextGrid": ".textgrid",
    "sound": ".wav .flac .mp3 .m4a .ogg .opus",
}
_BINARY = "a native model", "a KenLM binary", "Parquet", "a picture", "an FST", "an ONNX model"
_PROMISES = {
    suffix: (format, formats is _WRITTEN)
    for formats in (_WRITTEN, _NEVER_WRITTEN)
    for format, suffixes in formats.items()
    for suffix in suffixes.split()
}
_NAMES = {"text": ".txt"} | {format: s.split()[0] for format, s in _WRITTEN.items() if s}


def compression_suffix(path: str | PathLike[str]) -> str:
    """In lower case. Empty if the name asks for none."""
    suffix = Path(path).suffix.lower()
    return suffix if suffix in COMPRESSED_SUFFIXES else ""


def format_suffix(path: str | PathLike[str]) -> str:
    """The last suffix before that of any compression, in lower case."""
    file = Path(path)
    return Path(file.stem if compression_suffix(file) else file.name).suffix.lower()


def promised_format(path: str | PathLike[str]) -> str | None:
    """None for a name such as `lm.3gram` or `out.txt`, which fits many formats."""
    return _PROMISES.get(format_suffix(path), (None, False))[0]


def check_suffix(path: str | PathLike[str], *formats: str) -> None:
    """Refuse an output whose name promises none of these formats; the first is the one written.

    With no formats, refuse a name that promises what is never written.
    """
    if (suffix := format_suffix(path)) in COMPRESSED_SUFFIXES:
        raise LMError(f"{path}: a file is compressed only once; give it one such suffix")
    promised, is_written = _PROMISES.get(suffix, (None, True))
    if suffix == ".txt" and formats and formats[0] in _BINARY:
        promised = "text"
    if promised is None or promised in formats or (suffix == ".pt" and "text" in formats):
        return
    if promised == "another compression":
        raise LMError(f"{path}: {suffix} is not written; use {', '.join(COMPRESSED_SUFFIXES)}")
    if formats:
        is_exported = promised in _BINARY[-2:] and formats[0] in ("ARPA", *_BINARY[:2])
        raise LMError(
            f"{path}: {suffix} stands for {promised}, but this output is {formats[0]}; "
            f"end the name with {_NAMES[formats[0]]}" + ", or use `lm export`" * is_exported
        )
    if not is_written:
        raise LMError(
            f"{path}: {suffix} stands for {promised}, which wordodds does not write; choose "
            "another name, such as *.arpa for an n-gram model or *.txt for text"
        )
