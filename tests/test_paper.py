from pathlib import Path

import numpy as np
import pandas as pd


def test_the_studies_match_an_independent_computation(command):
    printed = command("paper --out studies").stdout
    folder = Path("studies")
    own = pd.concat(pd.read_csv(folder / f"figure{number}.csv") for number in (2, 3, 4))
    reference = pd.read_csv(Path(__file__).parent / "data" / "paper_examples.csv")
    both = reference.merge(own, on=["example", "assumed", "g"], suffixes=("", "_own"))
    assert len(both) == len(reference)
    for column in ("ratio_min", "ratio_max", "kl_per_m"):
        np.testing.assert_allclose(both[f"{column}_own"], both[column], rtol=1e-5)
    for column in ("fdr", "fnr", "rejection_rate"):
        error = np.hypot(both[f"{column}_se"], both[f"{column}_se_own"])
        assert ((both[f"{column}_own"] - both[column]).abs() < 3.5 * error).all()

    claims = pd.read_csv(folder / "claims.csv").set_index("paper")["agrees"]
    assert claims.filter(like="ratios at g = 1").tolist() == [True] * 4
    assert not claims["FDR is 0.05 only at the true range"]
    assert "not the paper's data" in " ".join(printed.split())
    assert len(list(folder.glob("figure*.png"))) == 5
    table = pd.read_csv(folder / "table1.csv")
    assert (table["discovery_separable"] != table["discovery_per-time"]).all()
