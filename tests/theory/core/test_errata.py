import json

import pytest

import theory
from tests.processes import ROOT
from theory._core.errata import Discrepancy


@pytest.mark.parametrize("erratum", theory.errata(), ids=lambda erratum: erratum.source)
def test_the_correct_form_holds_and_the_printed_one_does_not(erratum):
    result = erratum.check()
    assert result, str(result)
    assert result.difference != 0


def test_a_check_can_fail():
    assert not Discrepancy("the printed form is right", 1, 1, 1)
    assert not Discrepancy("our form is wrong too", 1, 2, 3)


def test_the_command(command):
    status, out, _ = command("errata", "island", "--json")
    assert status == 0
    assert [row["source"] for row in json.loads(out)] == [e.source for e in theory.errata("island")]


def test_the_manual_lists_them_all():
    page = (ROOT / "docs" / "errata.md").read_text("utf-8")
    places = [line.split(" | ")[0][2:] for line in page.splitlines() if line.startswith("| ")]
    assert [place for place in places if place != "Where"] == [e.source for e in theory.errata()]
