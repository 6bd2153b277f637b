"""Cells of spreadsheets keep their types, and an unknown one is never taken for an empty one."""

import datetime
import struct
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import stochopt as so
from stochopt.cli import main

openpyxl = pytest.importorskip("openpyxl")
right = so.SurvivalData.right_censored
interval = so.SurvivalData.interval_censored
ENDS = ["--left", "left", "--right", "right"]


def xlsx(folder, rows, merge=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    if merge:
        book.active.merge_cells(merge)
    book.save(folder / "a.xlsx")
    return folder / "a.xlsx"


def rewritten(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).replace(b"<v />", b"<v></v>") for name in archive.namelist()}
    assert any(old in content for content in parts.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content.replace(old, new))
    return path


# Each writer gives a header on line 2, and the intervals (1, 2], (2, ?] and (3, empty].
def xlsx_ends(folder, cell, merge=None):
    return xlsx(folder, [[], [None, "left", "right"], [None, 1, 2], [None, 2, cell], [None, 3, None]], merge)


def xls_ends(folder, kind):
    xlwt = pytest.importorskip("xlwt")
    pytest.importorskip("xlrd")
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for row, column, value in [(1, 1, "left"), (1, 2, "right"), (2, 1, 1), (3, 1, 2), (4, 1, 3)]:
        sheet.write(row, column, value)
    sheet.write_merge(2, 3 if kind == "merged" else 2, 2, 2, 2)
    if kind == "error":
        sheet.row(3).set_cell_error(2, 7)
    if kind == "formula":
        sheet.write(3, 2, xlwt.Formula("1+4"))
    book.save(folder / "a.xls")
    return folder / "a.xls"


def ods(folder, rows):
    pytest.importorskip("odf")
    from odf import opendocument, table, text

    book = opendocument.OpenDocumentSpreadsheet()
    sheet = table.Table(name="Data")
    for cells in rows:
        sheet.addElement(row := table.TableRow())
        for cell in cells:
            if not isinstance(cell, dict):
                cell = {"valuetype": "string", "shown": cell} if isinstance(cell, str) else _ods_number(cell)
            attributes = {key: value for key, value in cell.items() if key not in ("shown", "covered")}
            row.addElement(made := (table.CoveredTableCell if "covered" in cell else table.TableCell)(**attributes))
            if "shown" in cell:
                made.addElement(text.P(text=cell["shown"]))
    book.spreadsheet.addElement(sheet)
    book.save(folder / "a.ods")
    return folder / "a.ods"


def _ods_number(value):
    return {"valuetype": "float", "value": value}


def ods_ends(folder, cell, **above):
    gap = {"numbercolumnsrepeated": 2}
    return ods(folder, [[gap], [gap, "left", "right"], [gap, 1, _ods_number(2) | above], [gap, 2, cell], [gap, 3, {}]])


def xlsb_ends(folder, kind):
    rows = [["left", "right"], [1, 2], [2, "#DIV/0!"] if kind == "error" else [2], [3]]
    return xlsb(folder, rows, record(176, struct.pack("<4I", 2, 3, 1, 1)) if kind == "merged" else b"")


