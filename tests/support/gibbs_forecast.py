"""The paper's way to forecast precipitation, against which the quadrature is checked."""

import numpy as np

from egn_core.data.arrays import plain
from egn_core.methods.egn.gamma_normal import posterior_rows
from egn_core.methods.egn.gibbs import draw_dry_members, draw_latent, prior_rows


def sample_latent(p, data, nu, rng, *, draws, burn_in):
    """Chains of Z and ω given the censored data, each of shape (day, draw)."""
    theta, known, dry = p.theta, data.known, plain(data.dry.T)
    filled = known[0] + dry, np.empty_like(dry), np.empty_like(dry)
    post, chain = prior_rows(theta, len(data.count)), []
    for _ in range(1 + burn_in + draws):
        chain.append(draw_latent(rng, post))
        draw_dry_members(rng, theta, chain[-1], (known, dry, float(nu)), filled, True)
        post = posterior_rows(theta, filled)
    z, omega = np.moveaxis(np.array(chain[1 + burn_in :]), 0, -1)
    return z, omega
