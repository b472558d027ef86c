"""Every kind of table is read alike: types, nulls and the order of levels."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rankaft
from rankaft import RankAFT
from rankaft._data.columns.inputs import read_labels
from rankaft._data.columns.reader import Labels, read_column
from rankaft._data.design.covariates import read_covariates, read_rows

ORDER = ["squamous", "smallcell", "adeno", "large"]
HOLES = np.arange(137) % 4 == 0


@pytest.fixture(
    params=["pandas", "arrow", "chunks", "batch", "arrow-backed", "arrow-backed chunks", "polars"]
)
def convert(request):
    """From a pandas frame to another kind of table."""
    pd, pa = pytest.importorskip("pandas"), pytest.importorskip("pyarrow")
    pl = pytest.importorskip("polars")

    def polars(frame):
        def series(column):
            values = column.astype(object).where(column.notna(), None).tolist()
            text = column.dtype == "category" and column.cat.categories.dtype.kind == "O"
            return pl.Series(values, dtype=pl.Enum(list(column.cat.categories)) if text else None)

        return pl.DataFrame({name: series(frame[name]) for name in frame})

    def chunks(frame):
        return pa.concat_tables([pa.table(frame[:50]), pa.table(frame[50:])])

    return {
        "pandas": lambda frame: frame,
        "arrow": pa.table,
        "chunks": chunks,
        "batch": pa.RecordBatch.from_pandas,
        "arrow-backed": lambda frame: pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype),
        "arrow-backed chunks": lambda frame: chunks(frame).to_pandas(types_mapper=pd.ArrowDtype),
        "polars": polars,
    }[request.param]


def psi(model):
    return model.estimating_function(np.full(len(model.names), 0.01))


@pytest.mark.parametrize(
    "formula",
    [
        "Surv(time, status) ~ cell",
        "Surv(time, status) ~ karno + strata(cell)",
        "Surv(time, vital == 'Dead') ~ karno",
        "Surv(time, flag) ~ karno",
        "Surv(time, status) ~ C(stage) + old",
    ],
)
def test_nulls_are_missing_in_every_type(veteran, convert, formula):
    pytest.importorskip("formulaic")
    pd = pytest.importorskip("pandas")
    whole = veteran.assign(
        cell=pd.Categorical(veteran.celltype, ORDER),
        vital=pd.Categorical(np.where(veteran.status, "Dead", "Alive")),
        flag=veteran.status.astype("category"),
        stage=(veteran.karno // 40).astype("Int8"),
        old=(veteran.age > 60).astype("boolean"),
    )
    holed = whole.assign(**{name: whole[name].mask(HOLES) for name in whole.columns[-5:]})
    with pytest.raises(ValueError, match=r"missing.* in 35 rows \(0, 4, 8"):
        RankAFT.from_formula(formula, convert(holed))
    model = RankAFT.from_formula(formula, convert(holed), missing="drop")
    expected = RankAFT.from_formula(formula, whole[~HOLES])
    assert (model.n_obs, model.names) == (102, expected.names)
    assert_allclose(psi(model), psi(expected))


def test_levels_keep_their_order_on_every_route(veteran, convert):
    pytest.importorskip("formulaic")
    pd = pytest.importorskip("pandas")
    data = convert(veteran.assign(cell=pd.Categorical(veteran.celltype, ["unused", *ORDER])))
    model = RankAFT.from_formula("time ~ cell", data)
    assert model.names == tuple(f"cell[T.{level}]" for level in ORDER[1:])
    assert model._encoder.encode(data).argmax(axis=1).tolist() == [15, 45, 54]
    stratified = RankAFT(data["time"], data["status"], data["karno"], strata=data["cell"])
    assert list(stratified.fit().intercept) == ORDER


def test_integer_categories_of_arrow_are_factors(veteran):
    pytest.importorskip("formulaic")
    pa = pytest.importorskip("pyarrow")
    data = pa.table(veteran.assign(k=(veteran.karno // 40).astype("category")))
    assert RankAFT.from_formula("time ~ k", data).names == ("k[T.1]", "k[T.2]")
    with pytest.raises(TypeError, match="'k' of X must be numeric, but is categorical"):
        RankAFT(data["time"], None, data.select(["k"]))


def test_nulls_are_missing_in_a_table_of_one_column(veteran, convert):
    cell = veteran[["celltype"]].astype("category")
    strata = convert(cell.assign(celltype=cell.celltype.mask(HOLES)))
    assert RankAFT(veteran.time, None, veteran.karno, strata=strata, missing="drop").n_obs == 102


def test_a_result_is_pickled_after_its_terms_were_described(model):
    result = model.fit()
    text = str(result.summary())
    assert str(pickle.loads(pickle.dumps(result)).summary()) == text


def test_chunks_with_their_own_dictionaries_and_nulls_in_them_are_joined():
    pa = pytest.importorskip("pyarrow")
    chunks = [pa.array(part).dictionary_encode() for part in (["b", None], ["a", "b"])]
    labels = read_labels("strata", pa.chunked_array(chunks))
    assert (labels.codes.tolist(), labels.levels) == ([0, -1, 1, 0], ["b", "a"])
    labels = read_labels("strata", pa.array(["b", None, "a"]).dictionary_encode("encode"))
    assert (labels.codes.tolist(), labels.levels) == ([0, -1, 1], ["b", "a"])


@pytest.mark.parametrize(
    "levels",
    [[-3, 0, 7], [2**62 + 1, 2**62 + 2], [2**70, 2**70 + 1], [0.5, 2.0], ["a", "b"], [False, True]],
)
def test_labels_are_sorted_and_exact_beside_a_gap(levels):
    labels = read_labels("clusters", [*levels[::-1], None, levels[0]])
    assert labels.levels == levels
    assert labels.codes.tolist() == [*reversed(range(len(levels))), -1, 0]


def test_a_table_of_any_kind_gives_the_matrixs_fit(veteran, convert):
    X = veteran[["karno", "age"]].rename(columns={"karno": "collect", "age": "num_rows"})
    model = RankAFT(veteran.time, veteran.status, convert(X))
    assert model.names == ("collect", "num_rows")
    assert psi(model).tolist() == psi(RankAFT(veteran.time, veteran.status, X.values)).tolist()


def test_a_wide_table_is_read_whole_and_by_name(convert):
    pd = pytest.importorskip("pandas")
    X = pd.DataFrame(np.random.default_rng(0).random((60, 70))).add_prefix("g")
    X.iloc[3, 40] = np.nan
    outcome = {"time": np.ones(60)}
    rows = read_rows(convert(X), outcome, labelled={}, per_row={}, missing="drop")
    assert np.array_equal(rows.columns.T, X.dropna())
    assert (rows.encoder.encode(convert(X.iloc[:, ::-1])).T[4:] == X.values[4:]).all()


def test_coded_labels_in_a_mapping_are_a_factor():
    data = rankaft.datasets.load("veteran")
    cell = Labels(np.array([1 + ORDER.index(c) for c in data["celltype"]]), ["unused", *ORDER])
    model = RankAFT(data["time"], data["status"], {"cell": cell, "karno": data["karno"]})
    dummies = {f"cell[T.{level}]": data["celltype"] == level for level in ORDER[1:]}
    expected = RankAFT(data["time"], data["status"], dummies | {"karno": data["karno"]})
    assert model.names == expected.names
    assert psi(model).tolist() == psi(expected).tolist()
    assert model.score_test("cell") == expected.score_test(list(dummies))
    new = model._encoder.encode({"cell": ["adeno", "squamous"], "karno": 50})
    assert new.T.tolist() == [[0, 1, 0, 50], [0, 0, 0, 50]]
    with pytest.raises(ValueError, match="'unused', which the fit did not see"):
        model._encoder.encode({"cell": "unused", "karno": 50})


def test_arrays_are_read_without_importing_a_table_library():
    code = (
        "import sys, rankaft; s = rankaft.simulate.draw(50, rng=0);"
        "rankaft.RankAFT(s.time, s.event.tolist(), {'x': s.X[:, 0]}, strata=list('ab') * 25);"
        "print(sorted({'narwhals', 'pandas'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize("in_pandas", [False, True])
def test_each_chunk_of_a_category_may_have_its_own_dictionary(in_pandas):
    pd, pa = pytest.importorskip("pandas"), pytest.importorskip("pyarrow")
    parts = [([1, None, 0], ["z", "b"]), ([], ["z"]), ([0, 1, 2], ["a", None, "z"])]
    column = pa.chunked_array(
        [pa.DictionaryArray.from_arrays(pa.array(codes, "int8"), levels) for codes, levels in parts]
    )
    labels = read_labels(
        "x", pd.Series(pd.arrays.ArrowExtensionArray(column)) if in_pandas else column
    )
    assert labels.decoded().tolist() == ["b", None, "z", "a", None, "z"]
    assert labels.levels == ["z", "b", "a"]


def test_integers_of_128_bits_are_numbers_or_labels():
    pl = pytest.importorskip("polars")
    if not hasattr(pl, "Int128"):
        pytest.skip("this polars has no such type")
    small = pl.Series([3, None, 5], dtype=pl.Int128)
    np.testing.assert_array_equal(read_column("x", small).to_array(), [3, np.nan, 5])
    huge = pl.Series([2**100 + 1, 2**100], dtype=pl.Int128)
    assert read_column("id", huge).to_labels().levels == [2**100, 2**100 + 1]
    wide = pl.DataFrame({f"x{j}": small for j in range(60)})
    assert read_covariates(wide).columns[59, 2] == 5


@pytest.mark.filterwarnings("error::FutureWarning")
def test_dask_frames_and_series_are_read_as_their_pandas_rows(veteran):
    dd = pytest.importorskip("dask.dataframe")
    lazy = dd.from_pandas(veteran, 2)
    np.testing.assert_array_equal(read_covariates(lazy[["age"]]).columns[0], veteran.age)
    np.testing.assert_array_equal(read_column("x", lazy.celltype).to_array(), veteran.celltype)
