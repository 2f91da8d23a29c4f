"""The paper's key lengths, transcribed as printed and evaluated at 60 digits. They read a plan's JSON form."""

from mpmath import ceil, e, floor, ln, log, mpf, sqrt, workdps
from scipy.stats import binom


def line(plan, kind):
    bound = plan["bounds"][kind]
    return lambda w: bound["slope"] * (8 * w - 4 - 2) + bound["intercept"]


@workdps(60)
def key_bound(plan):
    p = {name: mpf(value) for name, value in plan["parameters"].items()}
    n, gamma, w, tol = (mpf(plan[name]) for name in ("rounds", "gamma", "w_exp", "delta_tol"))
    preshared, key, test = plan["protocol"] == "preshared", line(plan, "key"), line(plan, "test")
    rest = plan["ec_max"] + ceil(log(1 / p["eps_h"], 2) - 1e-40) + 2 * log(1 / p["eps_pa"], 2) - 2

    def g(w):
        return 1 + (1 - gamma) * key(w) + gamma * test(w) if preshared else (1 - gamma) / 2 * key(w) + gamma * test(w)

    if plan["security"] == "collective":
        m, rate = ((1 - gamma) * n, key) if plan["protocol"] == "coordinated" else (n, g)
        return m * rate(w - tol - p["delta_iid"]) - sqrt(m) * 2 * log(5, 2) * sqrt(log(2 / p["eps_s"] ** 2, 2)) - rest

    def theta(eps):
        with workdps(300):
            return log(1 / (1 - sqrt(1 - eps**2)), 2)

    alpha, alpha1, beta = p["alpha"], p["alpha1"], p["beta"]
    deltas = [(beta - g(0)) ** 2, (beta - g(1)) ** 2]
    variance = (2 - sqrt(2)) / (4 * gamma) * min(deltas) + (2 + sqrt(2)) / (4 * gamma) * max(deltas)
    v = sqrt(variance + 2) + log(129 if preshared else 33, 2)
    span = (6 if preshared else 4) + g(1) / gamma + (1 - 1 / gamma) * beta - g((2 - sqrt(2)) / 4)
    k = 2 ** ((alpha - 1) * span) / (6 * (2 - alpha) ** 3 * ln(2)) * ln(2**span + e**2) ** 3
    return (
        n * (g(w - tol) - (alpha - 1) * ln(2) / 2 * v**2 - (alpha - 1) ** 2 * k - gamma - (alpha1 - 1) * log(5, 2) ** 2)
        - theta(p["eps_s1"]) / (alpha - 1)
        - theta(p["eps_s2"]) / (alpha1 - 1)
        - (alpha / (alpha - 1) + alpha1 / (alpha1 - 1) - 2) * log(1 / p["eps_ea"], 2)
        - 3 * theta(p["eps_s"] - p["eps_s1"] - 2 * p["eps_s2"])
        - rest
    )


@workdps(60)
def errors(plan):
    """ε_PE and the soundness."""
    p, n, gamma, w, tol = (plan[name] for name in ("parameters", "rounds", "gamma", "w_exp", "delta_tol"))
    limit, hashing = mpf(w) - tol, p["eps_pa"] + 2 * p["eps_s"]
    if plan["protocol"] == "coordinated":
        m = round(gamma * n)
        eps_iid = binom.cdf(int(floor((1 - limit) * m)), m, 1 - w + tol + p["delta_iid"])
        return binom.cdf(int(floor(limit * m)), m, w), max(eps_iid, hashing) + p["eps_h"]
    # B(n, 1 − q, k) is written as the upper tail of q, since 1 − q would lose digits.
    eps_pe = binom.cdf(int(floor(limit * gamma * n)), n, gamma * w)
    eps_pe += binom.sf(n - int(floor((1 - mpf(gamma) + limit * gamma) * n)) - 1, n, gamma * (1 - w))
    if plan["security"] == "general":
        return eps_pe, max(p["eps_ea"], hashing) + 2 * p["eps_h"]
    eps_iid = binom.sf(n - int(floor((1 - limit * gamma) * n)) - 1, n, (w - tol - p["delta_iid"]) * gamma)
    return eps_pe, max(eps_iid, hashing) + 2 * p["eps_h"]
