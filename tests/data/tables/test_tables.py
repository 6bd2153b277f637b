"""so.read_table: formats, encodings, delimiters, headers and decimal marks."""

import datetime
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stochopt as so
from stochopt.cli import main
from stochopt.data.tables import formats

CLEAN = pd.DataFrame({"years": [0.6, 1.5, 12.0, 2.25], "died": [1, 0, 1, 1], "stage": ["Früh", "Früh", "Spät", "Spät"]})
TEXT = CLEAN.to_csv(index=False)
GERMAN = CLEAN.to_csv(index=False, sep=";", decimal=",")
OPTIONS = ["--time", "YEARS", "--event", "Died", "--group", "stage", "--order", "Früh >= Spät"]


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        (tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return so.read_table(tmp_path / "table.csv", **options)

    return write_and_read


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(",", "\t"),
        TEXT.replace(",", "|"),
        TEXT.replace(",", "   "),
        TEXT.replace(",", " , "),
        TEXT.replace(",", "\xa0,"),
        TEXT.replace("\n", ",\n"),
        TEXT.replace("\n", "\n\n,,\n"),
        TEXT.replace("ü", "u\u0308"),
        TEXT + "\x1a",
        GERMAN,
        "sep=;\n" + GERMAN,
        CLEAN.to_csv(index=False, decimal=","),
        CLEAN.to_csv(index=False, sep="\t", decimal=","),
        "Our trial\n" + TEXT,
        "Our trial,,\nExported,2024,\n,,\n" + TEXT,
        "# Trial 7, all rows; final\n" + GERMAN,
    ],
)
def test_text_as_people_save_it(read, content):
    pd.testing.assert_frame_equal(read(content), CLEAN)


def test_a_legacy_code_page_is_never_guessed_in_silence(read):
    with pytest.warns(so.StochoptWarning, match="line 2.*Windows-1252.*Früh"):
        pd.testing.assert_frame_equal(read(TEXT.encode("cp1252")), CLEAN)
    pd.testing.assert_frame_equal(read(TEXT.encode("mac-roman"), encoding="mac-roman"), CLEAN)


def test_a_title_as_wide_as_the_table_is_reported(read):
    with pytest.warns(so.StochoptWarning, match="line 1, is taken for a title"):
        pd.testing.assert_frame_equal(read("Trial, all rows, final\n\n" + TEXT), CLEAN)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("t;x\n1.234;1,5\n20;2\n", {}, [1234, 20]),
        ('t,x\n"1,234",1.5\n20,2\n', {}, [1234, 20]),
        ("t,x\n1.234,1\n20,2\n", {}, [1.234, 20]),
        ("t;x\n1,234;1\n20;2\n", {"decimal": ","}, [1.234, 20]),
        ("t;x\n1 234,5;1\n2E+03;2\n", {}, [1234.5, 2000]),
        ("t\n1,5\n2,5\n", {}, [1.5, 2.5]),
        ("t,x\nNA,1\n.,1\n#N/A,1\nInf,1\n", {}, [np.nan, np.nan, np.nan, np.inf]),
        ("t,x\nNone,1\nDrug,2\n", {}, ["None", "Drug"]),
        ("t,x\n007,1\n7,2\n", {}, ["007", "7"]),
        ("t;x\n1,5+;1\n12;2\n", {}, ["1.5+", "12"]),
        (",t\n0,5\n1,6\n", {}, [5, 6]),
        ("t,days,2020\n5,1,1\n6,2,2\n", {}, [5, 6]),
    ],
)
def test_values(read, content, options, expected):
    assert read(content, **options)["t"].tolist() == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("1,1,a\n2,0,b\n", "no header"),
        ("t;x\n1.234;1\n20;2\n", "line 2: '1.234' could hold a decimal mark or a thousands"),
        ('t,x\n20,2\n"1,234",1\n', "line 3: '1,234' could hold"),
        (TEXT + "1,5,1,Spät\n", "line 6: 4 fields where the header has 3"),
        (TEXT + "Source: our files\n", "line 6: 1 field where"),
        (TEXT.replace("0.6,1,", '0.6,1,"'), "line 2: a quotation mark opens"),
        (TEXT.replace(",Früh", ',"Früh'), "line 2: a quotation mark here seems to swallow"),
        (TEXT.encode() + "3,1,Spät\n".encode("cp1252"), "line 6, is not valid UTF-8"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text table"),
        (b"\x1f\x8b\x08", "compressed"),
        (b"PK\x03\x04 broken", "not a readable spreadsheet"),
    ],
)
def test_what_cannot_be_read_names_its_cause(read, content, message):
    with pytest.raises(so.DataError, match=message):
        read(content)


