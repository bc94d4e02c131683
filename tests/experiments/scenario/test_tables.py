"""Tables as people and programs write them give the numbers that their authors meant."""

import datetime
import json
import re
import warnings
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from experiments.scenario.files import Files
from experiments.scenario.schema import resolve
from smpc import InputError

pytestmark = pytest.mark.filterwarnings("error")
NAMES = {"plant.state_names": ["p", "v"]}
PATH = [[1, 5], [2.5, 6], [3, 7], [4, 8]]
LIMITS = [[1.5], [2.5], [3.5], [4.5]]


@pytest.fixture
def read(load, tmp_path):
    """The value that `text` gives to `key`, in a model with the states p and v."""

    def read(key, text, encoding="utf-8", file="t.csv", **options):
        if text is not None:
            (tmp_path / file).write_text(text, encoding)
        document = load(NAMES | {key: {"file": file, **options}})
        table, name = key.split(".")
        return (document[table][0] if table == "constraints" else document[table])[name]

    return read


@pytest.mark.parametrize(
    "text",
    [
        "1,0.5\n0,1",
        "1;0,5\n;\n0;1",
        "\ufeff1;0,5\r\n0;1\r\n;\r\n",
        "1\t0.5\n\n0\t1\n",
        "# from numpy\n1.0e+00 5.0e-01\n0.0e+00 1.0e+00\n",
        'sep=,\nThe matrix A\n"x0","x1"\nm,-\n"1", ".5",\n\u22120,+1,\n',
        ",0,1\n0,1.0,0.5\n1,0.0,1.0\n",
        "state,x0,x1\nx0,1,0.5\nx1,0,1\n",
        ",v,p\nv,1,0\np,0.5,1\n",
        ",v,p\np,0.5,1\nv,1,0\n",
        '"v" "p"\n"v" 1 0\n"p" 0.5 1\n',
    ],
)
def test_a_matrix(read, text):
    assert read("plant.A", text) == [[1, 0.5], [0, 1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,\n0,1", "line 2 has 2 value"),
        (",0.5\n0,1", "line 1 has no value in column 1"),
        ("NaN,NaN\n1,0.5\n0,1", "line 1: 'NaN' is not"),
        ("#DIV/0!,1\n1,0.5\n0,1", "line 1: '#DIV/0!' is not"),
        ("1;1,250\n0;1", "decimals or thousands"),
        ("1;1_0\n0;1", "'1_0' is not"),
        ("v,p\n1,0.5\n0,1", "name both its rows and its columns"),
        ("v,1,0.5\np,0,1", "name both its rows and its columns"),
        ("p,v\n", "holds no numbers"),
        ("0,1\n1.0,0.5\n0.0,1.0", "If 0, 1 is its heading, add header = true"),
    ],
)
def test_a_doubtful_matrix_is_refused(read, text, message):
    with pytest.raises(InputError, match=f"plant.A: .*{message}"):
        read("plant.A", text)


