"""Check the real workflow's results, after `make`: python tests/check_results.py"""

from pathlib import Path

import pandas as pd
import xarray as xr

VERDICTS = {
    "reproduced": "1 4 6 10 11 12 13 14 15a 15b 15c 15d 15e",
    "partly": "2 3 5 9",
    "not reproduced": "7 8",
}


def main():
    claims = pd.read_csv("results/tables/claims.csv")
    numbers = claims["claim"].str.split(".").str[0].groupby(claims["verdict"]).agg(" ".join)
    assert numbers.to_dict() == VERDICTS, numbers
    assert len(list(Path("results/figures").glob("fig??_*.png"))) == 14
    costs = pd.read_csv("results/tables/parameters.csv").pivot(
        index="case", columns="parameters", values="cost"
    )
    assert len(costs) == 6
    assert (costs["fitted"] <= costs["published"]).all(), costs
    table = pd.read_csv("results/tables/parameters.csv").set_index(["parameters", "case"])
    ours, theirs = (table.loc[name].drop("cs_gA200_three") for name in ("fitted", "published"))
    sizes = ["C", "tau_f", "tau_s", "tau_us"]
    assert len(ours) == 5
    assert (
        (ours[sizes] / theirs[sizes] - 1).abs().max(axis=1) <= [0.04, 0.04, 0.04, 0.08, 0.04]
    ).all(), ours
    assert ((ours["V_s_reset"] - theirs["V_s_reset"]).abs() <= 2).all(), ours
    assert pd.read_csv("results/tables/claims_published.csv")["verdict"][8] == "not testable"
    for case, kind in (
        ("cs_gA0", "II"),
        ("cs_gA47", "I"),
        ("cs_gA47_three", "I"),
        ("cs_gA200", "II*"),
    ):
        types = xr.load_dataset(f"results/cases/{case}/fitted/excitability.nc")["type"].values
        assert set(types) == {kind}, (case, types)
    patterns = xr.load_dataset("results/cases/drion/fitted/bursting.nc")["pattern"].values
    assert patterns.tolist() == [["tonic", "bursting"]] * 2
    print(
        "The verdicts stand; the fits reach Table 1 at a lower cost, and show all four behaviours"
    )


if __name__ == "__main__":
    main()
