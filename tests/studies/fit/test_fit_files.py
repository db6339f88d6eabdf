import openpyxl
import pytest

import pepaqn
from pepaqn.studies.fit.study import fit

# With one job, the estimate of `rate` is the ratio of the two columns.
MODEL = "rate = 1; jobs = 1; station cpu; Café = (t, 1).Q(1,0); Q(i, j) = (cpu, rate).Café; Café[jobs]"
PLAIN = 'Café,"Q(1,0)"\n0.75,0.25\n'

FILES = {
    "plain": PLAIN.encode(),
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16 with tabs": "Café\tQ(1,0)\r\n0.75\t0.25\r\n".encode("utf-16"),
    "code page": PLAIN.encode("cp1252"),
    "decomposed accent": PLAIN.replace("é", "e\u0301").encode(),
    "semicolons and decimal commas": "sep=;\nCafé;Q(1,0)\n0,750;0,250\n".encode(),
    "quoted decimal commas": 'Café,"Q(1,0)"\n"0,75","0,25"\n'.encode(),
    "unquoted indices": "Café,Q(1, 0)\r0.75,2.5E-01\r".encode(),
    "title and empty rows": f"Café, measured on Monday\n\n,\n{PLAIN}\n,\n".encode(),
    "spaces and case": " CAFÉ ; #q( 1,0 ) \n 0.75\xa0;  .25\n".encode(),
    "aligned with spaces": "Café   Q(1,0)\n0.75   0.25\n".encode(),
    "timestamps": ("time,Café,Q(1,0),\n" + "12:00,1,0,\n" * 3 + "12:01,0,1,\nend of log\n").encode(),
    "units": "Café;Q(1,0)\njobs;[jobs]\n0.75;0.25\n".encode(),
    "labelled totals": "run;Café;Q(1,0)\n1;0.7;0.3\n2;0.8;0.2\nTotal:;1.5;0.5\nAverage;0.7;0.3\n".encode(),
    "bare totals": "Café;Q(1,0)\n1;0\n1;0\n0;1\n1;0\n3;1\n".encode(),
    "only a mean": "what;Café;Q(1,0)\nmean;0.75;0.25\n".encode(),
    "two files joined": (PLAIN + "\ufeff" + PLAIN).encode(),
}

FAULTS = {
    "Café,Other\n1,0\n": r"row 1: there is no column for Q\(1,0\)\n  the headings are 'Café' and 'Other'",
    "title\nCafé;Q(1,0)\n1;0\n1;lots\n": r"row 4, column Q\(1,0\): 'lots' is not a number",
    "Café;Q(1,0)\n\n1;\n": r"row 3, column Q\(1,0\): the value is missing",
    "Café;Q(1,0)\n2;-1\n": r"row 2, column Q\(1,0\): -1 is not a possible number",
    "Café;Q(1,0)\n1;0\n1;1\n": r"row 3: the columns Café and Q\(1,0\) add up to 2 jobs, but the class Café has 1",
    "Café;Q(1,0)\n0.75;0.21\n": "add up to 0.96 jobs",
    "Café;Q(1,0)\n0.75;0,25\n": "decimal mark",
    "Café,Q(1,0)\n0,75,0,25\n": "row 2 has 4 cells",
    "Café;café;Q(1,0)\n1;1;0\n": "columns 1 and 2 are both named Café",
    "Café;Q(1,0)\n": "no rows",
    "": "is empty",
    "PK\3\4\0" + "x" * 99: "not an xlsx workbook",
    "\x89PNG\0" + "x" * 99: "not a text file",
}


def fitted(tmp_path, content, **values):
    (tmp_path / "data.csv").write_bytes(content)
    return fit(pepaqn.parse(MODEL).with_parameters(values), tmp_path / "data.csv", ["rate"]).parameters["rate"]


@pytest.mark.parametrize("name", FILES)
def test_files_as_spreadsheets_save_them(name, tmp_path):
    assert fitted(tmp_path, FILES[name]) == pytest.approx(3)


@pytest.mark.parametrize("row", ["2;1,248", "2;1.248", "2;1 248", "2,0;1.248,0"])
def test_the_totals_tell_thousands_from_decimals(row, tmp_path):
    assert fitted(tmp_path, f"Café;Q(1,0)\n{row}\n".encode(), jobs=1250) == pytest.approx(2)


@pytest.mark.parametrize("text", FAULTS)
def test_faults_name_the_row_and_column(text, tmp_path):
    with pytest.raises(pepaqn.DataError, match=FAULTS[text]):
        fitted(tmp_path, text.encode())


def test_rows_with_missing_values_are_left_out_with_a_warning(tmp_path):
    (tmp_path / "data.csv").write_text("Café;Q(1,0)\nNA;NA\n1;0\n1;\n1;0\n0;1\n1;0\n", encoding="utf-8")
    result = fit(pepaqn.parse(MODEL), tmp_path / "data.csv", ["rate"])
    assert result.parameters["rate"] == pytest.approx(3) and result.observations == 4
    assert [(w.code, w.message) for w in result.warnings] == [
        ("missing-value", "2 rows left out for a missing value: 2 and 4")
    ]


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the run"])
    sheet = book.create_sheet("Counts")
    for row in ([], [None, "Café", "Q(1,0)"], [None, 1.875, 0.125, None, "checked"], ["Total", "=SUM(B3)", "=SUM(C3)"]):
        sheet.append(row)
    book.save(tmp_path / "data.xlsx")
    model = pepaqn.parse(MODEL).with_parameters(jobs=2)
    expected = fit(model, {"Café": [1.875], "Q(1,0)": [0.125]}, ["rate"]).parameters
    assert fit(model, tmp_path / "data.xlsx", ["rate"]).parameters == expected


def test_a_missing_file_and_ragged_columns(tmp_path):
    with pytest.raises(pepaqn.DataError, match="cannot read"):
        fit(pepaqn.parse(MODEL), tmp_path / "none.csv", ["rate"])
    with pytest.raises(pepaqn.DataError, match="differ in length"):
        fit(pepaqn.parse(MODEL), {"Café": [1, 0], "Q(1,0)": [0]}, ["rate"])
