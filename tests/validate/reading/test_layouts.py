"""Each table here holds the same community, or is refused with the option that reads it."""

import ast
import io
import re

import numpy as np
import pandas as pd
import pytest

from validate import read_abundances

COUNTS = [12, 5, 3, 1]
NAMES = ["Abies alba", "Betula nana", "Carex nigra", "Dryas integrifolia"]


def read(text, **options):
    """Rows end in a slash, and @1 to @4 stand for the species."""
    for k, name in enumerate(NAMES):
        text = text.replace(f"@{k + 1}", name)
    return read_abundances(io.StringIO(text.replace(" / ", "\n") + "\n"), **options)


CLEAR = {
    "a line of numbers": "12, 5, 3, 1",
    "a pasted list": "[12, 5, / 3, 1]",
    "a pasted R vector": "c(12,5,3,1)",
    "a spaced line": "12 5 3 1",
    "wrapped numbers": "12 5 3 / 1",
    "a column": "12 / 5 / 0 / 3 / 1",
    "a headed column": "Moths of 1943 / count / 12 / 5 / 3 / 1",
    "a column with trailing commas": "count, / 12, / 5, / 3, / 1,",
    "no header": "@1,12 / @2,5 / @3,3 / @4,1",
    "counts first": "N,Taxon / 12,a / 5,b / 3,c / 1,d",
    "unknown words": "Vogel;Paare / a;12 / b;5 / c;3 / d;1",
    "spaces": "species count / @1 12 / @2 5 / @3 3 / @4 1",
    "aligned": "  name   n /   a     12 /   b      5 /   c      3 /   d      1",
    "spaces in names": "species,count / sp 1,12 / sp 2,5 / sp 3,3 / sp 4,1",
    "quotes": 'species,count / "a, b",12 / "c ""d""",5 / "e\nf","3" / #4,1',
    "numeric ids": "species,count / 101,12 / 205,5 / 317,3 / 400,1",
    "some numeric ids": "label2,count / a,12 / 205,5 / b,3 / c,1",
    "ids": "ID,abundance / 7,12 / 9,5 / 11,3 / 40,1",
    "ranks": "rank,species,abundance / 1,a,12 / 2,b,5 / 3,c,3 / 4,d,1",
    "a year heading": "species,2005 / a,12 / b,5 / c,3 / d,1",
    "a year column": "species,year,count / a,2005,12 / b,2005,5 / c,2006,3 / d,2006,1",
    "a lone total": "species,Total / a,12 / b,5 / c,3 / d,1",
    "a count per volume": (
        "Station,Organism_Identification,Bottom_Depth,Abundance_[#/m3],Biomass_[mg/m3] / "
        "A,Pisces,15,10,0.5 / A,Isopoda,15,5,0.1 / B,Pisces,9,2,0.1 / B,Rotifera,9,3,2 / "
        "B,Cumacea,9,1,0.3"
    ),
    "numbered samples after a taxonomy": (
        "Hash,Family,Genus,Species,Similarity,BlastHits,11,12 / 4409,F,G,@1,100,1,10,2 / "
        "17,F,H,@2,98,2,5,0 / 803,F,I,@3,99,1,0,3 / 55,F,J,@4,100,6,1,0"
    ),
    "totals of groups": (
        "species,N_1,N_2,N_total,S_1,S_2,S_total / a,5,5,10,2,0,2 / b,0,5,5,0,0,0 / "
        "c,0,0,0,1,2,3 / d,1,0,1,0,0,0"
    ),
    "a total beside the table": "species,count,,, / a,12,,Total,21 / b,5,,, / c,3,,, / d,1,,,",
    "a number beside a matrix": "species,S1,S2,, / a,10,2,, / b,5,0,,21 / c,0,3,, / d,1,0,,",
    "remarks beside a list": "count,, / 12,,sic / 5,, / 3,, / 1,, / ,,by AB",
    "a total row": "species,count / a,12 / b,5 / c,3 / d,1 / TOTAL:,21",
    "a total on top": "species,count / Total individuals,21 / a,12 / b,5 / c,3 / d,1",
    "a total under ids": "otu,reads / 1,12 / 2,5 / 3,3 / 4,1 / Grand Total,21",
    "a nameless total": "species,count / a,12 / b,5 / c,3 / d,1 / ,21",
    "subtotals": "species,n / a,12 / b,5 / Subtotal,17 / c,3 / d,1 / Sum,21 / Mean,5.25",
    "a footnote": "species,count / a,12 / b,5 / c,3 / d,1 /  / Source: a survey",
    "a title with a comma": "Moths, Rothamsted / species,count / a,12 / b,5 / c,3 / d,1",
    "a preamble": "Site,Wood / Year,2005 /  / species,count / a,12 / b,5 / c,3 / d,1",
    "units": "species,mass / ,(g) / a,12 / b,5 / c,3 / d,1",
    "two headers": "species,count / a,12 / b,5 / species,count / c,3 / d,1",
    "a margin": ",, / ,species,count / ,a,12 / ,b,5 / ,c,3 / ,d,1",
    "a stated separator": "sep=; / species;count / a;12 / b;5 / c;3 / d;1",
    "repeats": "species,count / a,10 / b,5 / c,3 / a,2 / d,1",
    "genus and epithet": "Genus,Species,n / Abies,alba,12 / Salix,alba,5 / Poa,nana,3 / Poa,b,1",
    "a family column": "family,species,count / F,a,12 / F,b,5 / G,c,3 / G,d,1",
    "R vector": '"","x" / "a",12 / "b",5 / "c",3 / "d",1',
    "R unnamed vector": '"","x" / "1",12 / "2",5 / "3",3 / "4",1',
    "R short header": '"x" / "a" 12 / "b" 5 / "c" 3 / "d" 1',
    "R table": '"","Var1","Freq" / "1","a",12 / "2","b",5 / "3","c",3 / "4","d",1',
    "R short frame": "species\tcount / 1\ta\t12 / 2\tb\t5 / 3\tc\t3 / 4\td\t1",
    "pandas series": ",0 / a,12 / b,5 / c,3 / d,1",
    "pandas series, numbered": ",0 / 0,12 / 1,5 / 2,3 / 3,1",
    "pandas column, numbered": ",count / 0,12 / 1,5 / 2,3 / 3,1",
    "a German total": "Art;Anzahl / a;12 / b;5 / c;3 / d;1 / Insgesamt;21",
    **{
        f"a column {name}": f"species,{name},S1,S2 / a,96,10,2 / b,71,5,0 / c,80,0,3 / d,44,0,1"
        for name in ("taxid", "AphiaID", "NCBI_tax_id")
    },
    "humidity": "site,humidity,a,b,c,d / A,55,10,5,0,0 / B,70,2,0,3,1",
    "lettered plots": "species,Plot W,Plot X,Plot Y / a,9,2,1 / b,5,0,0 / c,0,3,0 / d,0,0,1",
    "bracketed sites": "species,Site (up),Site (down),Lake / a,9,2,1 / b,5,0,0 / c,0,3,0 / d,0,0,1",
    "BIOM with worded samples": "#OTU ID\tday\tblock\tTotal.RNA / 7\t9\t2\t1 / 8\t5\t0\t0 / "
    "9\t0\t3\t0 / 10\t0\t0\t1",
    "pandas frame": ",species,count / 0,a,12 / 1,b,5 / 2,c,3 / 3,d,1",
    "long": "site,species,count / A,a,10 / A,b,5 / B,a,2 / B,c,3 / B,d,1",
    "long, all numbers": "plot,species,n / 1,7,10 / 1,8,5 / 2,7,2 / 2,9,3 / 2,4,1",
    "long, with places": "Plot ID,Lat,Long,Elevation (m),Year,Scientific name,Count / "
    "1,9.1,-79.8,120,1982,@1,10 / 1,9.1,-79.8,120,1982,@2,5 / 2,9.2,-79.9,80,1985,abies ALBA,2 / "
    "2,9.2,-79.9,80,1985,@3,3 / 2,9.2,-79.9,80,1985,@4,1",
    "long, from R": '"",site,sp,n / 1,A,a,10 / 2,A,b,5 / 3,B,a,2 / 4,B,c,3 / 5,B,d,1',
    "long, with a mass": "site,species,count,biomass / A,a,10,3 / A,b,5,1 / B,a,2,1 / B,c,3,9 / "
    "B,d,1,2",
    "long, with a name and an id": "plot,sp_code,species,n / 1,7,@1,10 / 1,8,@2,5 / 2,70,@1,2 / "
    "2,9,@3,3 / 2,4,@4,1",
    "long, with a total of parts": "site,species,males,females,total / A,a,6,4,10 / A,b,5,0,5 / "
    "B,a,1,1,2 / B,c,1,2,3 / B,d,0,1,1",
    "long, in South Dakota": "state,species,count / ND,a,10 / SD,b,5 / NE,a,2 / SD,c,3 / SD,d,1",
    "long, with the stops of a route": "Route,AOU,Stop1,Stop2,Stop3,Stop4,Stop5 / 1,60,9,1,0,0,0 / "
    "1,70,0,0,5,0,0 / 2,60,0,0,0,2,0 / 2,80,0,1,1,0,1 / 2,90,0,0,0,0,1",
    "numbered hauls": "Haul,Species,Catch / 0,a,10 / 0,b,5 / 0,c,0 / 1,a,2 / 1,c,3 / 1,d,1",
    "bounds": "species,Lower CI,Abundance estimate,Upper CI / a,0,12,20 / b,0,5,9 / c,1,3,4 / "
    "d,0,1,2",
    "stems": "tag,sp,dbh / "
    + " / ".join(f"{k},{s},{k + 10}" for k, s in enumerate("a" * 12 + "bbbbbcccd")),
    "stems with more to them": "tag,sp,dbh,pom,mass / "
    + " / ".join(f"{k},{s},{k + 10},1.3,{k}" for k, s in enumerate("a" * 12 + "bbbbbcccd")),
    "counts under a sign": "site,species,# / A,a,4 / A,a,8 / A,b,5 / B,c,1 / B,c,2 / B,d,1",
    "letters that are no ranks": "species,crown level,n / a,S,12 / b,C,5 / c,D,3 / d,S,1",
    "lineages beside metadata": "index,k__B;a,k__B;b,k__B;c,k__B;d,k__B;e,dose / x,10,5,0,0,0,0 / "
    "y,2,0,3,1,0,40",
    "counts and their shares": "species,count,percent / a,12,57.1 / b,5,23.8 / c,3,14.3 / d,1,4.8",
    "mothur's counts": "Representative_Sequence,total,gut,skin / a,12,10,2 / b,5,4,1 / c,3,1,2 / "
    "d,1,0,1",
    "a list of names": "species / " + " / ".join("a" * 12 + "bbbbbcccd"),
    "frequencies": "abundance,number of species / 12,1 / 5,1 / 4,0 / 3,1 / 1,1",
    "a species MAX": "species,count / ABA,12 / MAX,5 / CAN,3 / SUM,1",
    "a mean among codes": "species,count / ABAL,12 / BENA,5 / CANI,3 / DRIN,1 / MEAN,5.25",
    "a species ALT in a row": "species,S1,S2 / ABA,10,2 / ALT,5,0 / CAN,0,3 / DRI,0,1",
    "a species SP": "site,AB,SP,CD,NO / A,10,5,0,0 / B,2,0,3,1",
    "a site Slope": "species,Lake,Slope,Forest / a,9,2,1 / b,5,0,0 / c,0,3,0 / d,0,0,1",
    "Glycine max": "site,@1,Glycine max,@3,@4 / A,10,5,0,0 / B,2,0,3,1",
    "a real ALT among codes": "site,ALT,ABA,BEN,CAN,DRI / A,350,10,5,0,0 / B,720,2,0,3,1",
    "richness beside a matrix": "site,richness,a,b,c,d,abundance / A,2,10,5,0,0,15 / B,3,2,0,3,1,6",
    "prose in a comment": "#Counted in May, by the pond. / a,12 / b,5 / c,3 / d,1",
    "a column of ranks": "name,rank,reads / B,genus,25 / a,species,12 / b,species,5 / "
    "c,species,3 / d,species,1 / E,domain,30 / a x,strain,4",
    "clades across": "id,k__B,k__B|s__a,k__B|s__b,k__B|s__c,k__B|s__d / "
    "x,15,10,5,0,0 / y,6,2,0,3,1",
    "sequences down": "seq,north,south / "
    + " / ".join(f"{'ACGT' * 6}{s}" for s in ("A,10,2", "C,5,0", "G,0,3", "T,0,1")),
    "sites in rows": "site,a,b,c,d / A,10,5,0,0 / B,2,0,3,1",
    "years in rows": "year,a,b,c,d / 2001,10,5,0,0 / 2002,2,0,3,1",
    "numeric species across": "plot,101,102,103,104 / 1,10,5,0,0 / 2,2,0,3,1",
    "coordinates": "plot,x,y,UTM.EW,pH,@1,@2,@3,@4 / 1,5,5,625754,4.5,10,5,0,0 / "
    "2,5,15,625854,5.5,2,0,3,1",
    "margins": "plot,a,b,c,d,Total / 1,10,5,0,0,15 / 2,2,0,3,1,6 / Total,12,5,3,1,21",
    "R matrix": '"",@1,@2,@3,@4 / "1",10,5,0,0 / "2",2,0,3,1',
    "R short matrix": "@1\t@2\t@3\t@4 / 1\t10\t5\t0\t0 / 2\t2\t0\t3\t1",
    "no site column": "sp1,sp2,sp3,sp4 / 10,5,0,0 / 2,0,3,1",
    "one wide row": "a,b,c,d / 12,5,3,1",
    "foreign plot numbers": "Fläche,@1,@2,@3,@4 / 1,10,0,0,0 / 2,2,0,3,1 / 3,0,5,0,0",
    "mothur": "label\tGroup\tnumOtus\tOtu1\tOtu2\tOtu3\tOtu4 / 0.03\tF3\t4\t10\t5\t0\t0 / "
    "0.03\tF4\t4\t2\t0\t3\t1",
    "species in rows": "species,north,south / a,10,2 / b,5,0 / c,0,3 / d,0,1",
    "numeric plots across": "Species,1,2 / a,10,2 / b,5,0 / c,0,3 / d,0,1",
    "years across": ",2001,2002 / @1,10,2 / @2,5,0 / @3,0,3 / @4,0,1",
    "counts by year": "species,count_2001,count_2002 / a,10,2 / b,4,1 / c,1,2 / d,0,1",
    "blanks for absence": "species,S1,S2 / a,10,2 / b,5, / c,,3 / d,,1",
    "a row of depths": "species,S1,S2 / Depth (m),10,20 / a,10,2 / b,5,0 / c,0,3 / d,0,1",
    "a row of plots": "species,S1,S2 / Plot,11,12 / a,10,2 / b,5,0 / c,0,3 / d,0,1",
    "named habitats": ",Forest edge,Open water / @1,10,2 / @2,5,0 / @3,0,3 / @4,0,1",
    "phyloseq": '"",S1,S2,Kingdom,Phylum,Genus,Species / 44,10,2,B,F,G,NA / 17,5,0,B,F,G,NA / '
    "93,0,3,B,F,G,coli / 5,0,1,B,F,H,coli",
    **{
        f"BIOM with {last}": f"# Constructed from biom file / #OTU ID\t1\t2\t{last} / "
        "7\t10.0\t2.0\tk__B; p__F / 8\t5.0\t0.0\tk__B; p__F / 9\t0.0\t3.0\tk__B; p__G / "
        "10\t0.0\t1.0\tNone"
        for last in ("taxonomy", "Taxonomy", "Consensus Lineage")
    },
}


