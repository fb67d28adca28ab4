"""Check the real workflow's results, after `make`: python tests/check_results.py"""

import pandas as pd
import xarray as xr


def main():
    costs = pd.read_csv("results/tables/parameters.csv").pivot(
        index="case", columns="parameters", values="cost"
    )
    assert len(costs) == 6
    assert (costs["fitted"] <= costs["published"]).all(), costs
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
    print("The fits cost less than Table 1 and show all four behaviours.")


if __name__ == "__main__":
    main()