@pytest.mark.parametrize(
    "text",
    [
        "v,p\n5,1\n6,2.5\n7,3\n8,4",
        "note,V (m/s),other, P [m]\na,5,,1\n,6,n/a,2.5\n3 kg,7,1,3\n,8,2,4",
        "time,a,b\n0,1,5\n0.1,2.5,6\n0.2,3,7\n0.3,4,8",
        "a,b,Hour of day\n1,5,22\n2.5,6,23\n3,7,0\n4,8,1",
        ",t_ms,a,b\n0,10,1,5\n1,20,2.5,6\n2,30,3,7\n3,40,4,8",
        "# k v p\n0 5 1\n1 6 2.5\n2 7 3\n3 8 4",
        "step,0,1\n0,1,5\n1,2.5,6\n2,3,7\n3,4,8",
        "time,0,1,2,3\nv,5,6,7,8\np,1,2.5,3,4",
        'Station,12\n\nwhen,"v\n(m/s)",p\n0:00,5,1\n1:00,6,2.5\n2:00,7,3\n3:00,8,4\nTotal,26,10.5',
        "#######\n# Path, 2026\n#######\np,v\n# m,m/s\n1,5\n2.5,6\n# late, from 6\n3,7\n4,8\n#END",
        "t,p,v\n0,1,5\n1,2.5,6\n,,\n2,3,7\n3,4,8\n,,",
        "no;p;v\n#1;1;5\n#2;2,5;6\n3;3;7\n4;4;8",
        "p,v\n1,5\n2.5,6\n3,7\n4,8\n\nSource: our own rig",
        # Numbers above the heading.
        "4711,52.3,4.8\nwhen,a,b\n0:00,1,5\n1:00,2.5,6\n2:00,3,7\n3:00,4,8",
        "4,2\nv,p\n5,1\n6,2.5\n7,3\n8,4",
        "site,lat,lon\n12,45.0,8.0\np,note,v\n1,a,5\n2.5,a,6\n3,a,7\n4,a,8",
        "2026\n1,2018,x\na,b\n1,5\n2.5,6\n3,7\n4,8",
        "t,p,v\n0,1,5\n1,2.5,6\n2,3,7\n3,4,8\n\np: place, in m\n(c) The Lab, 2001-2025",
        # Headings that are not the model's names, and not times either.
        "p,velocity\n1,5\n2.5,6\n3,7\n4,8",
        "T,Q\n1,5\n2.5,6\n3,7\n4,8",
        "day,night\n1,5\n2.5,6\n3,7\n4,8",
    ],
)
def test_a_series(read, text):
    assert read("cost.reference", text) == PATH


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,setpoint\n0,3\n1,3\n2,3\n3,3", "must have 2 entries.*labelled by `time`"),
        ("0,1\n3.0,0.0\n3.0,0.0\n3.0,0.0", "line 1 is 0, 1, like the heading that pandas"),
        ("v,position\n5,1\n6,2\n7,3\n8,4", "no column for `p`"),
        ("time,p,price\n0,1,5\n1,2,6\n2,3,7\n3,4,8", "no column for `v`"),
        ("p,v,p\n1,5,0\n2,6,0\n3,7,0\n4,8,0", "`p` above columns 1 and 3"),
        ("time,p,v\n3,4,8\n2,3,7\n1,2,6\n0,1,5", "runs backwards in `time`"),
        ("2.1.26,4,8\n1.1.26,3,7\n31.12.25,2,6\n30.12.25,1,5\n29.12.25,0,4", "runs backwards"),
        ("when,p,v,note\n0:00,,,off\n1:00,2,6\n2:00,3,7\n3:00,4,8", "line 2 has no value for `p`"),
        ("day,p,v\nMon,n/a,n/a\nTue,2,6\nWed,3,7\nThu,4,8", "line 2: 'n/a'"),
        ("p,v\n1,5\n1,002.5,6\n3,7\n4,8", "line 3 has 3 value"),
        ("p,v\n1,5\n,\n2,6\n3,7\n4,8", "line 3 has no value in any cell"),
        ("p\tv\n\t\n1\t5\n2\t6\n3\t7\n4\t8", "line 2 has no value in any cell"),
        ("p,v,unit\n1,5,m\n,,\n2,6,m\n3,7,m\n4,8,m", "line 3 has no value in any cell"),
        ("t,p,v\n0,1,5\n,,\n2,2,6\n3,3,7\n4,4,8", "line 3 has no value in any cell"),
        ("p,v\n<NA>,<NA>\n1,5\n2,6\n3,7\n4,8", "line 2: '<NA>'"),
        ("p,v,unit\nn/e,,m\n1,5,m\n2,6,m\n3,7,m\n4,8,m", "line 2: 'n/e'"),
        ("NaN,NaN,m\n1,5,m\n2,6,m\n3,7,m\n4,8,m", "line 1: 'NaN'"),
        ("p\tv\n###\t###\n1\t5\n2\t6\n3\t7\n4\t8", "line 2: '###'"),
        ("p;v\nk.A.;k.A.\n1;5\n2;6\n3;7\n4;8", "line 2: 'k.A.'"),
        ("p,v\n1,5\n# 2,6\n2,6\n3,7\n4,8", "line 3: .*never a comment"),
        ("p,v\n1,5\n2,6\np,v\n1,5\n2,6\n3,7\n4,8", "line 4: 'p' is not"),
        ("1,5\n2,6\nlow,high\n1,5\n2,6\n3,7\n4,8", "line 3: 'low' is not.*header = 3"),
    ],
)
def test_a_doubtful_series_is_refused(read, text, message):
    with pytest.raises(InputError, match=f"cost.reference: .*{message}"):
        read("cost.reference", text)