@pytest.mark.parametrize("text", CLEAR.values(), ids=CLEAR)
def test_clear_table(text):
    assert read(text).tolist() == COUNTS


LONG = "Bacteria" * 8
# The table, what the refusal must offer, and the options that then read it.
UNCLEAR = {
    "bounds of things": (
        "name,95% Lower CI,Abundance estimate,95% Upper CI / a,0,12,20 / b,0,5,9 / c,1,3,4 / "
        "d,0,1,2",
        "column='Abundance estimate'",
        {"column": "abundance ESTIMATE"},
    ),
    "traits": (
        "species,seen,wingspan / a,12,30 / b,5,41 / c,3,22 / d,1,35",
        "column='seen'.*column='wingspan'",
        {"column": 2},
    ),
    "totals that are no sums": (
        "site,a_total,a_kept,b_total,b_kept,c_total,c_kept,d_total,d_kept / "
        "A,10,2,5,1,0,0,0,0 / B,2,2,0,0,3,1,1,1",
        "not the sums.*'a_kept'",
        {"ignore": ["a_kept", "b_kept", "c_kept", "d_kept"]},
    ),
    "ids before the species": (
        "key,species,S1,S2,S3 / 4409,a,10,2,0 / 17,b,5,0,0 / 803,c,0,0,3 / 55,d,0,1,0",
        "stand apart.*ignore='key'",
        {"ignore": "key"},
    ),
    "long names of nested ranks": (
        f"name,n / {LONG}1,17 / {LONG}1|a,12 / {LONG}1|b,5 / {LONG}2,4 / {LONG}2|c,3 / {LONG}2|d,1",
        f"'{LONG}1', '{LONG}2'",
        {"ignore": [f"{LONG}1", f"{LONG}2"]},
    ),
    "a total and a mass": (
        "species,total,biomass / a,12,30 / b,5,41 / c,3,22 / d,1,35",
        "'total', 'biomass'",
        {"column": "total"},
    ),
    "two bare columns": ("7,12 / 9,5 / 11,3 / 40,1", "column=1.*column=2", {"column": 2}),
    "no hint of orientation": (
        ",Achimill,Agrostol,Airaprae,Alopgeni / 1,10,5,0,0 / 2,2,0,3,1",
        "layout='species-rows'.*layout='species-columns'",
        {"layout": "species-columns"},
    ),
    "a misleading corner": (
        "species,sp1,sp2,sp3,sp4 / plot1,10,5,0,0 / plot2,2,0,3,1",
        "layout=",
        {"layout": "species-columns"},
    ),
    "years under an unknown corner": (
        "Vogel,2001,2002 / @1,10,2 / @2,5,0 / @3,0,3 / @4,0,1",
        "header=True",
        {"header": True},
    ),
    "foreign plot ids": (
        "Fläche,@1,@2,@3,@4 / 101,10,5,0,0 / 207,2,0,3,1",
        "sample_column='Fläche'",
        {"sample_column": "Fläche"},
    ),
    "an unknown covariate": (
        "plot,a,b,c,d,canopy / 1,10,5,0,0,0.75 / 2,2,0,3,1,0.5",
        "'canopy'.*ignore=",
        {"ignore": "canopy"},
    ),
    "an unknown total row": (
        "species,S1,S2,S3,S4 / a,9,1,1,1 / b,5,0,0,0 / c,0,3,0,0 / d,0,0,0,1 / Razem,14,4,1,2",
        "ignore='Razem'",
        {"ignore": ["Razem"]},
    ),
    "an unknown total column": (
        "species,S1,S2,Razem / a,10,2,12 / b,5,0,5 / c,0,3,3 / d,0,1,1",
        "ignore='Razem'",
        {"ignore": ["Razem"]},
    ),
    "an unknown total on top": (
        "species,S1,S2,S3,S4 / All trees,14,4,1,2 / a,9,1,1,1 / b,5,0,0,0 / c,0,3,0,0 / d,0,0,0,1",
        "first row.*ignore='All trees'",
        {"ignore": "All trees"},
    ),
    "samples named like coordinates": (
        "species,X,Y / a,10,2 / b,5,0 / c,0,3 / d,0,1",
        "layout='species-rows'",
        {"layout": "species-rows"},
    ),
    "numbered columns alone": (
        "0,1,2,3 / 10,5,0,0 / 2,0,3,1",
        "header=True",
        {"header": True, "layout": "species-columns"},
    ),
    "nested ranks": (
        "clade,n / k__B,21 / k__B|a,12 / k__B|b,5 / k__B|c,3 / k__B|d,1",
        "one rank.*ignore='k__B'",
        {"ignore": "k__B"},
    ),
    "NA": (
        "species,S1,S2 / a,10,2 / b,5,NA / c,0,3 / d,0,1",
        "row 3, column 'S2': 'NA'.*missing='zero'",
        {"missing": "zero"},
    ),
    "a row cut short": (
        "species,S1,S2 / a,10,2 / b,0,5 / c,0,3 / d,1",
        "row 5.*missing='zero'",
        {"missing": "zero"},
    ),
    "two text columns": (
        "Ort,Vogel,n / A,a,10 / A,b,5 / B,a,2 / B,c,3 / B,d,1",
        "species='Ort'.*species='Vogel'",
        {"species": "Vogel"},
    ),
    "a code that may be a covariate": (
        "site,ALT,BEN,CAN,DRI / A,10,5,0,0 / B,2,0,3,1",
        "'ALT' may hold abundances.*ignore='ALT' .3 species, total 9",
        {"layout": "species-columns"},
    ),
    "a covariate of whole numbers": (
        "plot,shade,s1,s2,s3,s4,s5 / 1,40,9,5,0,0,0 / 2,15,1,0,3,0,0 / 3,70,1,0,0,1,0 / "
        "4,25,1,0,0,0,0 / 5,55,0,0,0,0,0",
        "ignore='shade'",
        {"ignore": "shade"},
    ),
    "a trait of whole numbers": (
        "species,layer,s1,s2,s3,s4,s5 / a,4,9,3,0,0,0 / b,1,0,0,5,0,0 / c,7,1,0,0,2,0 / "
        "d,2,0,0,0,0,1 / e,5,0,0,0,0,0",
        "ignore='layer'",
        {"ignore": "layer"},
    ),
    "a code for no count": (
        "site,species,n / A,a,12 / A,b,5 / B,a,-99 / B,c,3 / B,d,1",
        "row 4.*missing='zero'",
        {"missing": "zero"},
    ),
    "two quantities in one column": (
        "species,variable,value / a,count,12 / a,biomass,7 / b,count,5 / c,count,3 / d,count,1",
        "label='count'.*label='biomass'",
        {"label": "count"},
    ),
    "two doubts at once": (
        "species,seen,wingspan / a,12,30 / b,5,41 / c,3,22 / d,1,35 / e,NA,20",
        "missing='zero' and column='seen'",
        {"column": "seen", "missing": "zero"},
    ),
    "a dated title": ("Moths at light, 1943 / a,12 / b,5 / c,3 / d,1", "skip=1", {"skip": 1}),
    "prose above": (
        "Vögel,Wald / Vogel,Paare / a,12 / b,5 / c,3 / d,1",
        "row 2, column 'Wald': 'Paare'.*skip=1",
        {"skip": 1},
    ),
}


