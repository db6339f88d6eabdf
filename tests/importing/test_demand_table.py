import zipfile

import openpyxl
import pytest

import pepaqn
from pepaqn.cli import run

PLAIN = "station,Web,Batch,servers\ncpu,0.02,1.5,4\ndisk,0.01,,\npopulation,1200,2,\nthink time,50,0,\n"
VALUES = {
    "jobs_Web": 1200,
    "jobs_Batch": 2,
    "demand_Web_think": 50,
    "demand_Web_cpu": 0.02,
    "demand_Web_disk": 0.01,
    "demand_Batch_cpu": 1.5,
    "servers_cpu": 4,
}
SAME = {
    "plain": PLAIN,
    "semicolons": "sep=;\n" + PLAIN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "thousands": PLAIN.replace("1200", '"1,200"'),
    "title and totals": f"Shop\nMeasured by,Ann\n\n{PLAIN}Total,50.03,1.5,\n\nSource: the logs\n",
    "labels on the right": "".join(",".join(line.split(",")[::-1]) + "\n" for line in PLAIN.splitlines()),
    "a column of units": "station,unit,Web,Batch,servers\ncpu,ms,20,1500,4\ndisk,s,.01\njobs,,1200,2\nthink,s,50\n",
    "margin": "".join(f",{line}\n" for line in PLAIN.splitlines()),
    "index": "".join(f"{n or ''},{line}\n" for n, line in enumerate(PLAIN.splitlines())),
    "other words": "\tWeb\tBatch\tCores\tNotes\nUsers\t1200\t2\nZ\t50\ncpu\t.02\t1.5\t4\tnew\ndisk\t1E-2\t-\t1\n",
    "transposed": "class,cpu,disk,population,think_time\nWeb,0.02,0.01,1200,50\nBatch,1.5,0,2,0\nservers,4,1,,\n",
    "units in headings": "station,Web (ms),Batch [s],servers\ncpu,20,1.5,4\ndisk,10\nN,1200,2\nthink time (s),50\n",
    "a row of units": "station,Web,Batch,servers\n,ms,s,\ncpu,20,1.5,4\ndisk,10\npopulation,1200,2\nthink,50 s\n",
    "a unit in the title": "Demands in ms\n,Web,Batch,servers\ncpu,20,1500,4\ndisk,10\njobs,1200,2\nthink_time_s,50\n",
    "a delay": "name,Web,Batch,type,servers\nthink,50,,delay\ncpu,0.02,1.5,PS,4\ndisk,0.01\npopulation,1200,2\n",
}
FAULTS = {
    PLAIN.replace("0.01", "fast"): r"row 3, column 2 \('disk', 'Web'\): 'fast' is not a number",
    PLAIN.replace("0.01", "NA"): "'NA' is not a number",
    PLAIN.replace("0.01", "-1"): "-1 is negative",
    PLAIN.replace("0.02,1.5", "0,02,1,5"): "no heading",
    PLAIN.replace("1200", "1.5"): "1.5 is not a whole number",
    PLAIN.replace(",4", ",0"): "0 is not a whole number of at least 1",
    PLAIN.replace("1200,2", "1200,"): "'Batch'.*no population or arrival rate",
    PLAIN.replace("disk", ""): "no station's name",
    PLAIN.replace("disk", "cpu"): "2 stations are named 'cpu'",
    PLAIN.replace("disk", "Visits"): "does not seem to be a station",
    PLAIN.replace("think time", "think time (weeks)"): "does not seem to be a station",
    PLAIN.replace("think time", "think time (ms)"): "needs its own",
    PLAIN.replace("1.5", "~1.5").replace(",2,", ",~2,").replace(",0,", ",,"): "'~2' is not a number",
    PLAIN.replace("\n", "\n,-,$,\n", 1): "is not a unit of time",
    PLAIN + "arrival rate,2\n": "not both",
    PLAIN.partition("\n")[2]: "no header",
    "station;A\ncpu;0,5\ndisk;0.5\npopulation;3\n": "use one mark throughout",
    "station;A\ncpu;1,250\npopulation;3\n": "decimal mark of 1,250 is in doubt",
    "station,A (ms)\ncpu,20\narrival rate,3\n": r"arrival rate \(/s\)",
    "station,A\ncpu,1\n": "not a table of demands",
    "": "is empty",
}


def values(path):
    model = pepaqn.parse(pepaqn.import_network(path))
    return {name: model.parameter(name) for name in model.parameters}


@pytest.fixture
def csv(tmp_path):
    def written(text):
        (tmp_path / "demands.csv").write_text(text, encoding="utf-8")
        return tmp_path / "demands.csv"

    return written


