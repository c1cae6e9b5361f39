import json

import polars as pl
import pytest

from webapp.analyse import analyse

FILE = "time,target,east,north\n" + "".join(
    f"{t},{name},{2 * t},0\n" for t in range(6) for name in ("4068e1", "007", "12")
)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text(FILE)
    (tmp_path / "sensors.csv").write_text("sensor,sigma\ngps,1\n")
    return lambda line: (analyse(line.split()), *capsys.readouterr())


def test_the_result_is_printed_as_json(run):
    status, out, err = run(
        "track in.csv --sensors sensors.csv -p predict=[10] -p outliers=keep --tables tracks"
    )
    result = json.loads(out)
    assert (status, err, list(result)) == (0, "", ["kind", "params", "summary", "tables", "warnings"])
    assert (list(result["tables"]), result["params"]["outliers"]) == (["tracks"], "keep")
    assert [row["speed"] for row in result["tables"]["tracks"]] == pytest.approx([2, 2, 2])


@pytest.mark.parametrize(
    ("value", "label"), [("4068e1", "4068e1"), ("[4068e1]", "4068e1"), ("007", "007"), ("12", "12")]
)
def test_labels_that_look_like_numbers_stay_text(value, label, run):
    assert json.loads(run(f"track in.csv -p targets={value}")[1])["tables"]["tracks"][0]["target"] == label


def test_out_writes_every_table_and_a_report(run, tmp_path):
    printed = json.loads(run("track --example --out result")[1])
    assert pl.read_csv(tmp_path / "result/tracks.csv")["speed"][0] == printed["tables"]["tracks"][0]["speed"]
    assert {path.stem for path in (tmp_path / "result").iterdir()} == {*printed["tables"], "report"}
    assert printed["summary"]["headline"] in (tmp_path / "result/report.html").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("trak in.csv", "“trak” is not a kind"),
        ("track", "track needs a file of observations"),
        ("track absent.csv", "absent.csv: No such file"),
        ("track .", "Is a directory"),
        ("track sensors.csv", "sensors.csv: there is no time column"),
        ("track in.csv -p confidence", "NAME=VALUE"),
        ("track in.csv -p confidence=NaN", "confidence: "),
        ("track in.csv --tables trucks", "no table “trucks”"),
        ("track in.csv --origin 99,0", "--origin: lat"),
        ("track in.csv --out in.csv", "--out: cannot write"),
    ],
)
def test_bad_input_exits_2_with_a_message(line, message, run):
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert message in err


def test_several_files_and_a_mapping(tmp_path, capsys):
    for name in ("north", "south"):
        (tmp_path / f"{name}.csv").write_text(
            "When;E;north\n" + "".join(f"{t};{t};0,{t % 2}\n" for t in range(9))
        )
    (mapping := tmp_path / "mapping.json").write_text('{"columns": {"When": "time", "E": "east_km"}}')
    files = [str(tmp_path / f"{name}.csv") for name in ("north", "south")]
    for given in (str(mapping), mapping.read_text()):
        assert analyse(["track", *files, "--mapping", given]) == 0
        tables = json.loads(capsys.readouterr().out)["tables"]
        assert tables["tracks"][0]["speed"] == pytest.approx(1000)
        assert {(row["sensor"], row["file"]) for row in tables["residuals"]} == {
            ("north", "north.csv"),
            ("south", "south.csv"),
        }
