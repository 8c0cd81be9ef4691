import collections
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sim
import theory
import validate
from tests.sim.trajectory.records import ISLAND, OU, POISSON, island_events, island_samples

T, X = island_samples()
NAMES = ["n1", "n2", "n10"]
COLUMNS = dict(zip(NAMES, X.T, strict=True))
SHUFFLED = {name: COLUMNS[name] for name in ("n10", "n1", "n2")}


def rebop_like(columns, time=T):
    return xr.Dataset({name: ("time", values) for name, values in columns.items()}, {"time": time})


def gillespy2_like(columns):
    return collections.UserDict({"time": T} | {k: v.astype(float) for k, v in columns.items()})


FORMS = {
    "array": (X, T),
    "interval": (X, 0.5),
    "lists": (X.tolist(), T.tolist()),
    "list of rows": (list(X), T),
    "dicts as rows": (pd.DataFrame(COLUMNS | {"t": T}).to_dict("records"), None),
    "upright times": (X, T[:, None]),
    "pair": ((T, X), None),
    "first column": (np.column_stack([T, X]), None),
    "time index": (pd.DataFrame(X, index=T), None),
    "time column": (pd.DataFrame(COLUMNS | {"Time (s)": T}), None),
    "named column": (pd.DataFrame(COLUMNS | {"day": T}), "day"),
    "nullable": (pd.DataFrame(COLUMNS, dtype="Int64").assign(t=T), None),
    "records": (pd.DataFrame(COLUMNS | {"t": T}).to_records(index=False), None),
    "species first": (xr.DataArray(X.T, {"time": T}, ["species", "time"]), None),
    "one variable": (xr.Dataset({"n": (("row", "i"), X), "t": ("row", T)}), None),
    "rebop": (rebop_like(SHUFFLED | {"J": X.sum(axis=1)}), None),
    "gillespy2": (collections.UserList([gillespy2_like({"J": X.sum(axis=1)} | SHUFFLED)]), None),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_record(form):
    run = sim.from_trajectory(ISLAND, *FORMS[form], burn_in=10)
    np.testing.assert_array_equal(run.trajectory().abundance, X[20:])
    np.testing.assert_allclose(run.trajectory().time, T[20:] - 10)
    assert run.sad().mean() == pytest.approx(X[20:].mean(), rel=1e-12)


def test_what_was_assumed_is_said():
    text = repr(sim.from_trajectory(ISLAND, *FORMS["rebop"]))
    assert "column 'J' is the total" in text
    assert "in the order of their numbers" in text
    assert "is the time" in repr(sim.from_trajectory(ISLAND, *FORMS["first column"]))


def test_replicates_in_every_form():
    both, times = np.stack([X, X[::-1]]), np.tile(T, 2)
    long = pd.DataFrame(np.vstack(both)).assign(time=times, replicate=np.repeat(["a", "b"], len(T)))
    letters = [dict(zip("abc", one.T, strict=True)) for one in both]
    for source in (
        both,
        long,
        long.set_index(["replicate", "time"]),
        xr.DataArray(both, dims=["run", "time", "species"]).transpose(),
        xr.concat([rebop_like(one) for one in letters], "seed"),
        [rebop_like(letters[0]), rebop_like(dict(reversed(letters[1].items())))],
    ):
        run = sim.from_trajectory(ISLAND, source, burn_in=0)
        np.testing.assert_array_equal([run.trajectory(k).abundance for k in (0, 1)], both)


def test_a_species_may_be_named_t():
    run = sim.from_trajectory(ISLAND, pd.DataFrame(X, columns=list("RST")), burn_in=0)
    np.testing.assert_array_equal(run.trajectory().abundance, X)


def test_the_run_keeps_its_own_copy():
    states, times = X.copy(), T**1.1
    run = sim.from_trajectory(ISLAND, states, times, burn_in=0)
    states[:], times[:] = 0, 0
    np.testing.assert_array_equal(run.trajectory().abundance, X)
    np.testing.assert_array_equal(run.trajectory().time, T**1.1)


def spoilt(value, array=X, place=(7, 2)):
    array = array.astype(float)
    array[place] = value
    return array


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((X[:, :2],), "2 columns of abundances, but the model has 3 species"),
        ((np.tile(X, 2),), "6 columns of abundances, but the model has 3 species"),
        ((X.T,), "looks transposed"),
        ((X.T, T), "looks transposed"),
        ((spoilt(np.nan),), "row 7, column 2 is NaN"),
        ((np.ma.masked_equal(spoilt(-5), -5),), "row 7, column 2 is NaN"),
        ((spoilt(np.inf),), "row 7, column 2 is infinite"),
        ((spoilt(-1),), "row 7, column 2 is negative"),
        ((spoilt(2.5),), "row 7, column 2 is fractional"),
        ((spoilt(1e12),), "outside the range"),
        (([X, spoilt(-1)],), "replicate 1: the abundance in row 7"),
        ((X, spoilt(1, T, 9)), "the time goes back in row 9, from 4 to 1"),
        ((X, np.abs(np.sin(T * 9))), "give their cumulative sum"),
        ((X, spoilt(np.nan, T, 9)), "the time in row 9 is NaN"),
        ((X, 0 * T), "no time passes"),
        ((X, T[1:]), "one time for each row"),
        (([X, X], [T]), "time lists 1 replicates, and abundances 2"),
        (([X, (T, X)],), "some replicates come with times"),
        ((X, "day"), "no column is named 'day'"),
        ((X, -1), "time=-1 is not allowed"),
        ((pd.DataFrame(X, index=pd.to_datetime(T)),), "dates or durations"),
        ((X[:20],), "too short to judge: it has 20 rows"),
        ((X[:0],), "too short to judge"),
        (([X, X[:3]], None, 0), "replicate 1 is too short to judge"),
        ((X, T, 190), "too short to judge: it has 20 rows after a burn-in of 190"),
        ((X, T**2, 1e9), "too short to judge"),
        ((X, None, 1e300), "too short to judge"),
        ((X, T, -1), "burn_in=-1 is not allowed"),
        (([],), "abundances is empty"),
        (([[1, 2, 3], [1, 2]],), "differ in length"),
        ((X.astype(str),), "must hold real numbers"),
        ((None,), "must hold real numbers"),
        (("states.csv",), "load the file first"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(ValueError, match=re.escape(cause)):
        sim.from_trajectory(ISLAND, *arguments)


def test_each_model_has_its_own_states():
    with pytest.raises(ValueError, match=r"is 3, outside the range.*\[0, 1\]"):
        sim.from_trajectory(theory.PresenceAbsence(S=3, mu_K=5, mu_c=1), X)
    with pytest.raises(ValueError, match="give replicates as a list"):
        sim.from_trajectory(POISSON, X)
    assert sim.from_trajectory(OU, -0.5 - X[:, 0], burn_in=0).sad().mean() == pytest.approx(
        -0.5 - X[:, 0].mean()
    )


@pytest.mark.parametrize(
    ("every", "timed", "sign"),
    [(1, False, "one of every event"), (4, False, "events apart"), (5, True, "events apart")],
)
def test_rows_that_follow_events_are_warned_of(every, timed, sign):
    times, states = (array[::every] for array in island_events())
    with pytest.warns(UserWarning, match=sign):
        run = sim.from_trajectory(ISLAND, states, times if timed else None)
    assert sign in run.warnings[0]
    assert validate.compare(run).verdict == "inconclusive"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("interval", [0.002, 0.02, 0.1])
def test_samples_in_time_are_not_taken_for_events(interval):
    times, states = island_events()
    rows = times.searchsorted(interval * np.arange(2000), "right") - 1
    assert not any("event" in sign for sign in sim.from_trajectory(ISLAND, states[rows]).warnings)


def test_the_usual_slips_with_one_variable():
    counts, times = X[:, 0], T + 0.25
    expected = sim.from_trajectory(POISSON, counts, times).sad().mean()
    numbered = pd.DataFrame({"Unnamed: 0": np.arange(len(T)), "t": times, "n": counts})
    for record in (list(zip(times, counts, strict=True)), numbered):
        assert sim.from_trajectory(POISSON, record).sad().mean() == expected
    with pytest.raises(ValueError, match="give it as time="):
        sim.from_trajectory(POISSON, times, counts)
