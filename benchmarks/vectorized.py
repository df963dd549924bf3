"""What a NumPy user would write in place of a loop over a library. Batches lie on the first axis.

These have no input checks and no derivatives, and are tuned only as far as a few lines allow.
"""

import functools

import numpy as np
from scipy import special

NUMPY = "vectorized NumPy"
dot = functools.partial(np.vecdot, keepdims=True)


def tauchen(n, rho, sigma):
    grid = np.linspace(-3, 3, n)
    std = 1 / np.sqrt(1 - rho**2)
    shocks = (grid[1:] + grid[:-1]) / 2 - rho[:, None, None] * grid[:, None]
    below = special.ndtr(std[:, None, None] * shocks)
    return (sigma * std)[:, None] * grid, np.diff(below, prepend=0, append=1)


def rouwenhorst(n, rho, sigma):
    """Row i convolves the laws of the i coins that show heads and of those that show tails."""
    stay = (1 + rho[:, None]) / 2
    k = np.arange(n)
    powers, complements = stay**k, (1 - stay) ** k
    laws = [special.comb(m, k[: m + 1]) * powers[:, : m + 1] * complements[:, m::-1] for m in k]
    transition = np.zeros((len(rho), n, n))
    for i in k:
        for heads in range(i + 1):
            transition[:, i, heads : heads + n - i] += laws[i][:, [heads]] * laws[-1 - i][:, ::-1]
    return (sigma * np.sqrt((n - 1) / (1 - rho**2)))[:, None] * np.linspace(-1, 1, n), transition


@np.errstate(all="ignore")  # a step that overflows is halved
def farmer_toda(n, rho, sigma):
    """Two moments on jaxnum's default grid, by Newton steps on the rows yet unsolved."""
    width = np.sqrt((n - 1) * (1 + min(1, (n - 2) / 6) * (1 - rho**2)) / (1 - rho**2))
    grid = width[:, None] * np.linspace(-1, 1, n)
    z = (grid[:, None] - (rho[:, None] * grid)[:, : (n + 1) // 2, None]).reshape(-1, n)
    # On a coarse grid the start is a flatter normal law, which is in the same exponential family.
    logs = -(z**2) / np.maximum(2, (z[:, [1]] - z[:, [0]]) ** 2 / 2)
    rows, active, step, lowest = np.empty_like(z), np.arange(len(z)), np.zeros_like(z), np.inf
    while len(active):
        p = np.exp(logs + step)
        total = p.sum(1, keepdims=True)
        rows[active] = p = p / total
        pz, zz = p * z, z * z
        m1, m2, m3, m4 = map(dot, (p, p, pz, pz * z), (z, zz, zz, zz))
        a, b, c = m2 - m1**2, m3 - m1 * m2, m4 - m2**2
        linear, square = np.array([b * (m2 - 1) - c * m1, b * m1 - a * (m2 - 1)]) / (a * c - b * b)
        newton = linear * z + square * (zz - 1)
        better = total <= lowest * (1 + 1e-13)
        state = z, logs + better * step, np.where(better, newton, step / 2), np.fmin(total, lowest)
        solved = (np.abs(m1) + np.abs(m2 - 1) < 1e-12)[:, 0]
        active, z, logs, step, lowest = (part[~solved] for part in (active, *state))
    upper = rows.reshape(len(rho), -1, n)
    return sigma[:, None] * grid, np.hstack([upper, upper[:, n // 2 - 1 :: -1, ::-1]])


def golub_welsch(diagonal, off_diagonal):
    n = diagonal.shape[1]
    jacobi, k = np.zeros((len(diagonal), n, n)), np.arange(n)
    jacobi[:, k, k], jacobi[:, k[1:], k[:-1]] = diagonal, off_diagonal
    nodes, vectors = np.linalg.eigh(jacobi)
    return nodes, vectors[:, 0] ** 2


def gauss_jacobi(n, alpha, beta):
    a, b, k = alpha[:, None], beta[:, None], np.arange(1, n)
    s = 2 * k + a + b
    diagonal = np.hstack([(b - a) / (a + b + 2), (b**2 - a**2) / (s * (s + 2))])
    squares = 4 * k * (k + a) * (k + b) * (k + a + b) / (s**2 * (s**2 - 1))
    nodes, weights = golub_welsch(diagonal, np.sqrt(squares))
    return nodes, weights * 2 ** (a + b + 1) * special.beta(a + 1, b + 1)


def from_data(n, samples):
    """Stieltjes' recurrence on the observations."""
    diagonal, squares = np.zeros((2, len(samples), n))
    previous, current, norm = 0, np.ones_like(samples), np.ones(len(samples))
    for k in range(n):
        times_x = samples * current
        norm, before = np.vecdot(current, current), norm
        diagonal[:, k], squares[:, k] = np.vecdot(times_x, current) / norm, norm / before
        if k < n - 1:
            times_x -= diagonal[:, [k]] * current
            times_x -= squares[:, [k]] * previous
            previous, current = current, times_x
    return golub_welsch(diagonal, np.sqrt(squares[:, 1:]))


def optimal_portfolio(nodes, weights, gamma):
    """Bisection on the first-order condition, between the bounds of solvency."""
    returns = np.expm1(nodes)
    low, high = -1 / returns[:, -1], -1 / returns[:, 0]
    for _ in range(45):
        share = (low + high) / 2
        more = np.vecdot(weights * returns, (1 + share[:, None] * returns) ** -gamma) > 0
        low, high = np.where(more, share, low), np.where(more, high, share)
    return (low + high) / 2


def metropolis(log_density, start, draws, step, random):
    """All chains move at once. `log_density` takes them all."""
    samples = step * random.standard_normal((draws, *start.shape))
    thresholds = -random.standard_exponential((draws, len(start)))
    x, height, accepted = start.copy(), log_density(start), 0
    for t in range(draws):
        proposal = x + samples[t]
        proposed = log_density(proposal)
        accept = proposed - height > thresholds[t]
        np.copyto(x, proposal, where=accept[:, None])
        np.copyto(height, proposed, where=accept)
        samples[t], accepted = x, accepted + accept
    return samples, accepted / draws
