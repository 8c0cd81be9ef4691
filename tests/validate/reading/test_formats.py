"""Each standard text format, with the traps that its description holds."""

import csv
import io

import pytest

from theory._numerics.errors import RefusalError
from validate import read_abundances

A, B, C = ("ACGT" * 8 + end for end in "ACG")
# Cells are parted by commas here, and by tabs in the files.
KRAKEN = """10.00,10,10,U,0,unclassified
90.00,90,2,R,1,root
88.00,88,3,D,2,  Bacteria
80.00,80,10,G,10,    Aus
20.00,20,1,G1,11,      Aus group
19.00,19,19,S,12,        Aus bus
50.00,50,5,S,13,      Aus cus
45.00,45,45,S1,14,        Aus cus K12
5.00,5,4,G,20,    Dus
1.00,1,1,S,21,      Dus eus"""
ROWS = [line.split(",") for line in KRAKEN.split("\n")]
REPORT = {"Aus bus": 19, "Aus cus": 50, "Dus eus": 1}
MPA = """#mpa_vJan21
#SampleID,Metaphlan_Analysis
#clade_name,NCBI_tax_id,relative_abundance,additional_species
UNCLASSIFIED,-1,20.0,
k__B,2,80.0,
k__B|g__Aus,2|10,80.0,
k__B|g__Aus|s__Aus_bus,2|10|12,67.875,k__B|g__Aus|s__Aus_x
k__B|g__Aus|s__Aus_cus,2|10|,12.125,
k__B|g__Aus|s__Aus_bus|t__SGB1,2|10|12|,67.875,"""
DARWIN = """occurrenceID,eventID,scientificName,taxonRank,individualCount,occurrenceStatus,remarks
1,e1,Aus bus L.,species,4,present,"seen twice
2,e1,Aus bus minor (Smith) Jones,subspecies,2,present,
3,e1,Aus,genus,1,present,
4,e2,Aus cus,species,7,absent,
5,e2,Aus cus,species,3,present,5" long
6,e2,Dus eus,species,,present,"""
EBIRD = """\
CATEGORY,SCIENTIFIC NAME,OBSERVATION COUNT,SAMPLING EVENT IDENTIFIER,GROUP IDENTIFIER,APPROVED
species,Aus bus,4,S9,G1,1
issf,Aus bus,2,S9,G1,1
species,Aus cus,X,S9,G1,1
species,Aus bus,5,S10,G1,1
species,Aus cus,3,S10,G1,1
spuh,Aus sp.,1,S11,,1
hybrid,Aus bus x cus,1,S11,,1
species,Dus eus,9,S11,,0
domestic,Aus bus (Domestic type),1,S11,,1"""
QUANTITIES = """scientificName,organismQuantity,organismQuantityType
Aus bus,4,individuals
Aus cus,2,Individuals
Aus bus,1.125,biomass
Aus cus,2.5,biomass"""
KAIJU = """file,percent,reads,taxon_id,taxon_name
a.out,25.0,5,12,Aus bus
a.out,5.0,1,13,Aus cus
a.out,10.0,2,10239,Viruses
a.out,15.0,3,NA,cannot be assigned to a (non-viral) species
a.out,45.0,9,NA,unclassified
b.out,100.0,2,12,Aus bus"""
MOTHUR = "label,Group,numOtus,Otu1,Otu2,Otu3\nunique,A,3,4,2,1\n0.10,A,2,6,1\n0.10,B,2,0,2"

