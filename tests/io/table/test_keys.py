"""The keys of long tables."""

import json

import numpy as np
import pandas as pd
import pytest

from cdm_smc import InputError, read
from tests.io.samples import VALUES, lines, notes

IDS = [1234567890123456789, 1234567890123456790]


@pytest.mark.parametrize("kind", ["int64", "uint64", "struct", "dictionary", "decimal"])
def test_large_ids_in_parquet_stay_apart_beside_a_null(kind, here):
    import pyarrow as pa
    import pyarrow.parquet as pq

    ids = pa.array([*IDS, None] * 4)
    columns = {
        "int64": ids,
        "uint64": ids.cast("uint64"),
        "struct": pa.StructArray.from_arrays([ids], ["id"]),
        "dictionary": ids.dictionary_encode(),
        "decimal": ids.cast(pa.decimal128(20, 0)),
    }
    pq.write_table(pa.table({"device" if kind == "struct" else "id": columns[kind], "v": VALUES[:12]}), "a.parquet")
    frame = read("a.parquet", by="id")
    assert frame.iloc[:, 0].tolist() == [*map(str, IDS), ""] * 4 and not notes(frame)
    with pytest.raises(InputError, match=r"several series.*--by"):
        read("a.parquet", "v")


@pytest.mark.parametrize("form", ["csv", "lines", "records", "series"])
def test_large_ids_in_text_stay_apart_beside_a_null(form, table):
    records = [{"id": key, "v": v} for key in [*IDS, None] for v in VALUES[:6].tolist()]
    texts = {
        "csv": lines("id;v", [record["id"] or "" for record in records], VALUES[:18]),
        "lines": "\n".join(map(json.dumps, records)),
        "records": json.dumps(records),
        "series": json.dumps([{"id": key, "v": VALUES[:6].tolist()} for key in IDS]),
    }
    counts = table(texts[form], by="id")["id"].value_counts()
    assert [counts[str(key)] for key in IDS] == [6, 6]


def test_ids_that_the_file_has_rounded_get_a_note(table):
    frame = pd.DataFrame({"id": np.array(IDS * 3, dtype=float), "v": VALUES[:6]})
    for content in (frame.to_parquet(), json.dumps(frame.to_dict("records"))):
        assert "some may have merged" in notes(table(content, by="id"))


def test_a_measurement_with_a_unit_is_not_suggested_as_the_key(table):
    sizes = [f"{50 + i % 12} GB" for i in range(600)]
    assert "--by" not in notes(table(lines("size;v", sizes, [100 * (i % 12) for i in range(600)]), column="v"))
    assert "--by size" in notes(table(lines("size;v", sizes[:2] * 300, [0, 100] * 300), column="v"))
