"""What a workbook or a DataFrame holds besides plain cells."""

import io
import zipfile

import openpyxl
import pandas as pd
import pytest

from theory._numerics.errors import RefusalError
from validate import read_abundances

MATRIX = [["species", "plot 1", "plot 2"], ["oak", 5, 1], ["ash", 3, 0], ["elm", 2, 7]]


def book_of(rows, *merged):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    return book


def saved(book):
    book.save(out := io.BytesIO())
    out.seek(0)
    return out


def counts(x):
    return dict(zip(x.species, x.tolist(), strict=True))


def test_a_remark_beside_the_table():
    book = book_of(MATRIX)
    book.active["F3"] = "ask about this one"
    assert counts(read_abundances(saved(book))) == {"oak": 6, "ash": 3, "elm": 9}
    book.active["XFD1"] = "far"
    for row in range(5, 200):
        book.active.cell(row, 1, 1)
    with pytest.raises(RefusalError, match="2,000,000 cells"):
        read_abundances(saved(book))


def test_what_is_hidden_gets_a_note():
    book = book_of(MATRIX)
    assert read_abundances(saved(book)).report.notes == ()
    book.active.column_dimensions["C"].hidden = True
    book.active.row_dimensions[3].hidden = True
    book.copy_worksheet(book.active).sheet_state = "hidden"
    x = read_abundances(saved(book))
    assert x.tolist() == [6, 3, 9]
    assert x.report.notes[1:] == (
        "passed over hidden sheets: 'Sheet Copy'",
        "read hidden columns like any other: C",
        "read hidden rows like any other: 3",
    )
    assert "hidden sheet" in read_abundances(saved(book), sheet="Sheet Copy").report.notes[0]


@pytest.mark.parametrize(
    ("stored", "ash", "note"), [(b"4", 4, ""), (b"0", 0, "stored value 0"), (b"", 0, "no stored")]
)
def test_a_doubtful_formula_gets_a_note(stored, ash, note):
    rows = [row[:] for row in MATRIX]
    rows[2][2] = "=2+2"
    with (
        zipfile.ZipFile(saved(book_of(rows))) as old,
        zipfile.ZipFile(file := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            text = old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            new.writestr(name, text.replace(b"</f><v>", b"</f><v>" + stored))
    file.seek(0)
    x = read_abundances(file, sample=None if stored else "plot 1")
    assert x["ash"] == 3 + ash
    assert [note in text for text in x.report.notes if "C3" in text] == [True] * bool(note)


@pytest.mark.parametrize("sites", [("north", "south"), (1, 2)])
def test_a_merged_label_holds_for_its_rows(sites):
    rows = [
        ["site", "species", "count"],
        [sites[0], "oak", 5],
        [None, "ash", 3],
        [sites[1], "oak", 1],
        [None, "elm", 7],
    ]
    x = read_abundances(saved(book_of(rows, "A2:A3", "A4:A5")), sample=sites[1])
    assert counts(x) == {"oak": 1, "elm": 7}
    assert "merged cells: A" in x.report.notes[0]


def test_a_merged_species_holds_for_its_rows():
    rows = [["species", "site", "count"], ["oak", "a", 5], [None, "b", 3], ["elm", "a", 1]]
    assert counts(read_abundances(saved(book_of(rows, "A2:A3")))) == {"oak": 8, "elm": 1}


def test_merged_headings_name_their_columns():
    rows = [
        ["Survey of the wood"],
        ["species", "north", None, "south", None],
        [None, "May", "June", "May", "June"],
        ["Trees"],
        ["oak", 5, 1, 0, 2],
        ["Shrubs"],
        ["box", 3, 0, 4, 4],
    ]
    book = book_of(rows, "A1:E1", "A2:A3", "B2:C2", "D2:E2", "A4:E4", "A6:E6")
    x = read_abundances(saved(book))
    assert counts(x) == {"oak": 8, "box": 11}
    assert x.samples == ("north May", "north June", "south May", "south June")


def test_a_heading_above_distinct_samples_leaves_their_names():
    book = book_of([["species", "counts"], [None, *MATRIX[0][1:]], *MATRIX[1:]], "A1:A2", "B1:C1")
    assert read_abundances(saved(book), sample="plot 2").tolist() == [1, 7]


@pytest.mark.parametrize(("cells", "expected"), [("B2:C2", [5, 3, 9]), ("B2:B3", [6, 9])])
def test_a_merged_abundance_counts_once(cells, expected):
    x = read_abundances(saved(book_of(MATRIX, cells)))
    assert x.tolist() == expected
    assert x.report.notes == (f"counted merged numbers once: {cells}",)


@pytest.mark.parametrize("index", ["species", ["site", "species"]])
def test_an_index_that_is_also_a_column(index):
    table = pd.DataFrame(
        {"site": ["a", "a", "b"], "species": ["oak", "ash", "oak"], "n": [5, 3, 1]}
    )
    indexed = table.set_index(index, drop=False)
    for frame in (indexed, indexed.drop(columns="site")):
        assert counts(read_abundances(frame)) == {"oak": 6, "ash": 3}