@pytest.mark.parametrize(("text", "offer", "options"), UNCLEAR.values(), ids=UNCLEAR)
def test_unclear_table_is_refused_until_an_option_settles_it(text, offer, options):
    with pytest.raises(ValueError, match=offer) as refusal:
        read(text)
    assert "(4 species, total 21)" in str(refusal.value)
    assert read(text, **options).tolist() == COUNTS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("5 / -2 / 3", "row 2: '-2' is negative"),
        ("5, -2, 3", "row 1, number 2: '-2' is negative"),
        ("species,count / a,5 / b,n.d. / c,3", "row 3, column 'count': 'n.d.'"),
        ("species,count / a,n.d. / b,5 / c,3", "row 2, column 'count': 'n.d.'"),
        ("a,n.d. / b,5 / c,3", "row 1, column 2: 'n.d.'"),
        ("a,<5 / b,5 / c,3", "row 1, column 2: '<5'"),
        ("#DIV/0! / 5 / 3", "row 1: '#DIV/0!'"),
        ("n / 5 / 3 / Total / 8", "row 4: 'Total'"),
        ("inf / 5 / 3", "row 1: 'inf'"),
        ("n / 4 / 1_000 / 3", "row 3: '1_000'"),
        ("species,count / a,many / b,few", "row 2, column 'count': 'many'"),
        ("species,count / a,5 / b,2,349 / c,3", "row 3 has 3 cells"),
        ("species,mass / a,1,2 / b,3,5 / c,4,25", "row 2 has 3 cells"),
        ("#OTU ID\tS1\tS2 / 7\t1\t2\tk__A / 8\t3\t5\tk__B", "row 2 has 4 cells"),
        ("species;mass / a;1.234 / b;5.056 / c;12.500", "row 2.*ambiguous"),
        ("abundance,species / 1,35 / 2,11 / 3,15 / 4,9", "count the species of each abundance"),
        ("species,count / a,5 / ,7 / c,3", "row 3 .* names no species"),
        ("species,count / ,5 / ,7 / ,3 / a,1", "row 2 .* names no species"),
        ('species,count / "a,5 / b,7 / c",3 / d,1', "row 2 has an open quote"),
        ('site,species,n / A,a,9 / ",b,7 / ",c,3 / B,a,1', "row 3 has an open quote"),
        ('site,species,n / A,a,9 / B,",7 / C,",3 / B,b,1', "row 3 has an open quote"),
        ('site,species,n,note / A,a,9,wet / A,b,7," / A,c,3," / B,a,1,', "row 3 has an open quote"),
        ('site,species,n / A,a,9 / "A,b,7 / A,c,3 / B,a,1', "row 3 has an open quote"),
        (
            "species,count / a,c. 200 / b,3 / c,2",
            "^row 2, column 'count': 'c. 200' is not a number$",
        ),
        ("site,count / A,5 / B,7", "no column names the species"),
        ("n,number of species / 1,2.5 / 2,1", "not a whole number of species"),
        ("species,height / a,12 / b,30 / c,7", "may describe individuals"),
        ("species,count", "no rows"),
        ("species,count / a,0", "no species is present"),
        ("", "empty"),
    ],
)
def test_bad_table_is_refused_with_its_row(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("name", "sample"),
    [
        ("long", "b"),
        ("long, all numbers", 2),
        ("sites in rows", "B"),
        ("years in rows", 2002),
        ("R matrix", 2),
        ("no site column", 2),
        ("species in rows", "South"),
        ("numeric plots across", 2),
        ("BIOM with taxonomy", "2"),
    ],
)
def test_one_sample(name, sample):
    pooled = read(CLEAR[name])
    assert read(CLEAR[name], sample=sample).tolist() == [2, 3, 1]
    assert read(CLEAR[name], sample=pooled.samples).tolist() == COUNTS
    with pytest.raises(ValueError, match=f"sample='none' is unknown: choose '{pooled.samples[0]}'"):
        read(CLEAR[name], sample="none")


