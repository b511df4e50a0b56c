"""Tables and columns of polars and Arrow give the results of the same data in pandas."""

import subprocess
import sys
from datetime import date, time, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import particles
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import cdm_smc
from cdm_smc import Detector, InputError, Lifetimes, detect, detect_many
from cdm_smc.model.description import describe

RAMP = "models/mean_ramp.py:MeanRamp"
TWO_CHANNELS = cdm_smc.ChangeDynamicModel(
    observation=cdm_smc.Gaussian(0.0, 1.0),
    regimes=[cdm_smc.Regime("steady", hazard=0.01), cdm_smc.Regime("up", hazard=0.0, mean=cdm_smc.Drift((0.5, 5.0)))],
    channels=2,
)
ROWS = 120
VALUES = np.round(np.random.default_rng(0).normal(size=ROWS) + 12 * (np.arange(ROWS) >= 80), 2)
#: There is a gap, so results differ unless the times are heeded. The hours cross a change of the clocks.
STEPS = np.arange(ROWS) + 30 * (np.arange(ROWS) >= 60)
HOURS = pd.DatetimeIndex(pd.Timestamp("2025-10-24") + pd.to_timedelta(STEPS, "h"), name="t")
BERLIN = HOURS.tz_localize("UTC").tz_convert("Europe/Berlin")


def chunked(table):
    return pa.concat_tables([table.slice(0, 7), table.slice(7)])


TABLES = {
    "polars": pl.from_arrow,
    "lazy": lambda table: pl.from_arrow(table).lazy(),
    "table": chunked,
    "batch": lambda table: table.combine_chunks().to_batches()[0],
}
COLUMNS = {
    "polars": pl.Series,
    "lazy": pl.Series,
    "table": lambda cells: pa.chunked_array(chunked(pa.table({"": cells}))[0].chunks),
    "batch": pa.array,
}


#: A test of the types of cells needs each library once.
each_library = pytest.mark.parametrize("form", ["polars", "table"])


@pytest.fixture(params=TABLES)
def form(request):
    return request.param


@pytest.fixture
def table(form):
    return lambda **columns: TABLES[form](pa.table(columns))


@pytest.fixture
def column(form):
    return COLUMNS[form]


def assert_same(result, twin):
    assert twin.alarms and result.alarms == twin.alarms and result.notes == twin.notes
    frame, expected = result.to_frame(), twin.to_frame()
    assert list(frame.index) == list(expected.index)  # polars has no times in whole seconds, so the types may differ.
    assert frame.reset_index(drop=True).equals(expected.reset_index(drop=True))
    assert str(result.status()) == str(twin.status())


def assert_all_same(results, twins):
    assert repr(list(results)) == repr(list(twins)) and not results.errors
    for result, twin in zip(results.values(), twins.values(), strict=True):
        assert_same(result, twin)


def with_null(cells):
    return [None if row == 5 else cell for row, cell in enumerate(cells)]


@pytest.mark.parametrize(
    "cells",
    [
        VALUES.tolist(),
        np.round(10 * VALUES).astype(int).tolist(),
        (VALUES > 6).tolist(),
        [Decimal(f"{value:.2f}") for value in VALUES],
    ],
    ids=["float", "integer", "boolean", "decimal"],
)
def test_a_null_is_a_missing_value(cells, column):
    cells = with_null(cells)
    twin = pd.Series([np.nan if cell is None else float(cell) for cell in cells])
    assert_same(detect(column(cells)), detect(twin))
    both = pa.table({"a": cells, "b": VALUES})
    both = pl.from_arrow(both) if column is pl.Series else both
    assert_same(detect(both, TWO_CHANNELS), detect(pd.DataFrame({"a": twin, "b": VALUES}), TWO_CHANNELS))
    assert_same(detect(list(column(cells))), detect(twin.tolist()))


TIMES = {
    **{unit: HOURS.as_unit(unit) for unit in ("s", "ms", "us", "ns")},
    **{f"{unit} in Berlin": BERLIN.as_unit(unit) for unit in ("ms", "ns")},
    "UTC": HOURS.as_unit("us").tz_localize("UTC"),
    **{f"duration in {unit}": (HOURS - HOURS[0]).as_unit(unit) for unit in ("ms", "us", "ns")},
    "date": pd.Index([date(2025, 1, 1) + timedelta(days=step) for step in STEPS.tolist()], name="t"),
    "time of day": pd.Index([time(*divmod(step, 60)) for step in STEPS.tolist()], name="t"),
    "number": pd.Index(STEPS, name="t"),
    "decimal": pd.Index([Decimal(f"{step / 2:.1f}") for step in STEPS.tolist()], name="t"),
    "text": HOURS.astype(str),
    "newest first": HOURS[::-1],
}


