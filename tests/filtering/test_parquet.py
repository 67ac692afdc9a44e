from datetime import date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path

import pytest

import lm
from tests.filtering.corpora import documents, perplexity

pa, pq = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")

TEXTS = documents(20)
ALL = "--keep", "100%"


def column(values, kind=None):
    return pa.array(([*values, None] * len(TEXTS))[: len(TEXTS)], kind)


def every_type():
    words, long = ["a", "a text that is too long to be held in its view"], [[1, 2], []]
    pairs = [{"name": word, "when": datetime(2020, 1, 2)} for word in words]
    return {
        **{str(kind()): column([0, 100], kind()) for kind in (pa.int8, pa.uint32, pa.uint64)},
        **{str(kind()): column([0.5, -0.0], kind()) for kind in (pa.float32, pa.float64)},
        **{
            str(kind()): column(words, kind())
            for kind in (pa.large_string, pa.string_view, pa.binary, pa.binary_view)
        },
        **{unit: column([1, 2**31], pa.timestamp(unit, "Asia/Tokyo")) for unit in ("ms", "ns")},
        "null": column([], pa.null()),
        "bool": column([True, False]),
        "half": column([1.5]).cast(pa.float16()),
        "fixed": column([b"ab"], pa.binary(2)),
        "decimal": column([Decimal("1.25")], pa.decimal128(5, 2)),
        "wide decimal": column([Decimal("1.25")], pa.decimal256(50, 2)),
        "date": column([date(9999, 12, 31)]),
        "time": column([time(1, 2, 3, 4)]),
        "duration": column([timedelta(3)]),
        "dictionary": column(words).dictionary_encode(),
        "list": column(long),
        "large list": column(long, pa.large_list(pa.int8())),
        "list view": column(long, pa.list_view(pa.int8())),
        "fixed list": pa.array([[1, 2]] * len(TEXTS), pa.list_(pa.int8(), 2)),
        "views": column([words], pa.list_(pa.string_view())),
        "view of views": column([words], pa.list_view(pa.string_view())),
        "struct": column(pairs, pa.struct({"name": pa.string_view(), "when": pa.timestamp("us")})),
        "map": column([[("k", "v")]], pa.map_(pa.string(), pa.string_view())),
        "uuid": column([b"0123456789abcdef"], pa.uuid()),
        "json": column(["{}"], pa.json_()),
    }


def best_half(model):
    scores = [perplexity(model, text) for text in TEXTS]
    return sorted(sorted(range(len(TEXTS)), key=scores.__getitem__)[: len(TEXTS) // 2])


def storage(path):
    """Each leaf's name, types and compression."""
    file = pq.ParquetFile(path)
    group = file.metadata.row_group(0)
    return [
        (leaf.path, leaf.physical_type, str(leaf.logical_type), group.column(i).compression)
        for i, leaf in enumerate(file.schema)
    ]


@pytest.mark.parametrize(
    "options",
    [
        {"compression": "zstd"},
        {"compression": "none", "use_compliant_nested_type": False},
        {"compression": {"text": "gzip", "list.list.element": "lz4"}, "store_schema": False},
        {"store_decimal_as_integer": True, "write_time_adjusted_to_utc": True},
    ],
    ids=str,
)
def test_rows_keep_their_values_types_and_compression(trigram, options):
    table = pa.table({"text": pa.array(TEXTS, pa.string_view()), **every_type()})
    pq.write_table(table.replace_schema_metadata({"by": "a test"}), "in.parquet", **options)
    lm.filter("in.parquet", trigram, "out.parquet", keep=0.5)
    before, after = pq.read_table("in.parquet"), pq.read_table("out.parquet")
    assert after == pa.concat_tables(before.slice(i, 1) for i in best_half(trigram))
    assert after.schema.metadata == before.schema.metadata
    assert storage("out.parquet") == storage("in.parquet")


@pytest.mark.parametrize(
    "kind",
    [pa.large_string(), pa.binary(), pa.binary_view(), pa.dictionary(pa.int8(), pa.string())],
    ids=str,
)
def test_any_type_of_text_can_be_scored(trigram, kind):
    pq.write_table(pa.table({"text": pa.array(TEXTS, kind)}), "in.parquet", row_group_size=9)
    lm.filter("in.parquet", trigram, "out.parquet", add_score=True)
    scores = pq.read_table("out.parquet")["perplexity"].to_pylist()
    assert scores == pytest.approx([perplexity(trigram, text) for text in TEXTS])


def write_int96(path, **times):
    table = pa.table({"text": TEXTS, **times})
    pq.write_table(table, path, use_deprecated_int96_timestamps=True, store_schema=False)


def test_sparks_timestamps_keep_far_dates_and_nanoseconds(run):
    far = column([datetime(9999, 12, 31), datetime(1, 1, 1)])
    fine = column([1_600_000_000_123_456_789], pa.timestamp("ns"))
    for times, unit in (far, "us"), (fine, "ns"):
        write_int96("a.parquet", when=column([datetime(2020, 1, 1)]), nested=[[times[2]]] * 20)
        write_int96("b.parquet", when=times, nested=pa.ListArray.from_arrays(range(21), times))
        run("?.parquet", *ALL, "-o", "out.parquet")
        after = pq.read_table("out.parquet", coerce_int96_timestamp_unit=unit)[len(TEXTS) :]
        assert after["when"].combine_chunks() == after["nested"].combine_chunks().flatten() == times
        assert storage("out.parquet") == storage("b.parquet")
    write_int96("a.parquet", far=far, fine=fine)
    assert "cannot copy exactly" in run("a.parquet", *ALL, "-o", "out.parquet", status=1).err


def test_bytes_need_their_encoding(run):
    pq.write_table(pa.table({"text": [b"the value", "the café".encode("cp1252")]}), "in.parquet")
    assert "row 2: not valid UTF-8" in run("in.parquet", *ALL, "-o", "out.parquet", status=1).err
    printed = run("in.parquet", *ALL, "--split", "lines", "--encoding", "cp1252", "-o", "-").out
    assert printed == "the value\nthe café\n"


def test_nulls_wrong_names_and_damage_are_reported(run, trigram):
    table = pa.table({"content": [*TEXTS, None, ""]})
    pq.write_table(table, "in.parquet", row_group_size=10)
    outcome = run("in.parquet", "--keep", "50%", "-o", kept := "out.parquet")
    assert "in.parquet, row 21: 'content' is null" in outcome.err
    assert pq.read_table(kept) == table.take(best_half(trigram))
    for name in "a.jsonl", "a.txt", "a.parquet.gz":
        assert "end the name with .parquet" in run("in.parquet", *ALL, "-o", name, status=1).err
    Path("in.parquet").write_bytes(Path("in.parquet").read_bytes()[:-9])
    assert "damaged or cut off" in run("in.parquet", *ALL, "-o", kept, status=1).err