def test_ditto_marks_repeat_the_cell_above():
    text = 'site,species,count / A,@1,12 / """",@2,5 / Ditto,@3,3 / B,do.,7 / \u3003,@4,idem'
    assert list(read(text)) == [12, 5, 10, 7]
    x = read(text, sample="A")
    assert list(x) == [12, 5, 3]
    assert str(x).count("to repeat the cell above") == 1


def test_a_comment_of_several_lines_is_no_open_quote():
    text = 'site,species,count,note / A,@1,12,"wet\nwind, rain, cold, 4" / A,@2,5,"\nsun, dry"'
    assert list(read(text)) == [12, 5]


def test_report_says_what_was_taken_and_dropped():
    x = read(
        "Survey / plot,a,b,c,d,e,Total / 1,10,5,0,0,0,15 / 2,2,0,3,1,0,6 / Total,12,5,3,1,0,21"
    )
    assert x.species == ("a", "b", "c", "d")
    assert (x.report.layout, x.report.zeros, x.samples) == ("species-columns", 1, ("1", "2"))
    assert x.report.dropped == {
        "row 1 ('Survey')": "above the table",
        "row 5 ('Total')": "a total",
        "column 'Total'": "a total",
    }
    assert "more than once: 'a'" in str(read(CLEAR["repeats"]))