def record(number, body=b""):
    return bytes([number] if number < 128 else [number % 128 + 128, number // 128]) + bytes([len(body)]) + body


def xlsb(folder, rows, after=b"", parts=()):
    """No library writes this format, so these are its records, from [MS-XLSB]. Bytes are a short number in style 1."""

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    def cell(column, value):
        if isinstance(value, bytes):
            return record(2, struct.pack("<II", column, 1) + value)
        place = struct.pack("<II", column, 0)
        if value == "#DIV/0!":
            return record(3, place + b"\x07")
        return record(6, place + text(value)) if isinstance(value, str) else record(5, place + struct.pack("<d", value))

    sheet = record(129) + record(148, struct.pack("<4I", 1, len(rows), 0, 1)) + record(145)
    for number, cells in enumerate(rows, start=1):
        sheet += record(0, struct.pack("<I", number) + bytes(13)) + b"".join(cell(*each) for each in enumerate(cells))
    sheet += record(146) + after + record(130)
    book = record(156, bytes(8) + text("rId1") + text("Data")) + record(144) + record(157, bytes(26)) + record(132)
    link = '<Relationship Id="rId1" Target="worksheets/sheet1.bin"/>'
    root = '<Relationship Id="rId1" Target="xl/workbook.bin" Type="{}"/>'.format(
        "http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument"
    )
    with zipfile.ZipFile(folder / "a.xlsb", "w") as archive:
        archive.writestr("_rels/.rels", f"<Relationships>{root}</Relationships>")
        archive.writestr("xl/workbook.bin", book)
        archive.writestr("xl/_rels/workbook.bin.rels", f"<Relationships>{link}</Relationships>")
        archive.writestr("xl/worksheets/sheet1.bin", sheet)
        for name, content in parts:
            archive.writestr(name, content)
    return folder / "a.xlsb"


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda folder: xlsx_ends(folder, "#N/A"), "an error"),
        (lambda folder: xlsx_ends(folder, "=1+4"), "without its value"),
        (lambda folder: rewritten(xlsx_ends(folder, "=1+4"), b"<v></v>", b"<v>0</v>"), "without its value"),
        (lambda folder: xlsx_ends(folder, None, "C3:C4"), "merged"),
        (lambda folder: xlsx_ends(folder, None, "B4:C4"), "merged"),
        (lambda folder: xls_ends(folder, "error"), "an error"),
        (lambda folder: xls_ends(folder, "merged"), "merged"),
        (lambda folder: xlsb_ends(folder, "error"), "an error"),
        (lambda folder: xlsb_ends(folder, "merged"), "merged"),
        (lambda folder: ods_ends(folder, {"formula": "of:=1/0", "shown": "#DIV/0!"}), "an error"),
        (lambda folder: ods_ends(folder, _ods_number(0) | {"formula": "of:=A1", "shown": "Err:502"}), "an error"),
        (lambda folder: ods_ends(folder, {"formula": "of:=1+4"}), "without its value"),
        (lambda folder: ods_ends(folder, {"covered": True}, numberrowsspanned=2), "merged"),
    ],
)
def test_an_unknown_right_end_is_refused(tmp_path, capsys, write, cause):
    path = write(tmp_path)
    assert main(["fit", str(path), *ENDS]) == 1
    message = capsys.readouterr().err
    assert "Column 'right', line 4" in message and cause in message
    with pytest.warns(so.StochoptWarning, match="under 'right', which are read as missing"):
        table = so.read_table(path)
    assert table.right.dtype == float
    with pytest.raises(so.DataError, match=f"'right', row 1: .*{cause}"):
        interval("left", "right", data=table.sort_values("left", ascending=False))
    assert "2 subjects, 1 events" in repr(interval("left", "right", data=table.drop(index=1)))


@pytest.mark.parametrize(
    "write",
    [
        lambda folder: xlsx_ends(folder, None),
        lambda folder: xlsx_ends(folder, None, "C4:C5"),
        lambda folder: rewritten(xlsx_ends(folder, '=""'), b'<c r="C4"', b'<c r="C4" t="str"'),
        lambda folder: xls_ends(folder, "empty"),
        lambda folder: xlsb_ends(folder, "empty"),
        lambda folder: ods_ends(folder, {}),
    ],
)
def test_an_empty_right_end_is_censoring(tmp_path, write):
    assert "3 subjects, 1 events" in repr(interval("left", "right", data=so.read_table(write(tmp_path))))


def test_a_formula_gives_its_saved_value(tmp_path):
    assert so.read_table(rewritten(xlsx_ends(tmp_path, "=1+4"), b"<v></v>", b"<v>5</v>")).right[1] == 5
    assert so.read_table(ods_ends(tmp_path, _ods_number(5) | {"formula": "of:=1+4"})).right[1] == 5