@pytest.mark.parametrize("row", range(5))
@pytest.mark.parametrize("beside", ["", ";24"])
@pytest.mark.parametrize("mark", ["#NV", "#Н/Д", "#¿NOMBRE?", "#HIÁNYZIK", "#N/A N/A", "######"])
def test_a_spreadsheets_error_is_no_comment(read, mark, beside, row):
    cells = ["1", "2", "3", "4"]
    cells.insert(row, mark)
    text = "\n".join(["min" + ";max" * bool(beside), *(cell + beside for cell in cells)])
    with pytest.raises(InputError, match=f"line {row + 2}: '{re.escape(mark)}' is not"):
        read("constraints.b", text, column="min")


def test_an_error_in_another_column_keeps_its_row(read):
    text = "min;max\n#Fehler;1,5\n1;2,5\n%;3,5\n1;4,5"
    assert read("constraints.b", text, column="max") == LIMITS


def test_a_heading_by_its_line_and_one_over_others(read):
    assert read("cost.reference", "7,7\na,b\n1,5\n2.5,6\n3,7\n4,8", header=2) == PATH
    text = "room,,hall\nmin,max,max\n" + "".join(f"0,{b},9\n" for (b,) in LIMITS)
    assert read("constraints.b", text, column="room max") == LIMITS
    with pytest.raises(InputError, match="`room` above columns 1 and 2"):
        read("constraints.b", text, column="room")


@pytest.mark.parametrize("below", ["{}\n0,0\n0,0\n0,0\n0,0", "x,\n1,\n2,\n3,\n4,"])
@pytest.mark.parametrize("heading", ["p,v", "a,b"])
def test_the_first_of_two_tables(read, heading, below):
    text = f"{heading}\n1,5\n2.5,6\n3,7\n4,8\n\n{below.format(heading)}"
    assert read("cost.reference", text, rows=4) == PATH


def test_a_first_row_of_zero_and_one(read):
    assert read("plant.A", "0,1\n-2.0,0.0") == [[0, 1], [-2, 0]]
    text = pd.DataFrame(PATH, dtype=float).to_csv(index=False)
    assert read("cost.reference", text, header=True) == PATH
    assert read("cost.reference", text, header=False, rows=4) == [[0, 1], *PATH[:3]]
    with pytest.warns(UserWarning, match="line 1 is 0, 1.*It was read as numbers"):
        assert read("cost.reference", "0,1\n1,5\n2.5,6\n3,7") == [[0, 1], *PATH[:3]]


@pytest.mark.parametrize(
    "stamp",
    [
        "15.01.2026 0{}:00",
        "2026-01-15T0{}:00:00+01:00",
        "1/15/2026 {}:00 AM",
        "1{} Jan 2026",
        "Thu 15/01/26 0{}:00",
        "0{}:00 - 09:00",
    ],
)
def test_dates_are_labels_in_windows_1252(read, stamp):
    text = "Wann;Limit (°C)\n" + "".join(f"{stamp.format(k)};{k + 1},5\n" for k in range(4))
    assert read("constraints.b", text, "cp1252") == LIMITS


