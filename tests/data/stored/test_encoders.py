"""A stored encoder gives the fitted one's columns, and a damaged one is refused."""

import builtins
import copy
import json
import random

import numpy as np
import pytest

import rankaft
from rankaft._data.columns.reader import Labels
from rankaft._data.stored import read_encoder, write_encoder, write_labels
from rankaft._data.stored.plain import Value

pd = pytest.importorskip("pandas")
pytest.importorskip("formulaic")


@pytest.fixture(scope="module")
def data():
    frame = pd.DataFrame(rankaft.datasets.load("veteran"))
    rng = np.random.default_rng(0)
    day = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, 137), "D")
    return frame.assign(
        old=frame.age > 60,
        band=pd.cut(frame.karno, [0, 40, 70, 100]),
        narrow=(frame.karno / 100).astype("float32"),
        gappy=frame.diagtime.where(frame.age % 5 > 0),
        day=day,
        name=[f"patient {k}" for k in range(137)],
        start=frame.time / 3,
        **{"a b": frame.age % 7, "log": frame.age % 3},
    )


def encoder_of(terms, data, left="Surv(time, status)", **options):
    return rankaft.RankAFT.from_formula(f"{left} ~ {terms}", data, **options)._encoder


def stored(encoder):
    return json.loads(json.dumps(write_encoder(encoder), allow_nan=False))


TERMS = [
    "age * celltype + old + `a b` + log + 2:karno",
    "celltype:C(trt) + band + relevel(factor(prior), '10')",
    "C(celltype, contr.sum) * age + C(band, contr.poly) + C(trt, contr.treatment(2))",
    "C(celltype, contr.helmert):karno + factor(trt, labels=c('old', 'new'))",
    "ns(age, 3) * old + bs(karno, df=5, degree=2) + poly(diagtime, 2)",
    "ns(age, 1) + bs(karno, knots=[50], include_intercept=True, extrapolation='clip')",
    "cr(age, df=3, constraints='center') + cc(karno, df=3, constraints='center')",
    "poly(log(age), 2, raw=True) + scale(karno) + center(sqrt(diagtime))",
    "I(age - age.median()) + I(-karno ** 2 / np.pi) + log(diagtime, 2) + I(age // 10 % 2)",
    "I((age > 60) & ~(karno <= 50) | (celltype == 'large'))",
    "I(narrow > 0.6) + C(narrow >= 0.3) + narrow + np.square(age)",
    "I(age.gt(60)) + I(karno.le(diagtime * 5)) + I(celltype.ne('large'))",
    "np.where(old, karno, 0) + C(np.where(trt == 1, 'a', 'b')) + C(np.digitize(age, [50, 65]))",
    "{gappy.fillna(gappy.mean())} + {gappy.isna()} + {age.clip(40, None)} + {karno.clip(upper=70)}",
    "{celltype.isin(['large', 'adeno'])} + {age.between(40, 60)} + {old.astype(int) * karno}",
    "{celltype.map({'large': 1, 'adeno': 2, 'squamous': 4, 'smallcell': 9})} + round(age, -1)",
    "I((day - day.min()).dt.days) + I(day > '2021-01-01') + np.minimum(age, np.inf)",
    "I((day - np.datetime64('2020-01-01')) / np.timedelta64(1, 'D')) + abs(age - 50)",
    "exp10(age / 100) + {day.dt.month}",
]


@pytest.mark.parametrize("terms", TERMS)
def test_a_stored_formula_encodes_new_rows_as_the_fitted_one(terms, data, monkeypatch):
    fitted = encoder_of(terms, data)
    plain, new = stored(fitted), data.iloc[3:40:4]
    expected = fitted.encode(new)
    with monkeypatch.context() as patch:
        for name in ("eval", "exec"):
            patch.setattr(builtins, name, None)
        loaded = read_encoder(plain)
        np.testing.assert_allclose(loaded.encode(new), expected, rtol=1e-12, atol=1e-13)
    assert loaded.column_names == fitted.column_names
    for own, other in zip(loaded.describe(None).terms, fitted.describe(None).terms, strict=True):
        assert (own.name, own.kind, own.column_labels) == (
            other.name,
            other.kind,
            other.column_labels,
        )
    assert stored(loaded) == plain


def test_strata_offsets_and_entry_are_stored_but_no_subject_is(data):
    terms = "age + strata(trt, old) + offset(log(karno)) + offset(diagtime / 100)"
    fitted = encoder_of(terms, data, "Surv(start, time, status)", subjects="name")
    plain = stored(fitted)
    loaded = read_encoder(plain)
    assert "patient" not in json.dumps(plain)
    assert list(loaded.strata(data)[:2]) == ["trt=1, old=True"] * 2
    np.testing.assert_allclose(
        sum(loaded.offset_terms(data).values()), np.log(data.karno) + data.diagtime / 100
    )
    np.testing.assert_allclose(loaded.column("entry", data), data.start)