def _excel(path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        pd.DataFrame({"Notes": ["See the next sheet"]}).to_excel(book, sheet_name="About", index=False)
        CLEAN.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
        book.sheets["Data"]["A1"] = "Our trial"


def _parquet(path):
    pytest.importorskip("pyarrow")
    CLEAN.set_index("stage").to_parquet(path)


def _spss(path):
    coded = CLEAN.assign(stage=[1, 1, 2, 2])
    pytest.importorskip("pyreadstat").write_sav(
        coded, str(path), variable_value_labels={"stage": {1: "Früh", 2: "Spät"}}
    )


WRITERS = {
    "a.xlsx": _excel,
    "a.parquet": _parquet,
    "a.dta": lambda path: CLEAN.astype({"years": "float32"}).to_stata(path, version=118, write_index=False),
    "old.dta": lambda path: CLEAN.astype({"stage": "category"}).to_stata(path, write_index=False),
    "a.sav": _spss,
    "a.xpt": lambda path: pytest.importorskip("pyreadstat").write_xport(CLEAN, str(path)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_command_gives_one_result_for_every_format(tmp_path, name):
    CLEAN.to_csv(tmp_path / "clean.csv", index=False)
    WRITERS[name](tmp_path / name)
    for source in ("clean.csv", name):
        assert main(["fit", str(tmp_path / source), *OPTIONS, "--output", str(tmp_path / f"{source}.out")]) == 0
    assert (tmp_path / f"{name}.out").read_bytes() == (tmp_path / "clean.csv.out").read_bytes()


def test_a_workbook_with_two_tables_needs_a_sheet(tmp_path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        CLEAN.to_excel(book, sheet_name="All", index=False)
        CLEAN[:2].to_excel(book, sheet_name="Some", index=False)
    with pytest.raises(so.DataError, match="'All', 'Some'; choose one with sheet="):
        so.read_table(tmp_path / "a.xlsx")
    assert len(so.read_table(tmp_path / "a.xlsx", sheet="Some")) == 2


def test_error_cells_are_reported(tmp_path):
    pytest.importorskip("openpyxl")
    pd.DataFrame({"left": [1, 2], "right": [3, "#DIV/0!"]}).to_excel(tmp_path / "a.xlsx", index=False)
    with pytest.warns(so.StochoptWarning, match="read as missing"):
        assert so.read_table(tmp_path / "a.xlsx").right.isna().tolist() == [False, True]


def test_files_past_the_size_limit_are_refused(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(formats.LARGEST_FILE + 1)
    with pytest.raises(so.DataError, match="limit of 500 MB"):
        so.read_table(tmp_path / "huge.csv")
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(2_000_000))
    monkeypatch.setattr(formats, "LARGEST_FILE", 1_000_000)
    with pytest.raises(so.DataError, match="limit of 1 MB"):
        so.read_table(tmp_path / "packed.xlsx")


def test_the_command_reads_plus_signs_warns_of_labels_and_points_at_lines(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("Title\nyears,died,stage\n1,1,Stage I\n2+,1,stage  I\n")
    assert main(["fit", str(tmp_path / "a.csv"), "--time", "years", "--group", "stage"]) == 0
    assert "differ only in case or spaces" in capsys.readouterr().err
    assert main(["fit", str(tmp_path / "a.csv"), "--time", "years", "--event", "died"]) == 1
    assert "line 4: this is an event, but a + marks" in capsys.readouterr().err


def test_other_libraries_containers():
    def table(data):
        return so.fit(data).survival([0.6, 2.25, 12], extend=True).to_numpy()

    expected = table(so.SurvivalData.right_censored("years", "died", "stage", data=CLEAN))
    outcomes = np.array(list(zip(CLEAN.died == 1, CLEAN.years)), dtype=[("event", bool), ("time", float)])
    samples = {
        name: stats.CensoredData.right_censored(rows.years, rows.died == 0) for name, rows in CLEAN.groupby("stage")
    }
    for data in (
        so.SurvivalData.from_sksurv(outcomes, CLEAN.stage),
        so.SurvivalData.right_censored("time", "event", CLEAN.stage, data=outcomes),
        so.SurvivalData.from_scipy(samples),
        so.SurvivalData.right_censored(["0.6", "1.5+", 12, 2.25], group=CLEAN.stage),
    ):
        assert table(data) == pytest.approx(expected)
    mixed = so.SurvivalData.from_scipy(stats.CensoredData([2, 3, 3, 3, 3], left=[3], interval=[[1, 3]] * 2))
    assert so.fit(mixed)["all"](2) == pytest.approx(0.8)


def test_polars():
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame(
        {
            "time": [datetime.timedelta(days=days) for days in (1, 2, 3)],
            "died": [True, False, True],
            "stage": pl.Series(["b", "b", "a"], dtype=pl.Enum(["b", "a"])),
            "gap": [1, None, 2],
        }
    )
    data = so.SurvivalData.right_censored("time", "died", "stage", data=frame)
    assert data.groups == ("b", "a")
    assert so.fit(data)["b"](1) == pytest.approx(0.5)
    with pytest.raises(so.DataError, match="'gap', row 1: the value is missing"):
        so.SurvivalData.right_censored("gap", "died", data=frame)


def test_a_comma_in_a_label_does_not_make_thousands_of_other_columns(read):
    content = 't,dose\n1.125,"0,5"\n12,"1,5"\n'
    with pytest.raises(so.DataError, match="'t', line 2: '1.125' could hold a decimal mark"):
        read(content)
    assert read(content, decimal=".").to_dict("list") == {"t": [1.125, 12], "dose": ["0,5", "1,5"]}
    assert read(content, decimal=",").t.tolist() == [1125, 12]


@pytest.mark.parametrize("word", ["?", "Missing", "#N/A"])
@pytest.mark.parametrize("known", ["2", "02"])
def test_a_word_for_unknown_is_not_censoring_in_silence(read, word, known):
    table = read(f"left,right\n1,{known}\n2,{word}\n3,NA\n4,\n")
    with pytest.warns(so.StochoptWarning, match=r"'right', row 1: the cell says .* means right censoring\.$"):
        assert "4 subjects, 1 events" in repr(so.SurvivalData.interval_censored("left", "right", data=table))


def test_long_integers_beside_a_null_in_parquet_stay_exact(tmp_path):
    import pyarrow as pa
    import pyarrow.parquet as pq

    pq.write_table(pa.table({"id": [2**53 + 1, 2**53, None], "age": [50, None, 70]}), tmp_path / "a.parquet")
    table = so.read_table(tmp_path / "a.parquet")
    assert table.id.tolist() == [2**53 + 1, 2**53, None]
    assert table.age.dtype == float