@each_library
@pytest.mark.parametrize("kind", TIMES)
def test_times_are_named_or_passed_or_found(kind, table):
    times = TIMES[kind]
    index = pd.DatetimeIndex(times).as_unit("ms") if kind == "date" else times
    twin = detect(pd.Series(VALUES, index, name="v"), time=True)
    assert not np.array_equal(twin.log_z, detect(VALUES).log_z)
    data = table(t=pa.array(times), v=VALUES)
    assert_same(result := detect(data, time="t"), twin)
    assert result.series.title == "v"
    assert_same(detect(data["v"], time=data["t"]), twin)
    assert np.array_equal(detect(data, time=data["t"]).log_z, twin.log_z)
    assert list(many := detect_many(data, time=data["t"])) == ["v"] and not many.errors
    assert np.array_equal(many["v"].log_z, twin.log_z)
    if kind in ("number", "decimal", "text"):
        for run in (detect, detect_many):
            with pytest.raises(InputError, match=r'time=table\["date"\]'):
                run(data, time=True)
    else:
        assert_same(detect(data, time=True), twin)
        assert_same(detect_many(data, time=True)["v"], twin)
        assert_same(detect_many({"v": data}, time=True)["v"], twin)


def test_pandas_and_lists_take_times_in_the_same_ways():
    frame, twin = pd.DataFrame({"t": HOURS, "v": VALUES}), detect(pd.Series(VALUES, HOURS), time=True)
    indexed = frame.set_index("t")
    for x, times in ((frame, "t"), (frame, True), (frame["v"], frame["t"]), (VALUES, HOURS), (indexed, "t")):
        assert_same(detect(x, time=times), twin)
    assert list(frame) == ["t", "v"]
    with pytest.warns(UserWarning, match="1 series failed"):  # An index of times comes before a column of durations.
        assert_same(detect_many(indexed.assign(wait=pd.Timedelta(1)), time=True)["v"], twin)
    assert detect(list(VALUES), time=list(HOURS.to_pydatetime())).alarms == twin.alarms
    assert detect(VALUES, time=range(0, 2 * ROWS, 2)).alarms[0].time_unit


BIG = 2**62
KEYS = {
    "text": (pa.array(["a", "b", None]), object),
    "dictionary": (pa.array(["b", "a", None]).dictionary_encode(), object),
    "small ids": (pa.array([1, 2, 3], pa.int8()), "int8"),
    "large ids": (pa.array([BIG + 1, BIG + 2, None]), "Int64"),
    "unsigned ids": (pa.array([2**64 - 1, 2**64 - 2, None], pa.uint64()), "UInt64"),
    "dictionary of ids": (pa.array([BIG + 1, BIG + 2, None]).dictionary_encode(), "Int64"),
    "booleans": (pa.array([True, False, None]), object),
}


@each_library
@pytest.mark.parametrize("kind", KEYS)
@pytest.mark.parametrize("times", [None, True, "t"])
def test_a_long_table_is_split_by_its_keys(kind, times, table):
    keys, dtype = KEYS[kind]
    keys = keys.take(np.tile(np.arange(3), ROWS))
    columns = {"t": HOURS.repeat(3), "v": np.outer(VALUES, [1, -2, 3]).ravel()}
    twins = detect_many(pd.DataFrame(columns | {"k": pd.Series(keys.to_pylist(), dtype=dtype)}), by="k", time=times)
    assert len(twins) == 3
    assert_all_same(detect_many(table(k=keys, **columns), by="k", time=times), twins)