def test_a_bare_list_with_a_comma_in_every_number():
    text = "1,234 / 5,678 / 12,345"
    with pytest.raises(ValueError, match=r"decimal=','.*decimal='\.'"):
        read(text)
    assert read(text, decimal=".").tolist() == [1234, 5678, 12345]
    assert read(text, decimal=",").tolist() == [1.234, 5.678, 12.345]


def test_a_catch_all_is_a_warning_only_if_it_holds_something():
    assert "'other'" in read("species,n / a,4 / b,1 / other,2").report.warnings[0]
    assert read("species,n / a,4 / b,1 / other,0").report.warnings == ()


def test_a_small_sum_by_chance_is_kept_and_noted():
    x = read("species,count / a,1 / b,2 / c,3 / d,6")
    assert x.tolist() == [1, 2, 3, 6]
    assert "sum of the others" in x.report.notes[0]


@pytest.mark.parametrize(
    "options",
    [
        {"column": "mass"},
        {"ignore": "nobody"},
        {"layout": "wide"},
        {"decimal": ";"},
        {"delimiter": "::"},
        {"skip": -1},
        {"header": 0},
        {"missing": "drop"},
        {"sheet": "A"},
        {"sample": "A"},
        {"rank": "tribe"},
        {"rank": "family"},
        {"label": "0.03"},
    ],
)
def test_bad_option_is_named(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))}="):
        read(CLEAR["ids"], **options)


