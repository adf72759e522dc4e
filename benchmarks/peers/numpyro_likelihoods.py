"""`spatial` under the default priors, by NUTS, for readings that are not Gaussian.

    python benchmarks/peers/numpyro_likelihoods.py DATA CASE OUT.csv [DRAWS]

CASE is dioxin, loaloa or gambia. `benchmarks/likelihoods.py` sets fieldfdr against the result.
"""

import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from jax.scipy.special import log_ndtr
from numpyro.infer import MCMC, NUTS

numpyro.enable_x64()
data, case, out = Path(sys.argv[1]) / "data", sys.argv[2], sys.argv[3]
draws = int(sys.argv[4]) if len(sys.argv) > 4 else 6000
if case == "dioxin":
    frame, threshold = pd.read_csv(data / "contamination" / "missouri_dioxin.csv"), 0.0
    under = frame["tcdd"].str.startswith("<").to_numpy()
    values = np.log(frame["tcdd"].str.lstrip("<").astype(float).to_numpy())
    # The rough values whose sd scales the priors, as docs/models.md gives them.
    rough = np.where(under, np.minimum(values, np.median(values[~under])), values)
    rough = rough - under * rough.std() / 2
else:
    frame = pd.read_csv(
        data / "surveys" / {"loaloa": "loaloa.csv", "gambia": "gambia_malaria.csv"}[case]
    )
    hits, trials = frame["positive"].to_numpy(), frame["examined"].to_numpy()
    rough, threshold = (
        np.log((hits + 0.5) / (trials - hits + 0.5)),
        np.log(0.25) * (case == "loaloa"),
    )
if "lon" in frame:
    lon, lat = np.radians(frame[["lon", "lat"]].to_numpy().T)
    points = 6371.0088 * np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
else:
    points = frame[["x", "y"]].to_numpy(float)
apart, sd, size = np.linalg.norm(points[:, None] - points, axis=-1), rough.std(), len(frame)


def model():
    mean = numpyro.sample("mean", dist.ImproperUniform(dist.constraints.real, (), ()))
    signal = numpyro.sample("signal", dist.Exponential(1 / sd))
    small = numpyro.sample("small", dist.Exponential(3 / sd))
    rate = numpyro.sample("rate", dist.Exponential(-np.log(0.05) / 20))
    field = signal**2 * jnp.exp(-rate * apart / apart.max())
    total = field + small**2 * jnp.eye(size)
    if case != "dioxin":
        truth = numpyro.sample("truth", dist.MultivariateNormal(mean * jnp.ones(size), total))
        numpyro.sample("hits", dist.Binomial(trials, logits=truth), obs=hits)
        numpyro.deterministic("null", truth <= threshold)
        return
    # The hidden readings are sampled, and the field is integrated out given them all.
    short = numpyro.sample(
        "short", dist.ImproperUniform(dist.constraints.positive, (), (under.sum(),))
    )
    readings = jnp.asarray(values).at[np.flatnonzero(under)].add(-short)
    numpyro.sample("readings", dist.MultivariateNormal(mean * jnp.ones(size), total), obs=readings)
    gain = jnp.linalg.solve(total, field)
    scores = (threshold - mean - gain @ (readings - mean)) / (small * jnp.sqrt(jnp.diag(gain)))
    numpyro.deterministic("null", jnp.exp(log_ndtr(scores)))


chain = MCMC(NUTS(model), num_warmup=500, num_samples=draws, progress_bar=False)
chain.run(jax.random.PRNGKey(0))
null = np.asarray(chain.get_samples()["null"], float)
pd.DataFrame({"null_prob": null.mean(axis=0)}).round(4).to_csv(out, index=False)
batches = null.reshape(20, -1, size).mean(axis=1)
print(case, f"largest Monte Carlo error {batches.std(axis=0, ddof=1).max() / 20**0.5:.4f}")