@pytest.mark.parametrize(
    "keys",
    [
        lambda: pl.Series(["b", "a"] * ROWS, dtype=pl.Enum(["a", "unused", "b"])),
        lambda: pa.DictionaryArray.from_arrays([0, 1, 2, 1] * (ROWS // 2), ["b", "a", "b", None]),
        lambda: pc.run_end_encode(pa.array(["b", "a"] * ROWS)),
        pytest.param(
            lambda: pl.Series(["b", "a"] * ROWS, dtype=pl.Categorical).to_arrow(compat_level=pl.CompatLevel.newest()),
            marks=pytest.mark.skipif(not hasattr(pa, "string_view"), reason="this pyarrow has no string views"),
        ),
    ],
)
def test_keys_of_types_that_pandas_lacks(keys):
    keys = keys()
    make, names = (pl.DataFrame, keys.to_list()) if isinstance(keys, pl.Series) else (pa.table, keys.to_pylist())
    results = detect_many(make({"k": keys, "v": VALUES.repeat(2)}), by="k")
    assert list(results) == names[:2]
    assert all(np.array_equal(result.log_z, detect(VALUES).log_z) for result in results.values())


@pytest.mark.parametrize("first", [BIG, 2**63, 2**100])
def test_ids_of_128_bits_stay_apart_beside_a_null(first):
    ids = pl.Series([first + 1, first + 2, None], dtype=pl.Int128)
    *names, missing = detect_many(pl.DataFrame({"k": ids, "v": 1.0}), by="k")
    assert list(map(int, names)) == [first + 1, first + 2] and pd.isna(missing)


def test_a_wide_table_and_a_mapping(table, column):
    twins = detect_many(pd.DataFrame({"a": VALUES, "b": -VALUES}))
    assert_all_same(detect_many(table(a=VALUES, b=-VALUES)), twins)
    assert_all_same(detect_many({"a": column(VALUES), "b": table(b=-VALUES)}), twins)
    twins = detect_many(pd.DataFrame({"t": HOURS[::-1], "a": VALUES}), time="t")
    assert_all_same(detect_many({"a": table(t=HOURS[::-1], a=VALUES)}, time="t"), twins)


def test_a_bad_column_fails_alone(table):
    data = table(v=VALUES, lists=[[1.0, 2.0]] * ROWS, structs=[{"a": 1}] * ROWS, text=["x"] * ROWS)
    with pytest.warns(UserWarning, match="3 series failed"):
        results = detect_many(data)
    assert list(results) == ["v"] and all("is not a number" in str(error) for error in results.errors.values())
    with pytest.warns(UserWarning, match="1 series failed"):
        results = detect_many({"dated": table(t=HOURS, v=VALUES), "bare": table(v=VALUES)}, time=True)
    assert list(results) == ["dated"] and "time=True needs" in str(results.errors["bare"])


@pytest.mark.parametrize("index", [HOURS, HOURS.rename(None), pd.RangeIndex(5, 5 + 2 * ROWS, 2, name="cycle")])
def test_an_arrow_table_keeps_the_index_that_pandas_stored(index):
    frame = pd.DataFrame({"v": VALUES}, index)
    assert_same(detect(pa.table(frame), time=index.name or True), detect(frame, time=True))
    assert_all_same(detect_many(pa.table(frame)), detect_many(frame))


@pytest.mark.parametrize("convert", [pl.from_arrow, lambda table: table])
def test_empty_tables(convert):
    schema = pa.schema({"t": pa.timestamp("us", "UTC"), "k": pa.dictionary(pa.int8(), pa.string()), "v": pa.int64()})
    empty = convert(pa.Table.from_batches([], schema))
    assert len(detect_many(empty, by="k", time=True)) == len(detect_many(convert(pa.table({})))) == 0
    assert repr(detect(empty["v"], time=empty["t"])) == repr(detect(pd.Series([], dtype=float)))


def test_a_detector_takes_scalars_and_rows(column):
    cells, load = with_null(VALUES.tolist()), np.cos(np.arange(ROWS))
    hours = BERLIN

    def alarms(*columns, model=None):
        detector = Detector(model, time=True)
        return [alarm for row in zip(*columns, strict=True) for alarm in detector.update(*row).alarms]

    twin = alarms(cells, hours, load)
    assert twin and alarms(column(cells), pa.array(hours), column(load)) == twin
    pairs = [[cell, 1.0] for cell in cells]
    assert alarms(map(column, pairs), hours, model=TWO_CHANNELS) == alarms(pairs, hours, model=TWO_CHANNELS) != []


def test_covariates(table, column):
    load = with_null(np.random.default_rng(1).integers(9, size=ROWS).tolist())
    twin = pd.DataFrame({"a": pd.Series(load, dtype=float), "b": np.cos(STEPS)})
    assert_same(detect(VALUES, covariates=table(a=load, b=twin["b"])), detect(VALUES, covariates=twin))
    assert_same(detect(VALUES, covariates=column(load)), detect(VALUES, covariates=twin["a"]))


@each_library
def test_lifetimes(table, column):
    age = np.arange(130)
    worn = {f"unit {life}": [(t / life) ** 3 if t <= life else None for t in age] for life in (90, 100, 110, 120)}
    frame, limits = pd.DataFrame(worn), [1.0, 0.9, 0.8, 0.7]
    young = detect((age[:70] / 102) ** 3)

    def assert_alike(like, twin):
        assert np.array_equal(like.lives, twin.lives)
        assert str(young.time_to(pa.scalar(1.0), like=like)) == str(young.time_to(1.0, like=twin))

    assert_alike(Lifetimes(table(**worn), column(limits)), Lifetimes(frame, limits))
    assert_alike(Lifetimes(list(map(column, worn.values())), pa.scalar(1.0)), Lifetimes(frame, 1.0))
    by_name = {name: [limit] for name, limit in reversed(list(zip(worn, limits, strict=True)))}
    assert_alike(Lifetimes(table(**worn), table(**by_name)), Lifetimes(frame, limits))
    for times, option in ((5 * age, "t"), (pd.to_timedelta(age, "h"), False), (pd.to_datetime(age, unit="D"), True)):
        twin = Lifetimes(frame.set_axis(times), 1.0, time=True)
        for paths in (table(t=times, **worn), [table(t=times, v=path) for path in worn.values()]):
            assert np.array_equal(Lifetimes(paths, 1.0, time=option).lives, twin.lives)
    for paths in (table(t=age, **worn), list(map(column, worn.values()))):
        with pytest.raises(InputError, match="time=True needs"):
            Lifetimes(paths, 1.0, time=True)


def test_fitting(table, column):
    x = np.random.default_rng(0).normal(size=900) + 0.02 * np.clip(np.arange(900) - 300, 0, 300)
    marks = {"regime": ["rising"], "start": [300], "end": [600]}
    fitted, twin = cdm_smc.fit_model([(column(x), table(**marks))]), cdm_smc.fit_model([(x, pd.DataFrame(marks))])
    assert describe(fitted) == describe(twin)


@each_library
def test_studies(table):
    x = with_null((1 - 0.002 * np.arange(60)).tolist())
    foreign, twin = table(x=x), pd.DataFrame({"x": x})

    def build(sigma):
        regimes = [cdm_smc.Regime("steady", hazard=0.0)]
        return cdm_smc.ChangeDynamicModel(observation=cdm_smc.Gaussian(1.0, sigma), regimes=regimes)

    for study in (
        lambda x: cdm_smc.bocd(x, 0.01).log_z.tolist(),
        lambda x: cdm_smc.rmse(x, 1.0)[0],
        lambda x: cdm_smc.calibrate_threshold(RAMP, 20, quiet=x, alarms=10),
        lambda x: cdm_smc.compare(x, RAMP, "marginal", seeds=1).runs["log_likelihood"].tolist(),
        lambda x: repr(cdm_smc.learn(build, {"sigma": (0.01, 2.0)}, x, draws=20, chains=1, progress=False)),
    ):
        assert study(foreign) == study(twin)


def test_scores_and_filters(column):
    x, regimes = 1 - 0.002 * np.arange(40), ["steady"] * 10 + ["falling"] * 30
    result = detect(x, RAMP)
    assert cdm_smc.score_alarms([result.alarms], column(regimes)).equals(cdm_smc.score_alarms([result.alarms], regimes))
    runs = cdm_smc.compare(x, RAMP, "marginal", seeds=1, reference=column(result.log_z)).runs
    assert runs["log_z_rmse"].tolist() == [0.0]

    def log_likelihood(kind, data):
        np.random.seed(0)
        smc = particles.SMC(fk=kind(result.model, data), N=50)
        smc.run()
        return smc.logLt

    cells = with_null(x.tolist())
    for kind in (cdm_smc.Marginal, cdm_smc.Bootstrap):
        assert log_likelihood(kind, column(cells)) == log_likelihood(kind, np.array(cells, dtype=float))


def test_trials_by_row(table, column, tmp_path):
    trials = list(range(10, 40))

    def model(trials):
        regimes = [cdm_smc.Regime("steady", hazard=0.0)]
        return cdm_smc.ChangeDynamicModel(observation=cdm_smc.Binomial(0.3, trials), regimes=regimes)

    model(column(trials)).save(tmp_path / "foreign.json")
    model(pd.Series(trials)).save(tmp_path / "twin.json")
    assert (tmp_path / "foreign.json").read_text() == (tmp_path / "twin.json").read_text()
    drawn = model("n").simulate(30, covariates=table(n=trials)).x
    assert np.array_equal(drawn, model(column(trials)).simulate(30).x)


FRAME = pl.DataFrame({"t": HOURS.to_numpy(), "v": VALUES})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: detect(FRAME), "holds times, not values. Pass time='t'"),
        (lambda: detect(FRAME, time="date"), "no column 'date'. There are 't', 'v'"),
        (lambda: detect(FRAME["v"], time=True), "Pass the times themselves"),
        (lambda: detect(pa.array(VALUES), time="t"), "names a column of a table"),
        (lambda: detect(FRAME["v"], time=FRAME["t"][1:]), "120 rows of values, and 119 times"),
        (lambda: detect(FRAME["v"], time=FRAME), "one column of times"),
        (lambda: detect(FRAME["v"], time=FRAME["t"].shift(1)), "Position 0: NaT is not a time"),
        (lambda: detect(VALUES, time=pa.array(with_null(STEPS.tolist()))), "Position 5: <NA> is not a time"),
        (lambda: detect(VALUES, time=pd.array(with_null(HOURS.astype(str)), "string")), "Position 5: <NA> is not"),
        (lambda: detect(VALUES, time=pl.Series([[1, 2]] * ROWS)), "is not a time"),
        (lambda: detect(FRAME.with_columns(u="t"), time=True), "'t', 'u' all hold times"),
        (lambda: detect(FRAME, time=pl.col("t")), "Expr is no table or column"),
        (lambda: detect(FRAME.lazy().select("absent")), "query of the LazyFrame failed"),
        (lambda: detect(FRAME.to_arrow().to_reader()), "RecordBatchReader is no table or column"),
        (lambda: detect(FRAME["t"]), "is not a number"),
        (lambda: detect(pl.Series(["1.5"])), "is not a number"),
        (lambda: detect(pl.DataFrame()), "shape"),
        (lambda: detect_many(FRAME, by=FRAME["v"]), "Give the name of a column"),
        (lambda: detect_many(FRAME, value=pl.col("v")), "Give the name of a column"),
        (lambda: detect_many(FRAME.with_columns(k=[1, 2]), by="k"), "cannot name the series"),
        (lambda: detect_many(FRAME.with_columns(k=[1, 2], j=1), by=["j", "k"]), "cannot name the series"),
        (lambda: detect_many(pa.table([VALUES, VALUES], names=["v", "v"])), "Two columns are called 'v'"),
        (lambda: detect_many(FRAME["v"]), "takes a table"),
        (lambda: Detector(time=FRAME["t"]), "True or False here, not a Series"),
        (lambda: Detector().update(pa.scalar("x")), "is not a number"),
        (lambda: Detector(time=True).update(1.0, pa.scalar(None, pa.timestamp("s"))), "is not a time"),
        (lambda: Detector(time=True).update(1.0, FRAME["t"]), "is not a time"),
        (lambda: Lifetimes(FRAME["v"], 1.0), "one for each unit"),
        (lambda: Lifetimes(FRAME, FRAME), "table of limits has one row"),
        (lambda: cdm_smc.fit_model(FRAME.lazy()), "list of pairs"),
        (lambda: cdm_smc.fit_model([(VALUES, FRAME)]), "need the columns"),
        (
            lambda: cdm_smc.fit_model([(VALUES, pl.DataFrame({"start": [1, None], "end": 9, "regime": "a"}))]),
            "a mark is",
        ),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_column_in_the_place_of_the_model_is_refused():
    with pytest.raises(cdm_smc.ModelError, match="model must be"):
        detect(FRAME["v"], FRAME["t"])


def test_polars_is_not_imported_unasked_and_needs_no_pyarrow():
    script = """
import sys
sys.modules["pyarrow"] = None
from datetime import date, datetime
import cdm_smc
values = [0] * 50 + [1] * 49 + [None]
cdm_smc.detect_many({"a": values})
assert "polars" not in sys.modules
import polars as pl
days = pl.date_range(date(2025, 1, 1), date(2025, 4, 10), eager=True)
for times in days, days.cast(pl.Datetime).dt.replace_time_zone("Asia/Tokyo"):
    frame = pl.DataFrame({"t": times, "k": pl.Series(["a"] * 100, dtype=pl.Categorical), "s": "b", "v": values})
    print(cdm_smc.detect_many(frame.lazy(), by=["k", "s"], time=True)["a", "b"].alarms[0].onset_time)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.splitlines() == ["2025-02-20 00:00:00", "2025-02-20 00:00:00+09:00"], done.stderr