def test_what_xls_leaves_open_draws_a_warning(tmp_path, monkeypatch):
    path = xls_ends(tmp_path, "formula")
    with pytest.warns(so.StochoptWarning, match="'right', row 1: .*formula without its value.*right censoring"):
        interval("left", "right", data=so.read_table(path))
    monkeypatch.setitem(sys.modules, "xlrd", None)
    with pytest.warns(so.StochoptWarning, match="pip install xlrd"):
        so.read_table(path)


def test_unknown_cells_elsewhere_do_not_stop_a_fit(tmp_path, capsys):
    rows = [["Our trial"], ["left", "right", "ratio"], [1, 2, "#DIV/0!"], [2, None, "=A4"]]
    assert main(["fit", str(xlsx(tmp_path, rows, "A1:C1")), *ENDS]) == 0
    assert capsys.readouterr().err == ""
    assert main(["fit", str(xlsx(tmp_path, [*rows, ["#REF!", "#REF!"], [None, None, "=A6"]])), *ENDS]) == 0
    assert "2 rows hold only errors or formulas without a value" in capsys.readouterr().err


def test_a_merged_group_is_named_as_the_cause(tmp_path, capsys):
    path = xlsx(tmp_path, [["left", "right", "arm"], [1, 2, "a"], [2, 3, None]], "C2:C3")
    assert main(["fit", str(path), *ENDS, "--group", "arm"]) == 1
    assert "line 3: the group is missing: the cell is merged" in capsys.readouterr().err


def test_numbers_are_not_parsed_again(tmp_path):
    rows = [["t", "dose", "mixed", "marked", "n"], [1.125, "0,5", 1.125, 1.125, 1], [12, "1,5", "2,5", "2,5+", "2"]]
    for options in ({}, {"decimal": ","}):
        table = so.read_table(xlsx(tmp_path, rows), **options)
        assert table.to_dict("list") == {
            "t": [1.125, 12],
            "dose": [0.5, 1.5],
            "mixed": [1.125, 2.5],
            "marked": ["1.125", "2.5+"],
            "n": [1, 2],
        }
        assert table.n.dtype == "int64"


def test_durations_dates_and_booleans_keep_their_types(tmp_path):
    day = datetime.date(2020, 1, 1)
    rows = [
        ["t", "seen", "died", "odd", "end"],
        [datetime.timedelta(hours=36), day, True, 1, datetime.timedelta(hours=48)],
        [datetime.time(6), datetime.datetime(2020, 1, 2, 12), False, day, None],
    ]
    table = so.read_table(xlsx(tmp_path, rows))
    assert [dtype.kind for dtype in table.dtypes] == list("mMbOm")
    assert so.fit(right("t", "died", data=table))["all"]([1.4, 1.5]).tolist() == [1, 0]
    assert "2 subjects, 1 events" in repr(interval("t", "end", data=table))
    with pytest.raises(so.DataError, match="holds dates"):
        right("seen", "died", data=table)
    with pytest.raises(so.DataError, match="'odd', row 1: this is a date"):
        right("odd", "died", data=table)


def test_an_error_among_durations_is_not_censoring(tmp_path, capsys):
    day = datetime.timedelta(days=1)
    assert main(["fit", str(xlsx(tmp_path, [["left", "right"], [day, 2 * day], [day, "#REF!"]])), *ENDS]) == 1
    assert "line 3: the cell holds an error" in capsys.readouterr().err


def test_opendocument_durations_pass_24_hours(tmp_path):
    rows = [["t", "n"], *([{"valuetype": "time", "timevalue": f"PT{hours:02}H00M00S"}, 1] for hours in (6, 240))]
    assert (so.read_table(ods(tmp_path, rows)).t / np.timedelta64(1, "D")).tolist() == [0.25, 10]


def test_a_hidden_sheet_is_read_only_by_name(tmp_path):
    table = pd.DataFrame({"t": [1, 2, 3], "died": [1, 0, 1]})
    with pd.ExcelWriter(tmp_path / "a.xlsx", engine="openpyxl") as book:
        table.to_excel(book, sheet_name="Data", index=False)
        table[:2].to_excel(book, sheet_name="Lists", index=False)
        book.sheets["Lists"].sheet_state = "hidden"
    assert len(so.read_table(tmp_path / "a.xlsx")) == 3
    assert len(so.read_table(tmp_path / "a.xlsx", sheet="Lists")) == 2


