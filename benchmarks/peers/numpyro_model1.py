"""The paper's Model 1 by NUTS: Kronecker likelihood, field and mean integrated out, dense mass."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.infer import MCMC, NUTS, init_to_median

numpyro.enable_x64()
numpyro.set_host_device_count(int(sys.argv[3]))

frame = pd.read_csv(sys.argv[1])
readings = frame.pivot(index="site", columns="t", values="value").to_numpy()
places = frame.groupby("site")[["x", "y"]].first().to_numpy()
distance = np.linalg.norm(places[:, None] - places, axis=-1)
lag = np.abs(np.subtract.outer(*2 * [np.arange(readings.shape[1])]))


def rotate(noise, signal, reach, memory):
    in_space, sites = jnp.linalg.eigh(jnp.exp(-distance / reach))
    in_time, times = jnp.linalg.eigh(memory**lag)
    gain = 1 / (signal * jnp.outer(in_space, in_time) + noise)
    y, ones = sites.T @ readings @ times, jnp.outer(sites.sum(0), times.sum(0))
    precision = jnp.sum(gain * ones**2)
    return sites, times, gain, y - ones * jnp.sum(gain * ones * y) / precision, ones, precision


def model():
    _, _, gain, residual, _, precision = rotate(
        numpyro.sample("noise", dist.InverseGamma(1, 1)),
        numpyro.sample("signal", dist.InverseGamma(1, 1)),
        numpyro.sample("reach", dist.Uniform(0, 10 * distance.max())),
        numpyro.sample("memory", dist.Uniform(0, 1)),
    )
    numpyro.factor("y", (jnp.sum(jnp.log(gain) - gain * residual**2) - jnp.log(precision)) / 2)


def null_prob(draw):
    sites, times, gain, residual, ones, precision = rotate(**draw)
    diagonal = sites**2 @ gain @ (times**2).T - (sites @ (gain * ones) @ times.T) ** 2 / precision
    mean = readings - draw["noise"] * sites @ (gain * residual) @ times.T
    return jax.scipy.special.ndtr(
        (mean - 55) / jnp.sqrt(draw["noise"] - draw["noise"] ** 2 * diagonal)
    )


kernel = NUTS(model, dense_mass=True, init_strategy=init_to_median)
method = "parallel" if int(sys.argv[3]) > 1 else "sequential"
chains = MCMC(
    kernel, num_warmup=500, num_samples=500, num_chains=2, chain_method=method, progress_bar=False
)
chains.run(jax.random.key(0))
frame.assign(null_prob=np.ravel(jax.lax.map(null_prob, chains.get_samples()).mean(0))).to_csv(
    sys.argv[2]
)