def test_another_code_page_cannot_hide_the_names(load, tmp_path):
    (tmp_path / "t.csv").write_text("вес,рост\n1,2", "cp1251")
    with pytest.raises(InputError, match="save the file as UTF-8"):
        load({"plant.state_names": ["рост", "вес"], "initial.mean": "t.csv"})


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("limit\n\n1.5\n2.5\n\n# evening\n3.5\n4.5\n\n", {}),
        ("1.5\n\n2.5\n\n3.5\n\n4.5", {}),
        ("limit\tnote\n1.5\tok\n2.5\t\n3.5\t\n4.5\t", {"column": "limit"}),
        ("limit\n1,5\n2,5\n3,5\n4,5", {"header": True}),
        ("limit\n1,5\n2,5\n3,5\n4,5", {"column": "limit"}),
        ("1,50\n2,50\n3,50\n4,50\n5,00", {"rows": 4}),
        ("0,1.5\n1,2.5\n2,3.5\n3,4.5", {"column": 2}),
        ("k,b\n6,x\n7,1.5\n8,2.5\n9,3.5\n10,4.5\n11,", {"start": 7, "rows": 4}),
        ("1.1.26 9:00,0\n2.1.26 0:00,1.5\n1:00,2.5\n2:00,3.5\n3:00,4.5", {"start": "02.01.26"}),
    ],
)
def test_a_single_column(read, text, options):
    assert read("constraints.b", text, **options) == LIMITS


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("limit\n1\n2\n\n4\n5", {}, "line 4 has no value"),
        ('limit\n""\n2\n3\n4\n5', {}, "line 2 has no value"),
        ("limit\nabout 1\n2\n3\n4\n5", {}, "line 2: 'about 1' is not"),
        ("0\n1.0\n2.0\n3.0", {}, "like the heading that pandas"),
        ("v,p\n1,2", {}, "is headed v, p, but this key is read by position"),
        ("low,high\n1,2", {"column": "hihg"}, "only `low`, `high`. Did you mean `high`"),
        ("1,2\n3,4", {"column": "high"}, "has no heading"),
        ("1,2\n3,4", {"column": 0}, "counted from 1"),
        ("0,1\n3,4", {"column": 1, "header": True}, "name one in quotes"),
        ("1\n2", {"rows": 4}, "has 2 row"),
        ("0:00,1\n1:00,2", {"start": "5:00"}, "its rows run from '0:00' to '1:00'"),
        ("a;b\n1.250;1,5\n2;3", {"column": "a"}, "decimals or thousands"),
    ],
)
def test_a_doubtful_column_is_refused(read, text, options, message):
    with pytest.raises(InputError, match=f"constraints.wall.b.*{message}"):
        read("constraints.b", text, **options)


def test_commas_under_one_heading_are_not_settled_in_silence(read):
    with pytest.warns(UserWarning, match="If its commas mark decimals, add header = true"):
        assert read("cost.reference", "Path\n1,5\n2,6\n3,7\n4,8")[0] == [1, 5]


def test_each_key_is_headed_by_its_own_names(load, tmp_path):
    (tmp_path / "t.csv").write_text('brake,v,gas,p\n1,2,"3,000.5",4')
    box = {"upper": "t.csv", "risk": 0.1}
    read = load(
        NAMES
        | {"plant.B": [[1, 0], [0, 1]], "plant.input_names": ["gas", "brake"]}
        | dict.fromkeys(("initial.mean", "cost.Q", "cost.R"), "t.csv")
        | {"constraints": [box, box | {"on": "input"}, {"a": "t.csv", "b": 9, "risk": 0.1}]}
    )
    assert read["initial"]["mean"] == [4, 2]
    assert (read["cost"]["Q"], read["cost"]["R"]) == ([[4, 0], [0, 2]], [[3000.5, 0], [0, 1]])
    assert [entry["b"] for entry in read["constraints"]] == [[4, 2], [3000.5, 1], 9]
    assert read["constraints"][2]["a"] == [[4, 2]]


def test_default_names_count_only_when_all_are_there(load, tmp_path):
    for heading, mean in [("x1,x0", [2, 1]), ("x1,x2", [1, 2]), ("y0,x0", [1, 2])]:
        (tmp_path / "t.csv").write_text(f"{heading}\n1,2")
        assert load({"initial.mean": "t.csv"})["initial"]["mean"] == mean