def test_a_header_alone_has_no_rows(tmp_path):
    with pytest.raises(so.DataError, match="no rows"):
        right("t", "died", data=so.read_table(xlsx(tmp_path, [["t", "died"]])))


CLOCK_DAYS = [0.5, -0.25, -3, 1.5, 60]


def xlsx_clock(folder, form, days=CLOCK_DAYS, from_1904=False):
    book = openpyxl.Workbook()
    if from_1904:
        book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    book.active["B2"], book.active["C2"] = "t", "died"
    for row, value in enumerate(days, start=3):
        book.active.cell(row, 2, value).number_format = form
        book.active.cell(row, 3, 1)
    book.save(folder / "a.xlsx")
    return folder / "a.xlsx"


def xls_clock(folder, form):
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    sheet.write(1, 1, "t")
    sheet.write(1, 2, "died")
    for row, value in enumerate(CLOCK_DAYS, start=2):
        sheet.write(row, 1, value, xlwt.easyxf(num_format_str=form))
        sheet.write(row, 2, 1)
    book.save(folder / "a.xls")
    return folder / "a.xls"


def xlsb_clock(folder):
    top_of_double = [struct.pack("<d", days)[4:] for days in (0.5, -0.25, -3)]
    hundredths = [struct.pack("<i", count << 2 | 3) for count in (150, 6000)]
    general, clock = (record(47, struct.pack("<HH", 0, number) + bytes(12)) for number in (0, 20))
    styles = record(617, struct.pack("<I", 2)) + general + clock + record(618)
    rows = [["t", "died"], *([cell, 1] for cell in top_of_double + hundredths)]
    return xlsb(folder, rows, parts=[("xl/styles.bin", styles)])


def ods_clock(folder):
    written = [f"{'-' * (days < 0)}PT{abs(round(24 * days)):02}H00M00S" for days in CLOCK_DAYS]
    return ods(folder, [[{}], ["t", "died"], *([{"valuetype": "time", "timevalue": each}, 1] for each in written)])


@pytest.mark.parametrize(
    "write",
    [
        lambda folder: xlsx_clock(folder, "h:mm"),
        lambda folder: xlsx_clock(folder, "h:mm", from_1904=True),
        lambda folder: xlsx_clock(folder, "[h]:mm"),
        lambda folder: xlsx_clock(folder, "mm:ss"),
        lambda folder: xlsx_clock(folder, '[$-409]hh:mm" delay"'),
        lambda folder: xlsx_clock(folder, 'd "days" h:mm'),
        lambda folder: xls_clock(folder, "d h:mm"),
        lambda folder: xls_clock(folder, "h:mm"),
        lambda folder: xls_clock(folder, "hh:mm:ss"),
        xlsb_clock,
        ods_clock,
    ],
)
def test_a_time_keeps_its_sign_and_its_days(tmp_path, capsys, write):
    path = write(tmp_path)
    assert (so.read_table(path).t / np.timedelta64(1, "D")).tolist() == CLOCK_DAYS
    assert main(["fit", str(path), "--time", "t", "--event", "died"]) == 1
    assert f"{path}: Column 't', line 4: times cannot be negative" in capsys.readouterr().err


def test_a_date_stays_a_date_whatever_is_shown_of_it(tmp_path):
    assert so.read_table(xlsx_clock(tmp_path, "h:mm", [43831.5])).t[0] == pd.Timestamp("2020-01-01 12:00")
    assert so.read_table(xlsx_clock(tmp_path, "yyyy-mm-dd h:mm", [367])).t[0] == pd.Timestamp("1901-01-01")


def test_the_rounding_of_a_subtraction_is_no_part_of_a_time(tmp_path):
    days = [(43831 + 7 / 24) - (43831 + 5 / 24), -1e-12]
    assert so.read_table(xlsx_clock(tmp_path, "h:mm", days)).t.tolist() == [pd.Timedelta(hours=2), pd.Timedelta(0)]


