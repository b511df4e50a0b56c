"""Whatever a file holds, it gives the right numbers or an error that says what is wrong."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from cdm_smc import InputError
from tests.io.samples import read_source


@given(
    st.lists(st.none() | st.floats(-1e9, 1e9).map(lambda v: round(v, 3)), min_size=1, max_size=20),
    st.sampled_from([",", ";", "\t", " ", "|"]),
    st.sampled_from(["{!r}", "{:.3f}", "{:,.3f}", "{:.12e}"]),
    st.booleans(),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
@example([0.0, -32767.0, None], ",", "{!r}", False, "utf-8")
def test_the_reader_gives_the_right_numbers_or_its_own_error(values, by, form, comma, encoding):
    def spelt(value):
        cell = "NA" if value is None else form.format(value).translate(str.maketrans(",.", ".,") if comma else {})
        return f'"{cell}"' if by in cell else cell

    content = f"time{by}größe\n" + "".join(f"2025-01-{day + 1:02}{by}{spelt(v)}\n" for day, v in enumerate(values))
    try:
        found = read_source(content.encode(encoding), missing=("none",))[2]  # Else -999 and its like count as missing.
    except InputError as error:
        assert "--decimal" in str(error) or set(values) == {None}
    else:
        np.testing.assert_allclose(found, np.array(values, dtype=float).squeeze(), rtol=1e-11)


PIECES = [
    *'019.,;\t "\n\r-e#{}:/\0',
    "nan",
    "time",
    "2025-01-02",
    "01/02/03",
    " 12:30",
    "Jan",
    "1e999",
    '{"a":',
    "\n1,2",
    "°",
]


@given(st.lists(st.sampled_from(PIECES), max_size=40).map("".join) | st.binary(max_size=60))
def test_any_content_gives_numbers_or_the_readers_own_error(content):
    try:
        values = read_source(content, all_columns=True)[2]
    except InputError as error:
        assert "data.csv" in str(error)
    else:
        assert not np.isinf(values).any()