def test_tables_by_name_reach_the_document(document, tmp_path):
    (tmp_path / "wide.csv").write_text("time,v,top\n0:00,1,5\n1:00,2,inf")
    (tmp_path / "part.csv").write_text("time,v\n0:00,1\n1:00,2")
    document["plant"] |= {"state_names": ["file", "v"], "c": "part.csv"}
    document["terminal"] = {"mean": {"file": 0}}
    document["cost"]["reference"] = {"file": [3, 4], "v": "wide.csv"}
    document["constraints"] = [{"upper": {"v": {"file": "wide.csv", "column": "top"}}}]
    resolved = resolve(document, files=Files(tmp_path), name="")
    assert resolved["plant"]["c"] == {"v": [1, 2]}
    assert resolved["terminal"]["mean"] == {"file": 0}
    assert resolved["cost"]["reference"] == {"file": [3, 4], "v": [1, 2]}
    assert resolved["constraints"][0]["upper"] == {"v": [5, "inf"]}
    assert resolve(json.loads(json.dumps(resolved)), files=None, name="") == resolved


def save_book(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


def test_a_sheet_with_a_title_times_and_totals(read, tmp_path):
    midnight = datetime.datetime(2026, 1, 15)
    hours = [midnight + datetime.timedelta(hours=k, milliseconds=-3) for k in range(-1, 4)]
    rows = [[None, hour, v, p] for hour, (p, v) in zip(hours, [[0, 0], *PATH], strict=True)]
    rows[2] += [None, "checked", 12]
    heading, total = [None, "When", "v", "p"], [None, "Total", "=SUM(C4:C8)", 10.5]
    save_book(tmp_path / "t.xlsx", About=[["Notes"]], Day=[["Plan"], [], heading, *rows, total])
    assert read("cost.reference", None, file="t.xlsx", start="2026-01-15") == PATH


def test_sheets_from_pandas_are_chosen_by_name(read, tmp_path):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        pd.DataFrame(PATH).to_excel(book, sheet_name="Reference")
        pd.DataFrame(LIMITS, columns=["top"]).to_excel(book, sheet_name="Limits", index=False)
        pd.DataFrame(PATH[:3]).to_excel(book, sheet_name="Bare", index=False)
    assert read("cost.reference", None, file="t.xlsx") == PATH
    assert read("constraints.b", None, file="t.xlsx:Limits") == LIMITS
    assert read("constraints.b", None, file="t.xlsx", sheet="limits") == LIMITS
    for sheet, message in [
        (None, "has numbers in the sheets Reference, Limits, Bare"),
        ("Limit", "Did you mean `Limits`"),
        ("Bare", "row 1 is 0, 1, like the heading that pandas"),
    ]:
        with pytest.raises(InputError, match=message):
            read("constraints.b", None, file="t.xlsx", sheet=sheet)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (None, "row 3 has no value"),
        ("=A2+1", "row 3 has a formula without its result"),
        ("#N/A", "row 3: '#N/A' is not"),
        (True, "row 3: 'True' is not"),
        (datetime.date(2026, 5, 2), "row 3: '2026-05-02 00:00:00' is not"),
    ],
)
def test_a_cell_that_is_no_number(read, tmp_path, cell, message):
    save_book(tmp_path / "t.xlsx", Day=[["limit"], [1], [cell], [3], [4], [5]])
    with pytest.raises(InputError, match=f"t.xlsx:Day: {message}"):
        read("constraints.b", None, file="t.xlsx")


def write_book(path, rows, merged=(), results=None):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for cells in merged:
            sheet.merge_range(cells, "")
        for i, row in enumerate(rows):
            sheet.write_row(i, 0, row)
        for cell, (formula, value) in (results or {}).items():
            if ":" in cell:
                sheet.write_array_formula(cell, formula)
            else:
                sheet.write_formula(cell, formula, None, value)


