"""Wide tables, with one row for each event, as pandas and spreadsheets save them."""

import gzip
import re
from pathlib import Path

import awkward as ak
import pytest

import cpt_tf
from collisions import summary
from cpt_tf import InputError

TABLE = """\
event,jet1_pt,jet1_eta,jet1_phi,jet1_btag,jet2_pt,jet2_eta,jet2_phi,jet2_btag,\
lep_pt,lep_eta,lep_phi,lep_type,met,met_phi
9007199254740993,1200.25,0.5,0.1,1,80,-1.5,-2.0,0,45,1.0,2.0,13,55,0.7
2,120,0.5,0.1,1,,,,,45,1.0,2.0,11,55,0.7
"""
EXPECTED = [
    [("bjet", 1200), ("jet", 80), ("muon", 45), ("met", 55)],
    [("bjet", 120), ("electron", 45), ("met", 55)],
]
GERMAN = TABLE.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "data",
    {
        "plain": TABLE.encode(),
        "pandas": re.sub(r"(?m)^(?=\d)", "0,", "," + TABLE).replace(",1,", ",True,").encode(),
        "Excel": TABLE.replace("\n", "\r\n").replace(",,,,", ",#N/A" * 3 + ",").encode("utf-8-sig"),
        "German Excel": ("sep=;\n" + GERMAN.replace("1200,25", "1.200,25")).encode("cp1252"),
        "Unicode text": TABLE.replace(",", "\t").replace("-", "−").encode("utf-16"),
        "thousands": TABLE.replace("1200.25", '"1,200.25"').encode(),
        "titled": f"Selected events, 2024\n\n# GeV\n{TABLE},,,\n".encode(),
        "words": TABLE.replace("_", " ").replace("met phi", "MET Phi").encode(),
        "packed": gzip.compress(TABLE.encode()),
    }.items(),
    ids=lambda data: data[0],
)
def test_csv(data, guessed):
    Path("t.csv").write_bytes(data[1])
    events = guessed("t.csv")
    assert [summary(events, row) for row in range(len(events))] == EXPECTED
    assert events.event_number.tolist() == [2**53 + 1, 2]


def test_parquet(guessed):
    names, *rows = (line.split(",") for line in TABLE.splitlines())
    cells = [[float(cell) if cell else None for cell in row] for row in rows]
    ak.to_parquet([dict(zip(names, row, strict=True)) for row in cells], "t.parquet")
    events = guessed("t.parquet")
    assert [summary(events, row) for row in range(2)] == EXPECTED


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (TABLE[:-12], "line 3: it has 12 cells, and the header 15"),
        (TABLE.replace(",80,", ',"[80, 60]",'), r"line 2: jet2_pt holds '\[80, 60\]'"),
        (GERMAN.replace("-1,5", "-1.5"), "line 2: jet2_eta holds '-1.5'"),
    ],
)
def test_what_cannot_be_read_is_refused(text, complaint, guessed, cli):
    Path("t.csv").write_text(TABLE)
    guessed("t.csv")
    Path("t.csv").write_text(text)
    printed = cli("inspect", "t.csv", "--layout", "guess.yaml", status=1).err
    assert re.search(complaint, printed)


@pytest.mark.parametrize(
    ("text", "complaint"),
    {
        "1,2\n3,4\n": "no header",
        "a;b\n1,234;5\n": "decimals or thousands",
        "a,b,a\n1,2,3\n": "two columns are called 'a'",
    }.items(),
)
def test_what_is_ambiguous_is_refused(text, complaint, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=complaint):
        cpt_tf.read_events(tmp_path / "t.csv")


def test_a_header_in_other_letter_case(tmp_path):
    (tmp_path / "t.csv").write_text(
        "Jet_PT,Jet_Eta,JET PHI,Tag,MET,met_Phi,Weight\n120,0,1,1,55,2,3\n"
    )
    (layout := tmp_path / "l.yaml").write_text(
        "jets: {prefix: jet_, pt: pt, eta: eta, phi: jet phi, btag: {score: tag > 0}}\n"
        "met: {pt: met, phi: met_phi}\nweight: weight"
    )
    events = cpt_tf.read_events(tmp_path / "t.csv", layout=layout)
    assert summary(events) == [("bjet", 120), ("met", 55)]
    assert events.weight.tolist() == [3]