# The text, its options, and what it holds.
FORMATS = {
    "Kraken": (KRAKEN, {}, REPORT),
    "Kraken, genera": (KRAKEN, {"rank": "G"}, {"Aus": 80, "Dus": 5}),
    "Kraken, a column": (KRAKEN, {"column": 2}, REPORT),
    "Kraken, minimizers": (
        "\n".join(",".join([*row[:3], "900", "70", *row[3:]]) for row in ROWS),
        {},
        REPORT,
    ),
    "Kraken, depths": (
        "\n".join(
            ["perc,clade,stay,level,id,depth,name"] + [",".join([*r[:5], "3", r[5]]) for r in ROWS]
        ),
        {},
        REPORT,
    ),
    "Kraken, combined": (
        "#Number of Samples: 2\n#perc,tot_all,tot_lvl,x_all,x_lvl,y_all,y_lvl,lvl_type,taxid,name\n"
        + "\n".join(",".join([*row[:3], *row[1:3], "0", "0", *row[3:]]) for row in ROWS),
        {"sample": "x"},
        REPORT,
    ),
    "KrakenUniq": (
        "# KrakenUniq v1\n%,reads,taxReads,kmers,dup,cov,taxID,rank,taxName\n"
        "100,9,1,70,1.3,0.1,1,no rank,root\n90,8,2,60,1.3,NA,5,species,  Aus bus\n"
        "60,6,6,50,1.3,0.1,6,no rank,    Aus bus 2",
        {},
        {"Aus bus": 8},
    ),
    "Bracken": (
        "name,taxonomy_id,taxonomy_lvl,kraken_assigned_reads,added_reads,new_est_reads,"
        "fraction_total_reads\nAus bus,12,S,19,3,22,0.8\nAus bus,13,S,4,1,5,0.2",
        {},
        {"Aus bus (12)": 22, "Aus bus (13)": 5},
    ),
    "Bracken, combined": (
        "name,taxonomy_id,taxonomy_lvl,x_num,x_frac,y_num,y_frac\na,1,S,3,0.75,0,0\nb,2,S,1,0.25,6,1",
        {},
        {"a": 3, "b": 7},
    ),
    "MetaPhlAn": (MPA, {}, {"Aus_bus": 67.875, "Aus_cus": 12.125}),
    "MetaPhlAn, strains": (MPA, {"rank": "strain"}, {"SGB1": 67.875}),
    "MetaPhlAn, merged": (
        "clade_name,NCBI_tax_id,x,y\nk__B,2,9,4\nk__B|s__a,2|5,6,4\nk__B|s__b,2|6,3,0",
        {},
        {"a": 10, "b": 3},
    ),
    "MetaPhlAn 2, merged": (
        "ID,x,y\n#SampleID,Metaphlan2,Metaphlan2\nk__B,9,4\nk__B|s__a,6,4\nk__B|s__b,3,0",
        {"sample": "x"},
        {"a": 6, "b": 3},
    ),
    "MetaPhlAn, no header": ("d__B,9\nd__B|g__A,8\nd__B|g__A|s__A b,6", {}, {"A b": 6}),
    "MetaPhlAn, species alone": (
        "#Classification,x\nk__B|g__A|s__b,6\nk__B|g__A|s__c,2",
        {"rank": "genus"},
        {"A": 8},
    ),
    "mothur": (MOTHUR, {"label": 0.1}, {"Otu1": 6, "Otu2": 3}),
    "mothur, by ignoring": (MOTHUR, {"ignore": "0.10"}, {"Otu1": 4, "Otu2": 2, "Otu3": 1}),
    "mothur, from R": (
        ",label,Group,numOtus,Otu1\n1,0.03,A,1,6\n2,0.05,A,1,7",
        {"label": 0.03},
        {"Otu1": 6},
    ),
    "MetaPhlAn, from R": (",clade,x\n1,k__B,9\n2,k__B|s__a,6\n3,k__B|s__b,3", {}, {"a": 6, "b": 3}),
    "mothur, no header": ("0.03,A,2,6,1\n0.03,B,2,0,2", {}, {"Otu1": 6, "Otu2": 3}),
    "mothur, a taxonomy": (
        "taxlevel,rankID,taxon,daughterlevels,total,x,y\n0,0,Root,1,9,5,4\n1,0.1,B,2,9,5,4\n"
        "2,0.1.1,F,0,7,5,2\n2,0.1.2,G,0,2,0,2",
        {},
        {"F": 7, "G": 2},
    ),
    "DADA2": (f",{A},{B},{C}\n1,9,0,2\n2,4,3,0", {}, {A: 13, B: 3, C: 2}),
    "DADA2, by write.table": (f"{A},{B},{C}\nx,9,0,2\ny,4,3,0", {"sample": "y"}, {A: 4, B: 3}),
    "Darwin Core": (DARWIN, {}, {"Aus bus": 6, "Aus cus": 3}),
    "Darwin Core, an event": (DARWIN, {"sample": "e2"}, {"Aus cus": 3}),
    "Darwin Core, genera": (DARWIN, {"rank": "genus"}, {"Aus": 10}),
    "Darwin Core, less a species": (DARWIN, {"ignore": "Aus cus"}, {"Aus bus": 6}),
    "Darwin Core, synonyms": (
        "species,scientificName,individualCount\nAus bus,Xus yus L.,2\n"
        "Aus bus,Aus bus L.,1\n,Aus L.,1",
        {},
        {"Aus bus": 3},
    ),
    "Darwin Core, a kind": (QUANTITIES, {"label": "biomass"}, {"Aus bus": 1.125, "Aus cus": 2.5}),
    "Darwin Core, either column": (
        "dwc:scientificName,dwc:individualCount,organismQuantity,organismQuantityType\n"
        "Aus bus,2,2,individuals\nAus bus,,3,individuals\n"
        "Aus cus,1,0.5,g\nAus cus,,many,individuals",
        {},
        {"Aus bus": 5, "Aus cus": 1},
    ),
    "Darwin Core, no counts": (
        "gbifID,basisOfRecord,scientificName\n1,x,Aus bus\n2,x,Aus bus\n3,x,Aus sp. 2",
        {},
        {"Aus bus": 2, "Aus sp. 2": 1},
    ),
    "Darwin Core, vague names": (
        "scientificName,individualCount\nAus bus,2\nAidae species,3\nAus bus/cus,4\n"
        "Aus bus / Aus cus,5\nAus spec.,6\nAidae gen. sp.,7\nAus larvae,8\nAus speciosa,1",
        {},
        {"Aus bus": 2, "Aus speciosa": 1},
    ),
    "MetaPhlAn, as older scripts marked it": (
        "r_root|d_B,9\nr_root|d_B|g_Aus,9\nr_root|d_B|g_Aus|s_Aus bus,5\n"
        "r_root|d_B|x_group|g_Dus|s_Dus_e_us,3",
        {},
        {"Aus bus": 5, "Dus_e_us": 3},
    ),
    "Kaiju": (KAIJU, {}, {"Aus bus": 7, "Aus cus": 1}),
    "Kaiju, one file": (KAIJU, {"sample": "b.out"}, {"Aus bus": 2}),
    "eBird": (EBIRD, {}, {"Aus bus": 7, "Aus cus": 3}),
    "eBird, a shared checklist": (EBIRD, {"sample": "G1"}, {"Aus bus": 6, "Aus cus": 3}),
    "eBird, one's own": (
        "Submission ID,Scientific Name,Count\nS1,Aus bus bus,2\nS2,Aus bus,1\nS2,Aus bus/cus,1",
        {},
        {"Aus bus": 3},
    ),
}


