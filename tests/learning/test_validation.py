"""The shared predicates, and the refusal of masked values at the public entry points."""

import math
from collections import deque

import numpy as np
import pytest

from sparse_ilc import Learner, Model, make_move, split_errors
from sparse_ilc.controller import validation as v
from sparse_ilc.controller.identification.fit import fit_response

SAMPLES = 12
TAPS = 0.5 ** np.arange(SAMPLES)
MODEL = Model.from_impulse_response(TAPS, 1e-3)
ONES = np.ones(SAMPLES)


def masked(values, *indices):
    array = np.ma.array(values, mask=False, copy=True)
    for index in indices:
        array[index] = np.ma.masked
    return array


class ConvertsToMasked:
    def __array__(self, dtype=None, copy=None):
        return masked(ONES, 4)


@pytest.mark.parametrize(
    ("value", "accepted_by"),
    [
        (2, "number finite positive non_negative whole"),
        (np.int32(0), "number finite non_negative whole"),
        (-1, "number finite whole"),
        (2.0, "number finite positive non_negative"),
        (np.float32(0.5), "number finite positive non_negative"),
        (math.inf, "number"),
        (math.nan, "number"),
        pytest.param(10**400, "number whole", id="too large for a float"),
        *((other, "") for other in (True, np.True_, "1", None, [1], 1j, np.ma.masked)),
    ],
)
def test_each_predicate_accepts_only_its_own_kind_of_number(value, accepted_by):
    kinds = ["number", "finite", "positive", "non_negative", "whole"]
    assert [kind for kind in kinds if getattr(v, f"is_{kind}")(value)] == accepted_by.split()


def test_ranges_choices_and_values_per_axis():
    assert [n for n in range(6) if v.is_whole(n, 2, 4)] == [2, 3, 4]
    assert [x for x in ("a", "c", ["a"], None) if v.is_choice(x, {"a", "b"})] == ["a"]
    values = [1, [1, 2.0], [1], [1, 2, 3], [1, 0], [1, True], [1, "2"], "1"]
    assert [x for x in values if v.is_per_axis(x, 2, lambda n: n > 0)] == [1, [1, 2.0]]


@pytest.mark.parametrize(
    ("value", "place"),
    [
        (masked(ONES, 7, 3), "x[3]"),
        (masked(np.ones((3, 2)), (2, 0), (1, 1)), "x[1, 1]"),
        (np.ma.masked, "x"),
        ([1.0, np.ma.masked], "x[1]"),
        ([[1, 2], (np.ma.masked, 4)], "x[1, 0]"),
        ([ONES, masked(ONES), masked(ONES, 5)], "x[2, 5]"),
        ((masked(ONES, 0), ONES), "x[0, 0]"),
        (deque([ONES, masked(ONES, 2)]), "x[1, 2]"),
        (ConvertsToMasked(), "x[4]"),
    ],
)
def test_the_first_masked_entry_and_the_fix_are_named(value, place):
    with pytest.raises(ValueError, match=r"\.filled\(") as refusal:
        v.real_array(value, "x")
    assert str(refusal.value).startswith(f"{place} is masked")


@pytest.mark.parametrize("value", [np.ma.array(TAPS), masked(TAPS), [masked(TAPS), TAPS]])
def test_a_masked_array_without_masked_entries_becomes_a_plain_array(value):
    array = v.real_array(value, "x")
    assert type(array) is np.ndarray
    assert (array == TAPS).all()


def test_the_search_for_masks_leaves_other_bad_input_to_its_own_message():
    with pytest.raises(ValueError, match="rows of different lengths"):
        v.real_array([[1, 2], [3]], "x")
    for value in (["ab", "cd"], np.ma.zeros(2, dtype="f8,f8")):
        with pytest.raises(ValueError, match="must hold real numbers"):
            v.real_array(value, "x")


def learner(**keywords):
    return Learner(MODEL, SAMPLES, "lasso", lam_relative=0.01, **keywords)


def fitted(values, std=None):
    hertz = np.linspace(10, 400, SAMPLES)
    return fit_response(hertz, values[:, None, None], 1e-3, std=std)


ENTRY_POINTS = {
    "e[3]": lambda x: learner().update(0 * ONES, x),
    "f[3]": lambda x: learner().update(x, ONES),
    "h[3]": lambda x: Model.from_impulse_response(x, 1e-3),
    "errors[1, 3]": lambda x: split_errors([ONES, x], 1e-3),
    "w_e[3]": lambda x: learner(w_e=x),
    "w_f[3]": lambda x: learner(w_f=x),
    "w_lam[3]": lambda x: learner(w_lam=x),
    "command_limit[3]": lambda x: learner(command_limit=x),
    "rate_limit[3]": lambda x: learner(rate_limit=x),
    "frequencies[3]": MODEL.frequency_response,
    "distance": lambda x: make_move(1e-3, distance=x[3], velocity=1.0, acceleration=10.0),
    "response[3, 0, 0]": fitted,
    "std[3, 0, 0]": lambda x: fitted(ONES, x[:, None, None]),
}


@pytest.mark.parametrize("place", ENTRY_POINTS)
def test_an_entry_point_refuses_a_masked_value(place):
    with pytest.raises(ValueError, match="is masked") as refusal:
        ENTRY_POINTS[place](masked(ONES, 3))
    assert str(refusal.value).startswith(f"{place} is masked")


def test_an_update_from_an_array_with_an_empty_mask_equals_that_from_a_plain_one():
    plain, with_mask = (learner().update(0 * ONES, e).command for e in (TAPS, masked(TAPS)))
    assert plain.any()
    np.testing.assert_array_equal(with_mask, plain)