def test_stored_columns_keep_their_names_sources_and_levels(data):
    X = {"age": data.age, "arm": Labels(data.trt.to_numpy() - 1, ["b", "a"])}
    fitted = rankaft.RankAFT(data.time, data.status, X, names=["years", "group"])._encoder
    loaded = read_encoder(stored(fitted))
    assert loaded.column_names == ("years", "group[T.a]")
    assert loaded.encode({"age": [50, 60], "arm": ["a", "b"]}).tolist() == [[50, 60], [1, 0]]


def test_labels_keep_their_types():
    labels = ["1", 2, 2.5, False, np.inf, np.datetime64("2020-02-29"), np.timedelta64(30, "D")]
    back = Value(json.loads(json.dumps(write_labels(labels), allow_nan=False)), "strata").labels()
    assert back == labels
    assert list(map(type, back)) == list(map(type, labels))


@pytest.mark.parametrize(
    "term",
    ["age.rank()", "np.arctan(age)", "celltype.str.len()", "scale(ns(age, 2))", "ns(age, 2)[:, 0]"],
)
def test_any_other_term_is_refused_by_name(term, data):
    with pytest.raises(ValueError, match=r"cannot be saved.*as a column") as caught:
        write_encoder(encoder_of(f"karno + I({term})", data))
    assert term in str(caught.value)


AGE, CELLS = {"column": "age"}, {"column": "celltype"}


def apply(name, *operands, **fields):
    return {"apply": name, "to": list(operands), **fields}


def nested(depth, width=1):
    tree = AGE
    for _ in range(depth):
        tree = apply("+", tree, tree if width > 1 else 1)
    return tree


@pytest.mark.parametrize(
    ("tree", "message"),
    [
        (apply("open", AGE), "must be one of"),
        ({"column": "print"}, "must be one of"),
        ({"column": "time"}, "must be one of"),
        (apply("+", AGE, apply("**", 9, 10**9)), "must apply to a column"),
        (apply("convert", AGE, "U1000000000"), "must be one of"),
        (apply("round", AGE, -(10**15)), "whole number"),
        (apply("powers", AGE, degree=10**9), "whole number"),
        (apply("ns", AGE, knots=list(range(5000))), "at most"),
        (apply("where", AGE, "a" * 10**4, ""), "characters"),
        (nested(500), "nested"),
        (nested(40, 2), "limit"),
        (apply("*", CELLS, 10**12), "must be numeric"),
        (apply("%", "%1000000000000d", AGE), "must be numeric"),
        (apply("**", apply("where", AGE, 9, None), 10**15), "not finite"),
    ],
)
def test_a_tree_cannot_ask_for_other_code_or_for_huge_work(tree, message, data):
    plain = stored(encoder_of("age + celltype", data))
    plain["factors"][0]["value"] = tree
    with pytest.raises(ValueError, match=message):
        read_encoder(plain).encode(data)


def test_interactions_cannot_multiply_beyond_the_column_limit(data):
    plain = stored(encoder_of("celltype", data))
    plain["terms"][0] |= {"factors": [0] * 20, "blocks": [[[0, True]] * 20]}
    with pytest.raises(ValueError, match="at most 1,000 columns"):
        read_encoder(plain)


def places(value):
    keys = (
        value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    )
    for key in keys:
        yield value, key
        yield from places(value[key])


def test_a_changed_encoder_works_or_is_refused_plainly(data):
    rng, new = random.Random(1), data.iloc[:3]
    goods = [stored(encoder_of(f"{terms} + strata(trt > 1)", data)) for terms in TERMS[4:9]]
    goods.append(stored(encoder_of(TERMS[2], data)))
    odd = [None, True, -1, 0, 2, 1e308, 10**400, float("nan"), "", "age", [], {}, [[]], [1, "a"]]
    refused = 0
    for _ in range(300):
        plain = copy.deepcopy(rng.choice(goods))
        spots = list(places(plain))
        (holder, key), (other, other_key) = rng.choice(spots), rng.choice(spots)
        holder[key] = rng.choice([rng.choice(odd), copy.deepcopy(other[other_key])])
        if rng.random() < 0.2:
            del holder[key]
        try:
            loaded = read_encoder(plain)
            loaded.describe(None), loaded.strata(new)
            with np.errstate(over="ignore"):
                assert loaded.encode(new).shape == (len(loaded.column_names), 3)
        except ValueError:
            refused += 1
    assert 200 < refused < 300