@pytest.mark.parametrize("name", UNCLEAR)
def test_each_offer_gives_what_it_shows(name):
    text = UNCLEAR[name][0]
    with pytest.raises(ValueError, match=": pass ") as refusal:
        read(text)
    for offer in str(refusal.value).partition(": pass ")[2].split("; or "):
        pairs = re.findall(r"(\w+)=('[^']*'|\w+)", offer)
        options = {option: ast.literal_eval(value) for option, value in pairs}
        if names := re.search(r"ignore= for each of ('[^']*'(?:, '[^']*')*)", offer):
            options["ignore"] = ast.literal_eval(names[1])
        x = read(text, **options)
        assert f"({len(x)} species, total {x.sum():.12g})" in offer


@pytest.mark.parametrize("transposed", [False, True])
def test_the_totals_tell_which_way_a_matrix_of_codes_lies(transposed):
    rng = np.random.default_rng(1)
    codes = ["".join(rng.choice(list("bcdfg"), 8)) for _ in range(25)]
    table = pd.DataFrame(rng.poisson(rng.lognormal(0, 1.5, 25), (12, 25)), range(1, 13), codes)
    x = read((table.T if transposed else table).to_csv())
    assert dict(zip(x.species, x, strict=True)) == {k: n for k, n in table.sum().items() if n}


