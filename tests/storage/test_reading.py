"""A file from a stranger loads as a working model, or gets a ValueError that says why not."""

import contextlib
import hashlib
import io
import json
import pickle
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

import rankaft

from ..helpers import seeds
from .kinds import KINDS, answers

every_form = pytest.mark.parametrize("kind", ["bases", "clusters", "left", "intervals"])


def load(content):
    return rankaft.load(io.BytesIO(content.encode() if isinstance(content, str) else content))


def signed(document):
    """With the checksum that docs/format.md describes."""
    document = {key: value for key, value in document.items() if key != "sha256"}
    canonical = json.dumps(document, sort_keys=True, separators=(",", ":"))
    return json.dumps(document | {"sha256": hashlib.sha256(canonical.encode()).hexdigest()})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: "", "not JSON"),
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: text.encode("utf-16"), "not UTF-8"),
        (lambda text: pickle.dumps(print), "not UTF-8"),
        (lambda text: "[1, 2]", "not a saved model"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "newer.*Upgrade"),
        (lambda text: text.replace('"version": 1', '"version": true'), "version is not"),
        (lambda text: text.replace('"n_obs": 60', '"n_obs": 61'), "edited"),
        (lambda text: text.replace('"n_obs": 60', '"n_obs": 61, "n_obs": 60'), "a field twice"),
        (lambda text: text.replace('"n_obs": 60', '"n_obs": NaN'), "NaN"),
        (lambda text: text.replace('"n_obs": 60', '"n_obs": 1e999'), "not finite"),
        (lambda text: "[" * 100_000, "nested"),
        (lambda text: '["\\\\", "]]\\"]]",' + '{"a":' * 5000, "nested"),
        (lambda text: "[" + "[]," * 3_000_000, "lists and objects"),
        (lambda text: text + " " * 2**26, "larger than"),
        (lambda text: signed(json.loads(text) | {"extra": 1}), "unknown field 'extra'"),
        (lambda text: signed(json.loads(text) | {"strata": [1, 2]}), "baselines must have"),
        (
            lambda text: signed(json.loads(text) | {"strata": [0] * 10**6}),
            "strata must have at most",
        ),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(saved, change, cause):
    with pytest.raises(ValueError, match=f"cannot be loaded as a model, because .*{cause}"):
        load(change(saved("arrays")[1]))


def test_spaces_line_endings_and_the_order_of_keys_are_no_edit(saved):
    fit, text = saved("formula")
    pretty = json.dumps(json.loads(text), indent=2, sort_keys=True).replace("\n", "\r\n")
    assert load(pretty).coef.tolist() == load(signed(json.loads(text))).coef.tolist() == [*fit.coef]


@given(data=st.data())
def test_a_changed_byte_is_noticed_unless_the_values_stay(saved, data):
    content = saved("formula")[1].encode()
    start = data.draw(st.integers(0, len(content) - 1))
    rest = content[start + data.draw(st.sampled_from([0, 1, 5, len(content)])) :]
    changed = (
        content[:start] + data.draw(st.binary(max_size=2) | st.sampled_from([b"7", b'"'])) + rest
    )
    with contextlib.suppress(ValueError):
        load(changed)
        if json.loads(changed) != json.loads(content):
            pytest.fail("A file with other values was loaded.")


def places(value):
    """Each container and key in a document, with only the ends of a long list."""
    keys = list(value) if isinstance(value, dict) else {0, len(value) - 1} if value else ()
    for key in keys:
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


ODD = [
    None,
    True,
    0,
    -1,
    2,
    10**30,
    -1e308,
    1e308,
    1e-320,
    0.5,
    "",
    "__import__('os')",
    [],
    [[]],
    {},
]


@every_form
@given(data=st.data())
@pytest.mark.filterwarnings("ignore::rankaft.UnboundedWarning")
def test_a_file_changed_and_signed_anew_is_refused_or_can_be_used(saved, kind, data):
    document = json.loads(saved(kind)[1])
    found = list(places(document))
    container, key = found[data.draw(seeds) % len(found)]
    match data.draw(st.sampled_from(["replace", "replace", "swap", "delete"])):
        case "replace":
            container[key] = data.draw(st.sampled_from(ODD))
        case "swap":
            other, other_key = data.draw(st.sampled_from(found))
            container[key] = json.loads(json.dumps(other[other_key]))
        case "delete":
            del container[key]
    try:
        model = load(signed(document))
    except ValueError as error:
        assert "cannot be loaded as a model, because" in str(error)  # noqa: PT017
        return
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(ValueError):
        assert answers(model, KINDS[kind][1])["survival"].shape == (3, 3)