def test_a_zero_that_stands_in_for_a_result(read, tmp_path):
    def column(name, **options):
        return read("constraints.b", None, file="t.xlsx", column=name, **options)

    rows = [["k", "a", "pending", "stored", "array"], *([k, k, f"=B{k + 2}"] for k in range(4))]
    results = {f"D{k + 2}": (f"=2*B{k + 2}", 2 * k) for k in range(4)}
    write_book(tmp_path / "t.xlsx", rows, results=results | {"E2:E5": ("{=2*B2:B5}", 0)})
    assert (column("a"), column("stored")) == ([[0], [1], [2], [3]], [[0], [2], [4], [6]])
    for name in ("pending", "array"):
        with pytest.raises(InputError, match=r"row 3 has a formula without its result. Open"):
            column(name, start=1)

    # A spreadsheet that has calculated the zeros no longer asks for it.
    with zipfile.ZipFile(tmp_path / "t.xlsx") as book:
        parts = {name: book.read(name) for name in book.namelist()}
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w") as book:
        for name, data in parts.items():
            book.writestr(name, data.replace(b' fullCalcOnLoad="1"', b""))
    assert column("pending") == [[0]] * 4


def test_a_sheet_of_formulas_is_not_passed_over(read, tmp_path):
    save_book(tmp_path / "t.xlsx", raw=LIMITS, b=[[f"=raw!A{k}-2"] for k in range(1, 5)])
    with pytest.raises(InputError, match=r"t.xlsx:b: row 1 has a formula without its result"):
        read("constraints.b", None, file="t.xlsx")


def test_merged_cells(read, tmp_path):
    def column(name):
        return read("constraints.b", None, file="t.xlsx", column=name)

    rows = [["max"], ["k", "room"], [None, "min", "max"], [0, 7, 1.5], [1, None, 2.5]]
    rows += [[2, 8, 3.5], [3, None, 4.5]]
    write_book(tmp_path / "t.xlsx", rows, ["A1:C1", "A2:A3", "B2:C2", "B4:B5", "B6:B7"])
    assert (column("max"), column("room min")) == (LIMITS, [[7], [7], [8], [8]])
    with pytest.raises(InputError, match="`room` above columns 2 and 3"):
        column("room")

    wide = [["k", "top"], *([k, b] for k, (b,) in enumerate(LIMITS))]
    write_book(tmp_path / "t.xlsx", wide, [f"B{i}:C{i}" for i in range(1, 6)])
    assert column("top") == LIMITS


def test_an_empty_row_in_a_sheet(read, tmp_path):
    save_book(tmp_path / "t.xlsx", Day=[["p", "v"], PATH[0], [], *PATH[1:]])
    with pytest.raises(InputError, match="row 3 has no value in any cell"):
        read("cost.reference", None, file="t.xlsx")
    save_book(tmp_path / "t.xlsx", Day=[["p", "v"], [], *PATH])
    with pytest.warns(UserWarning, match="row 2 is empty"):
        assert read("cost.reference", None, file="t.xlsx") == PATH


PIECES = ["0", "1", "2.5", "1,5", "p", "v", "time", "Total", "0:00", "n/a", '"', '""', "#", ""]
OPTIONS = [{}, {"header": True}, {"header": False}, {"column": "v"}, {"column": 2}, {"start": 1}]
OPTIONS += [{"header": 2}, {"hold": 0.5}]


@settings(max_examples=400, derandomize=True, database=None, deadline=None)
@given(
    st.lists(st.lists(st.sampled_from(PIECES), max_size=4), max_size=6),
    st.sampled_from(",;\t "),
    st.sampled_from(OPTIONS),
    st.sampled_from(["A", "c"]),
)
def test_any_table_gives_its_own_numbers_or_a_message(tmp_path_factory, rows, mark, options, key):
    folder = tmp_path_factory.getbasetemp()
    (folder / "any.csv").write_text("\n".join(mark.join(row) for row in rows))
    plant = {"A": 1, "B": 1, "state_names": ["p", "v"], key: {"file": "any.csv", **options}}
    raw = {"horizon": 1, "plant": plant, "initial": {"mean": 0}, "cost": {"R": 1}}
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            outcome = resolve(raw, files=Files(folder), name="")["plant"][key]
    except InputError as error:
        outcome = error
    if isinstance(outcome, InputError):
        assert "any.csv" in outcome.cause
    else:
        assert set(json.dumps(outcome)) <= set('[]{}":, pv.0125')