def test_species_before_sites_without_a_header_are_not_taken_for_sites():
    rows = [f"{500 + k},plot{j},{2**k + j}" for k in range(8) for j in range(5)]
    with pytest.raises(ValueError, match=r"column=3 and species=1 \(8 species, total 1355\)"):
        read(" / ".join(rows).replace("plot", "p"))


@pytest.mark.parametrize(
    ("text", "rank", "expected"),
    [
        (CLEAR["BIOM with taxonomy"], "phylum", {"F": 17, "G": 3}),
        (CLEAR["phyloseq"], "genus", {"G": 20, "H": 1}),
        (CLEAR["phyloseq"], "species", {"G coli": 3, "H coli": 1}),
        ("species,n / Abies alba,4 / Poa sp.,2", "species", {"Abies alba": 4, "Poa sp.": 2}),
        (CLEAR["a column of ranks"], "genus", {"B": 25}),
        ("species,n / Abies alba,4 / Poa annua,2 / Abies nana,1", "genus", {"Abies": 5, "Poa": 2}),
    ],
)
def test_a_taxonomy_pools_rows_to_a_rank(text, rank, expected):
    x = read(text, rank=rank)
    assert dict(zip(x.species, x, strict=True)) == expected


def test_one_summary_beside_a_matrix_is_no_sample(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("species,A,B,C,Shannon\noak,3,4,5,1.2\nash,1,2,8,\nelm,7,0,1,\nyew,2,2,2,\n")
    assert sorted(read_abundances(path)) == [6, 8, 11, 12]
