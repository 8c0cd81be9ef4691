"""BIOM tables, in JSON and in HDF5."""

import io
import json

import h5py
import numpy as np
import pytest
from scipy import sparse

from theory._numerics.errors import RefusalError
from validate import read_abundances
from validate._reading import read_samples

CELLS = np.array([[5, 0, 1], [0, 2, 2], [0, 0, 0], [1, 0, 0]])
IDS, SAMPLES = ["o1", "o2", "o3", "o4"], ["x", "y", "z"]
TAXONOMY = [["k__B", "g__Aus"], ["k__B", "g__Aus"], ["k__B", "g__Dus"], ["k__B", "g__"]]


def as_json(kind="sparse", **changes):
    triples = [[i, j, int(n)] for (i, j), n in np.ndenumerate(CELLS) if n]
    table = {
        "shape": CELLS.shape,
        "matrix_type": kind,
        "rows": [
            {"id": i, "metadata": {"taxonomy": t}} for i, t in zip(IDS, TAXONOMY, strict=True)
        ],
        "columns": [{"id": name, "metadata": None} for name in SAMPLES],
        "data": triples if kind == "sparse" else CELLS.tolist(),
    }
    return io.StringIO(json.dumps(table | changes))


def as_hdf5(change=None):
    matrix = sparse.csr_array(CELLS.astype(float))
    with h5py.File(out := io.BytesIO(), "w") as file:
        file["observation/ids"], file["sample/ids"] = IDS, SAMPLES
        file["observation/metadata/taxonomy"] = TAXONOMY
        for name in ("data", "indices", "indptr"):
            file[f"observation/matrix/{name}"] = getattr(matrix, name)
        if change:
            del file["observation/matrix/data"]
            change(file["observation/matrix"])
    out.seek(0)
    return out


@pytest.mark.parametrize("make", [as_json, lambda: as_json("dense"), as_hdf5])
def test_biom(make):
    x = read_abundances(make())
    assert (x.species, x.tolist(), x.report.zeros) == (("o1", "o2", "o4"), [6, 4, 1], 1)
    assert [x.tolist() for x in read_samples(make()).values()] == [[5, 1], [2], [1, 2]]
    assert read_abundances(make(), ignore=["z", "o4"]).tolist() == [5, 2]
    genera = read_abundances(make(), rank="genus")
    assert (genera.species, genera.tolist()) == (("Aus",), [10])
    assert "left out 1 " in genera.report.notes[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": [[4, 0, 1]]}, "outside"),
        ({"data": [[-1, 0, 1]]}, "outside"),
        ({"data": [[0, 1, -2]]}, "sample 'y': -2.0 is not an abundance"),
        ({"data": [[0, 1, "some"]]}, "not all numbers"),
        ({"shape": [4, 4]}, "do not agree"),
        ({"shape": [10**9, 10**9]}, "5,000,000 rows"),
    ],
)
def test_bad_json(changes, message):
    with pytest.raises(ValueError, match=message):
        read_abundances(as_json(**changes))


def test_hdf5_keeps_to_its_limits_and_to_its_own_file(tmp_path):
    with pytest.raises(RefusalError, match="25,000,000 cells"):
        read_abundances(
            as_hdf5(lambda group: group.create_dataset("data", (10**10,), "f8", chunks=(9,)))
        )
    other = str(tmp_path / "other")
    with pytest.raises(ValueError, match="is a link"):
        read_abundances(as_hdf5(lambda group: group.update(data=h5py.ExternalLink(other, "x"))))
    with pytest.raises(ValueError, match="lies in another file"):
        read_abundances(
            as_hdf5(lambda group: group.create_dataset("data", (5,), "f8", external=other))
        )
