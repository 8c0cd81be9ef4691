import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sim
from tests.sim.trajectory.records import ISLAND, OU, POISSON, island_events
from validate._records import read_record

T, X = (array[:100] for array in island_events())
FRAME = pd.DataFrame(X, pd.Index(T, name="time"), ["épervier", "b", "c"])
PLAIN = FRAME.to_csv()
CHECK = ("check", "island", "--S", 3, "--mu", 1, "--rho", 0, "--K")
WRITERS = {
    "plain.csv": lambda p: p.write_text(PLAIN, "utf-8"),
    "utf16.csv": lambda p: p.write_text(FRAME.to_csv(sep="\t"), "utf-16"),
    "european.csv": lambda p: p.write_text(FRAME.to_csv(sep=";", decimal=","), "cp1252"),
    "titled.csv": lambda p: p.write_text(f"Run 7,,,\nSeed,1,,\n\n{PLAIN}", "utf-8-sig"),
    "units.csv": lambda p: p.write_text(PLAIN.replace("\n", "\ndays,n,n,n\n", 1), "utf-8"),
    "remarks.csv": lambda p: FRAME.assign(remark="fine").to_csv(p),
    "numbered.csv": lambda p: FRAME.reset_index().to_csv(p),
    "unnamed.csv": lambda p: pd.DataFrame(X, T).to_csv(p),
    "bare.txt": lambda p: np.savetxt(p, np.column_stack([T, X])),
    "commented.txt": lambda p: np.savetxt(p, np.column_stack([X, T]), header="a b c time"),
    "packed.csv.gz": FRAME.to_csv,
    "array.npy": lambda p: np.save(p, np.column_stack([T, X])),
    "arrays.npz": lambda p: np.savez(p, t=T, n=X),
    "four.nc": lambda p: xr.Dataset(FRAME).to_netcdf(p, engine="h5netcdf"),
    "three.nc": lambda p: xr.DataArray(X, {"t": T}, ["t", "i"]).to_netcdf(p, engine="scipy"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_file_gives_the_same_record(name, tmp_path):
    WRITERS[name](tmp_path / name)
    time, states = sim.from_trajectory(
        ISLAND, read_record(str(tmp_path / name)), None, 0
    ).trajectory()
    np.testing.assert_array_equal(states, X)
    np.testing.assert_allclose(time, T, rtol=1e-14)


def test_one_column_named_x_with_decimal_commas(tmp_path):
    (path := tmp_path / "x.csv").write_text("My run\n\nx\n" + "-0,25\n1,5\n" * 40)
    assert sim.from_trajectory(OU, read_record(str(path)), burn_in=0).sad().mean() == 0.625


def test_the_command_checks_files(command, tmp_path):
    times, states = island_events()
    files = [tmp_path / "a.csv", tmp_path / "b.npy"]
    pd.DataFrame(states[:3000]).assign(t=times[:3000]).to_csv(files[0])
    np.save(files[1], np.column_stack([times, states])[3000:])
    status, out, _ = command(*CHECK, 4, "--trajectory", *files, "--burn-in", 2, "--json")
    (report,) = json.loads(out)["checks"]
    assert (status, report["seed"]) == (0, None)
    assert report["settings"].items() >= {"rows": 12_000, "replicates": 2, "burn_in": 2}.items()
    assert command(*CHECK, 7, "--trajectory", *files)[0] == 1
    np.save(files[1], states)
    status, out, _ = command(*CHECK, 4, "--trajectory", files[1])
    assert (status, "one of every event" in out) == (3, True)


def test_a_saved_run_brings_its_own_model(command, tmp_path):
    sim.from_trajectory(POISSON, np.random.default_rng(1).poisson(3, 3000)).save(tmp_path / "r.nc")
    status, out, _ = command("check", "--trajectory", tmp_path / "r.nc")
    assert status == 0
    assert out.startswith("BirthDeath(")


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        (PLAIN.replace(",3\n", ",oops\n", 1), (), "line 2, column 'c': 'oops' is not a number"),
        (PLAIN.replace(",3\n", ",\n", 1), (), "line 2, column 'c' is NaN or missing"),
        (PLAIN + "9,1\n", (), "line 102 has 2 cells"),
        (PLAIN + "0,1,1,1\n", (), "the time goes back in line 102"),
        (FRAME.T.to_csv(), (), "transposed"),
        ("time,a,b,c\n", (), "no rows of numbers"),
        (PLAIN, ("--time-column", "day"), "no column is named 'day'"),
        (PLAIN, ("--events", 100), "--events is for a new simulation"),
        (PLAIN, ("--encoding", "ascii"), "--encoding"),
        (b"\x93NUMPY\x01", (), "damaged"),
        (b"\x89HDF\r\n\x1a\n", (), "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_a_bad_file_gets_one_line(command, tmp_path, content, flags, cause):
    (tmp_path / "bad").write_bytes(content if isinstance(content, bytes) else content.encode())
    status, _, error = command(*CHECK, 4, "--trajectory", tmp_path / "bad", *flags)
    assert (status, error.count("\n")) == (2, 1)
    assert cause in error