def test_a_duration_among_plain_numbers_is_refused(tmp_path):
    table = so.read_table(xlsx(tmp_path, [["t", "died"], [2, 1], [datetime.time(6), 1]]))
    with pytest.raises(so.DataError, match="'t', row 1: expected a number"):
        right("t", "died", data=table)


SUBJECTS = [["t", "died"], [2, 1], [3, 0], [5, 0]]


def xlsx_table(folder, last, **options):
    book = openpyxl.Workbook()
    book.active.title = "Notes"
    sheet = book.create_sheet("Data")
    for row in [["Our trial"], *SUBJECTS, last]:
        sheet.append([None, *row])
    sheet.add_table(openpyxl.worksheet.table.Table(displayName="Trial", ref="B2:C6", **options))
    book.save(folder / "a.xlsx")
    return folder / "a.xlsx"


def xlsb_table(folder):
    link = '<Relationships><Relationship Id="rId1" Type="x/table" Target="../tables/table1.bin"/></Relationships>'
    table = record(343, struct.pack("<8I", 1, 5, 0, 1, 0, 1, 1, 1))
    parts = [("xl/worksheets/_rels/sheet1.bin.rels", link), ("xl/tables/table1.bin", table)]
    return xlsb(folder, [*SUBJECTS, [10, 1]], parts=parts)


@pytest.mark.parametrize(
    "write",
    [
        lambda folder: xlsx_table(folder, [10, 1], totalsRowCount=1),
        lambda folder: xlsx_table(folder, ["Total", "=SUBTOTAL(109,C3:C5)"], totalsRowCount=1),
        lambda folder: xlsx_table(folder, [None, None], totalsRowCount=1),
        xlsb_table,
    ],
)
def test_a_total_row_is_no_subject(tmp_path, write):
    assert so.read_table(write(tmp_path)).to_dict("list") == {"t": [2, 3, 5], "died": [1, 0, 0]}


def test_a_total_row_that_was_switched_off_takes_no_subject_with_it(tmp_path):
    assert so.read_table(xlsx_table(tmp_path, [10, 1], totalsRowShown=True)).t.tolist() == [2, 3, 5, 10]


def csv_with_total(folder):
    (folder / "a.csv").write_text("id,t,died\na,2,1\nb,3,0\nc,5,0\nTotal,10,1\n")
    return folder / "a.csv"


@pytest.mark.parametrize(
    "write",
    [
        lambda folder: rewritten(xlsx(folder, [*SUBJECTS, ["=SUM($A$2:A4)", 1]]), b"<v></v>", b"<v>10</v>"),
        lambda folder: ods(folder, [*SUBJECTS, [_ods_number(10) | {"formula": "of:=SUM([.A2:.A4])"}, 1]]),
        lambda folder: xlsx(folder, [["id", "t"], ["a", 2], ["b", 3], ["c", 5], ["Grand total", 10]]),
        csv_with_total,
    ],
)
def test_a_total_that_the_file_does_not_mark_draws_a_warning(tmp_path, write):
    with pytest.warns(so.StochoptWarning, match="line 5: this looks like a total"):
        assert so.read_table(write(tmp_path)).t.tolist() == [2, 3, 5, 10]


@pytest.mark.parametrize("label", ["Total (n=3)", "Total patients", "Subtotal", "Overall", "Median"])
def test_a_total_is_noticed_by_its_first_word_in_any_column(tmp_path, label):
    (tmp_path / "a.csv").write_text(f"t,id\n2,a\n3,b\n5,c\n10,{label}\n")
    with pytest.warns(so.StochoptWarning, match="line 5: this looks like a total"):
        so.read_table(tmp_path / "a.csv")


def test_a_label_or_a_sum_along_a_row_is_no_total(tmp_path):
    rows = [["surgery", "a", "b", "t"], ["total", 1, 1, 2], ["partial", 1, 2, 3], ["total", 2, 3, "=SUM(B4:C4)"]]
    assert so.read_table(rewritten(xlsx(tmp_path, rows), b"<v></v>", b"<v>5</v>")).t.tolist() == [2, 3, 5]
