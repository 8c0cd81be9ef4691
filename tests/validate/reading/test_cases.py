"""Invented tables in the layouts of real files, the reader's warnings, and samples one by one."""

import io
from pathlib import Path

import pytest

from validate import read_abundances
from validate._reading import read_samples

TABLES = Path(__file__).parent / "tables"
# Species, total, and what the only warning says.
RIGHT = {
    "01": (5, 134, None),
    "02": (5, 99, None),
    "03": (5, 6118, None),
    "04": (3, 6, None),
    "05": (4, 73, None),
    "06": (4, 73, None),
    "07": (4, 87, None),
    "08": (4, 64, None),
    "09": (4, 962, None),
    "10": (3, 300, "percentages"),
    "11": (12, 162, None),
    "12": (3, 18, "1 species is present but uncounted: 'Avis inventa'"),
    "13": (28, 97, None),
    "14": (5, 11, "occupancies"),
    "15": (4, 57, None),
    "16": (4, 51, None),
    "17": (2, 21, None),
    "18": (3, 6, None),
    "22": (60, 642.5, "28.5, of 'sp6', is a fraction"),
}


def case(number):
    (path,) = TABLES.glob(f"{number}_*")
    return path, {"label": 0.03} if number == "17" else {}


@pytest.mark.parametrize("number", RIGHT)
def test_case(number):
    path, options = case(number)
    x = read_abundances(path, **options)
    species, total, warning = RIGHT[number]
    assert (len(x), x.sum()) == (species, total)
    assert [warning in text for text in x.report.warnings] == [True] * bool(warning)


def test_an_individual_without_a_name_is_reported():
    assert read_abundances(case("04")[0]).report.dropped["row 5"] == "names no species"


@pytest.mark.parametrize("number", ["01", "02", "04", "07", "10", "12", "15", "17"])
def test_samples_apart_are_those_chosen_one_by_one(number):
    path, options = case(number)
    samples = read_samples(path, **options)
    assert tuple(samples) == read_abundances(path, **options).samples
    for name, x in samples.items():
        alone = read_abundances(path, sample=name, **options)
        assert (x.species, x.tolist(), x.report.zeros) == (
            alone.species,
            alone.tolist(),
            alone.report.zeros,
        )


def test_a_row_of_the_unidentified_gets_a_warning():
    x = read_abundances(io.StringIO("taxon,reads\na,4\nb,1\nunclassified,90\n"))
    assert "counted 'unclassified' as species" in x.report.warnings[0]


def test_a_bad_sample_spoils_only_itself():
    text = "species,S1,S2,S3,S4\na,4,0,NA,-1\nb,2,0,1,3\nc,1,0,1,3\n"
    good, empty, missing, negative = read_samples(io.StringIO(text)).values()
    assert good.tolist() == [4, 2, 1]
    assert "no species is present" in str(empty)
    assert "row 2, column 'S3': 'NA'" in str(missing)
    assert "negative" in str(negative)
    assert list(read_samples(io.StringIO(text), sample=["s4", "S1"])) == ["S1", "S4"]
    with pytest.raises(ValueError, match="no samples"):
        read_samples(io.StringIO("species,count\na,4\nb,2\n"))


@pytest.mark.parametrize(
    ("numbers", "warning"),
    [
        ([50.5, 30.25, 19.25], "percentages"),
        ([0.5, 0.3, 0.2], "proportions"),
        ([50, 30, 19, 1], None),
        ([5.5, 3.25, 1.5], None),
        (range(2, 14), "no singletons"),
        (range(1, 14), None),
        (range(5000, 5020), None),
    ],
)
def test_warnings(numbers, warning):
    x = read_abundances(io.StringIO("\n".join(["n", *map(str, numbers)])))
    assert [warning in text for text in x.report.warnings] == [True] * bool(warning)
    assert ("warning: " in repr(x)) == bool(warning)
