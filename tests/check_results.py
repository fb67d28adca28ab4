"""Check the real workflow's results, after `make`: python tests/check_results.py"""

from pathlib import Path

import pandas as pd
import xarray as xr

VERDICTS = {
    "reproduced": "1 4 6 10 11 12 13 14 15a 15b 15c 15d 15e",
    "partly": "2 3 5 9",
    "not reproduced": "7 8",
}


TYPE_OF_CASE = {"cs_gA0": "II", "cs_gA47": "I", "cs_gA47_three": "I", "cs_gA200": "II*"}
# How far C and the time constants may lie from Table 1. The three-timescale row is a prediction.
TOLERANCE_OF_CASE = {
    "cs_gA0": 0.04,
    "cs_gA47": 0.04,
    "cs_gA200": 0.04,
    "cs_gA47_three": 0.08,
    "drion": 0.04,
}


def check_verdicts():
    claims = pd.read_csv("results/tables/claims.csv")
    numbers = claims["claim"].str.split(".").str[0].groupby(claims["verdict"]).agg(" ".join)
    assert numbers.to_dict() == VERDICTS, numbers
    assert pd.read_csv("results/tables/claims_published.csv")["verdict"][8] == "not testable"


def check_table_1():
    table = pd.read_csv("results/tables/parameters.csv").set_index(["parameters", "case"])
    fitted = table.loc["fitted"]
    published = table.loc["published"]
    assert len(fitted) == 6
    assert (fitted["cost"] <= published["cost"]).all(), table["cost"]
    sizes = ["C", "tau_f", "tau_s", "tau_us"]
    differences = (fitted[sizes] / published[sizes] - 1).abs().max(axis=1)
    reset_differences = (fitted["V_s_reset"] - published["V_s_reset"]).abs()
    for case, tolerance in TOLERANCE_OF_CASE.items():
        assert differences[case] <= tolerance, fitted.loc[case]
        assert reset_differences[case] <= 2, fitted.loc[case]


def check_behaviours():
    for case, expected in TYPE_OF_CASE.items():
        types = xr.load_dataset(f"results/cases/{case}/fitted/excitability.nc")["type"].values
        assert set(types) == {expected}, (case, types)
    patterns = xr.load_dataset("results/cases/drion/fitted/bursting.nc")["pattern"].values
    assert patterns.tolist() == [["tonic", "bursting"]] * 2


def main():
    check_verdicts()
    assert len(list(Path("results/figures").glob("fig??_*.png"))) == 14
    check_table_1()
    check_behaviours()
    print(
        "The verdicts stand; the fits reach Table 1 at a lower cost, and show all four behaviours"
    )


if __name__ == "__main__":
    main()