@pytest.fixture
def xlsx(tmp_path):
    def written(change=lambda sheet: None):
        book = openpyxl.Workbook()
        book.active.append(["Read me"])
        sheet = book.create_sheet("Demands")
        for line in PLAIN.splitlines():
            sheet.append([float(cell) if cell[:1].isdigit() else cell or None for cell in line.split(",")])
        change(sheet)
        book.save(tmp_path / "demands.xlsx")
        return tmp_path / "demands.xlsx"

    return written


@pytest.mark.parametrize("name", SAME)
def test_tables_as_people_write_them(csv, name):
    assert values(csv(SAME[name])) == VALUES


@pytest.mark.parametrize("text", FAULTS, ids=FAULTS.values())
def test_faults(csv, text):
    with pytest.raises(pepaqn.DataError, match=FAULTS[text]):
        values(csv(text))


def test_the_machine_repairman(csv):
    solution = pepaqn.parse(pepaqn.import_network(csv("station,M\nrepair,1\npopulation,2\nthink time,2"))).solve()
    assert solution.measures["throughput_M"].mean == pytest.approx(3 / 5)
    assert solution.queries["response_time_M"] == pytest.approx(4 / 3)


def test_names_that_look_like_labels_or_units(csv):
    names = ["disk_h", "web_us", "API (US)", "Users", "X", "Y", "Z", "N"]
    text = "station,A\n" + "".join(f"{name},1\n" for name in names) + "population,1"
    assert pepaqn.parse(pepaqn.import_network(csv(text))).solve().throughput == pytest.approx(
        dict.fromkeys(names, 1 / 8)
    )


def test_arrival_rates(csv):
    text = pepaqn.import_network(csv("station,A (ms),B (ms)\ncpu,20,5\narrivals per minute,90\npopulation,,3\n"))
    assert "arrivals_A = 1.5;" in text and "open((arrive_A, arrivals_A).A_cpu)" in text and "B_cpu[jobs_B]" in text


def test_a_workbook(xlsx):
    assert values(xlsx()) == VALUES
    assert values(xlsx(lambda sheet: sheet.cell(2, 3, 1.125)))["demand_Batch_cpu"] == 1.125
    assert values(xlsx(lambda sheet: sheet.cell(4, 2, "1,200"))) == VALUES
    with pytest.raises(pepaqn.DataError, match=r"row 2, column 3 .*1,500 is in doubt"):
        values(xlsx(lambda sheet: sheet.cell(2, 3, "1,500")))
    with pytest.raises(pepaqn.DataError, match=r"sheet Demands: row 3, column 3 .*=B3\*2 has no saved value"):
        values(xlsx(lambda sheet: sheet.cell(3, 3, "=B3*2")))


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda data: b'<!DOCTYPE w [<!ENTITY a "aaaa">]>' + data[data.index(b"<worksheet") :], "XML entities"),
        (lambda data: data + b" " * 2_000_000, "unpacks to"),
        (lambda data: data.replace(b'<row r="5"', b'<row r="999999999"'), "too many cells"),
        (lambda data: data[:-40], "damaged"),
    ],
    ids=["entities", "large", "sparse", "cut"],
)
def test_bad_workbooks(xlsx, tmp_path, change, fault):
    with zipfile.ZipFile(xlsx()) as good, zipfile.ZipFile(tmp_path / "bad.xlsx", "w", zipfile.ZIP_DEFLATED) as bad:
        for name in good.namelist():
            bad.writestr(name, change(good.read(name)) if name.endswith("sheet2.xml") else good.read(name))
    with pytest.raises((pepaqn.DataError, pepaqn.LimitError), match=fault):
        pepaqn.import_network(tmp_path / "bad.xlsx", limits=pepaqn.Limits(file_size=10**6))


def test_the_command_never_replaces_its_input(csv, tmp_path):
    path = str(csv(PLAIN))
    assert run(["import", path, "--output", path]) == 2
    assert run(["import", path, "--output", str(tmp_path / "m.pepa")]) == 0
    assert pepaqn.load(tmp_path / "m.pepa").parameter("jobs_Web") == 1200


@pytest.mark.parametrize(
    ("text", "what"),
    [
        (PLAIN, "is a table: .*pepaqn import"),
        ('<?xml version="1.0"?>\n<model/>', "is a JMVA model: `pepaqn import"),
        ("// a coin\nctmc\nmodule m\n  x : bool;\nendmodule\n", "is a PRISM model"),
        (None, "is an xlsx workbook: .*pepaqn import"),
    ],
)
def test_solve_says_what_a_file_is(csv, xlsx, text, what):
    with pytest.raises(pepaqn.ModelError, match=what) as caught:
        pepaqn.load(xlsx() if text is None else csv(text))
    assert "\n" not in str(caught.value)


def test_a_model_may_quote_another_format(csv):
    assert pepaqn.load(csv("/*\nmodule m\nendmodule\n*/ P = (a, 1).P; P")).solve().throughput == {"a": 1}
