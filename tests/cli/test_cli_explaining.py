import pandas as pd
import pytest
from support.cases import two_buses
from support.runs import assert_close

import pypsa_lmpu as lmpu
from pypsa_lmpu.cli import main


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def saved():
    n = two_buses([40, 80])
    n.buses["country"] = ["NO", "DK"]
    n.lmpu.optimize_rolling().to_netcdf("r.nc")


def said(capsys, line, code=0):
    assert main(line.split()) == code
    return " ".join("".join(capsys.readouterr()).split())


def test_explain_takes_the_highest_price_or_what_is_named(saved, capsys):
    assert "01:00, the price under LMP+U is 30.00" in said(capsys, "explain r.nc")
    assert "Limit of 'l' -20.00" in said(capsys, "explain r.nc --bus a --snapshot 2025-01-01T01:00")
    assert "Under LMP it earns 900.00" in said(capsys, "explain r.nc --unit cheap --rule LMP")


def test_by_prints_and_writes_the_regions(saved, capsys):
    assert "DK 2,800 +0" in said(capsys, "reprice r.nc --by country --csv out")
    assert list(pd.read_csv("out/summary_by.csv").country) == ["DK", "NO"] * 2


@pytest.mark.slow
def test_seeds_give_the_mean_difference_of_the_single_runs(capsys):
    extra = []
    for seed in (4, 5):
        said(capsys, f"run three-bus --error 0.01 --seed {seed} -o r.nc")
        extra.append(lmpu.open_result("r.nc").summary().demand_payment.diff().iloc[1])
    out = said(capsys, "run three-bus --error 0.01 --seed 4 --seeds 2 --csv out")
    row = pd.read_csv("out/comparison.csv", index_col="total").loc["demand_payment"]
    assert extra[0] != extra[1]
    assert_close(row["mean"], sum(extra) / 2)
    assert f"{row['mean']:+,.0f} {row.lower:+,.0f} {row.upper:+,.0f}" in out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("explain r.nc --unit cheap --bus a", "--bus belongs to a price"),
        ("explain r.nc --day 0", "--day belongs to --unit"),
        ("explain r.nc --day-ahead", "no day-ahead market"),
        ("explain r.nc --rule PMP", "no rule 'pmp'"),
        ("report r.nc --by zone", "--by must be one of"),
        ("run three-bus --by zone", "--by must be one of"),
        ("run three-bus --seeds 3", "--seeds belongs to --error"),
        ("run three-bus --error 0.01 --seeds 1", "--seeds must be a whole number of at least 2"),
        ("run three-bus --error 0.01 --seeds 2 --rules LMP", "Name two or more"),
    ],
)
def test_a_wrong_request_gets_one_line(saved, capsys, line, message):
    assert message in said(capsys, line, code=2)