def read(text, **options):
    return read_abundances(io.StringIO(text.replace(",", "\t")), **options)


@pytest.mark.parametrize("name", FORMATS)
def test_format_however_it_is_saved(name):
    text, options, expected = FORMATS[name]
    files = [text.replace(",", "\t").encode()]
    for delimiter, mark, end, encoding in (
        (",", ".", "\r\n", "utf-16"),
        (";", ",", "\r", "cp1252"),
    ):
        writer = csv.writer(out := io.StringIO(), delimiter=delimiter, lineterminator=end)
        for line in text.split("\n"):
            writer.writerow(c.replace(".", mark) if c[:1].isdigit() else c for c in line.split(","))
        files.append(out.getvalue().encode(encoding))
    for data in files:
        x = read_abundances(io.BytesIO(data), **options)
        assert dict(zip(x.species, x, strict=True)) == expected
        assert name.startswith(x.report.layout)


def test_a_rank_may_be_picked_as_if_it_were_a_sample():
    assert read(KRAKEN, column=2, species=6, sample="G").tolist() == [80, 5]


def test_reports_say_what_was_left_out():
    assert "10 unclassified reads, and 20 not identified" in read(KRAKEN).report.notes[0]
    assert "percentages" in read(MPA).report.warnings[0]
    assert "no singletons" in read(FORMATS["DADA2"][0]).report.warnings[0]
    assert "each counts once" in read(FORMATS["Darwin Core, no counts"][0]).report.warnings[0]
    report = read(DARWIN).report
    assert report.notes == ("left out 1 (10%) not identified to species",)
    assert ("'Dus eus'" in report.warnings[0], report.zeros) == (True, 0)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (KRAKEN, {"rank": "family"}, r"rank='genus' \(2 species, total 85\)"),
        (KRAKEN, {"layout": "species-columns"}, "does not apply"),
        (KRAKEN.replace(",19,19,", ",-19,19,"), {}, "row 6.*negative"),
        (
            MOTHUR,
            {},
            r"label='unique' \(3 species, total 7\); or label='0.10' \(2 species, total 9",
        ),
        (KAIJU.replace("species", "genus"), {"rank": "species"}, r"rank='genus' \(2 species"),
        (MOTHUR, {"label": "0.03"}, "label='0.03' is unknown"),
        (MOTHUR[:-2], {"label": "0.10"}, "row 4 has 1 counts"),
        ("unique,2,r1,r2\n0.03,2,r1,r2", {}, "make.shared"),
        (QUANTITIES, {}, r"label='individuals' \(2 species, total 6\); or label='biomass'"),
        (QUANTITIES.replace("biomass", "Domin scale"), {"label": "domin scale"}, "are classes"),
        (DARWIN.replace(",4,", ",four,"), {}, "row 2, column 'individualCount': 'four'"),
        (DARWIN, {"ignore": "nobody"}, "names no column or row"),
    ],
)
def test_refusal(text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_frequencies():
    text = '"",Var1,Freq\n1,1,9\n2,2,4\n3,3,2\n4,5,1\n5,40,1'
    with pytest.raises(
        ValueError, match=r"layout='frequencies', if it does \(17 species, total 68"
    ):
        read(text)
    assert read(text, layout="frequencies").tolist() == [1] * 9 + [2] * 4 + [3, 3, 5, 40]
    with pytest.raises(RefusalError, match="5,000,000 rows"):
        read("individuals,number of species\n1,1000000000000\n2,1")
