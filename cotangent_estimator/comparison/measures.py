"""How far each backend's belief is from the paths, at one time. docs/eom_or_ekf.md defines the measures."""

import math

import numpy as np

from ..core import so3
from ..core.algebra import Array, vec
from ..core.belief import Belief, group_covariance, is_on_group
from ..core.errors import UserError
from ..core.group import Element
from ..simulation.sampling import statistics
from ..simulation.sampling.paths import Paths
from ..simulation.sampling.statistics import GLOBAL, GROUP, PRODUCT

METHODS = ("eom", "ekf", "ekf_paper")


def is_regular(covariance: Array) -> bool:
    stds = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    return bool(stds.min() > 1e-100 and np.linalg.eigvalsh(covariance / np.outer(stds, stds))[0] > 1e-10)


def whitening(covariance: Array) -> Array:
    """The inverse of the Cholesky factor, for variances of any scale."""
    stds = np.sqrt(np.diag(covariance))
    return np.linalg.inv(np.linalg.cholesky(covariance / np.outer(stds, stds))) / stds


def _in_global_chart(belief: Belief) -> Array:
    """The EKF's covariance as the paper has it, of (log R, ℓ)."""
    change = np.eye(6)
    change[:3, :3] = np.reshape(so3.right_jacobian_inverse(so3.log(so3.quat(belief.attitude_xyzw))), (3, 3))
    return change @ belief.covariance @ change.T


def _mean_errors(mean: Element, sample: Element) -> dict[str, float]:
    return {
        "attitude_error": math.dist(so3.matrix(mean[0]), so3.matrix(sample[0])),
        "momentum_error": math.dist(mean[1], sample[1]),
    }


def _density(paths: Paths, mean: Element, chart: int, covariance: Array) -> tuple[dict[str, float], Array, Array]:
    """The measures; the paths' covariance in this chart; and some paths' NLL, plain and on the Haar measure."""
    whiten = whitening(covariance)
    z = statistics.some_coordinates(paths, mean, chart)
    found = statistics.moments_of(z) if len(z) == paths.count else statistics.moments(paths, mean, chart)
    nees = float(np.trace(whiten @ found.second @ whiten.T))
    nll = 3 * math.log(2 * math.pi) - float(np.log(np.diag(whiten)).sum()) + 0.5 * nees
    each = 0.5 * ((z[:, :6] @ whiten.T) ** 2).sum(axis=1)
    return (
        {"nees": nees, "nll": nll, "nll_haar": nll + found.log_haar},
        found.covariance,
        np.array([each, each + z[:, 6]]),
    )


def measure(paths: Paths, beliefs: dict[str, Belief]) -> dict[str, dict[str, float]]:
    """For each method its measures, and under "sampling_noise" what the finite sample alone would give."""
    on_group, group_moments = statistics.group_mean(paths)
    on_product, product_moments = statistics.product_mean(paths, on_group)
    plain = product_moments.covariance
    results, each_path = {}, {}
    for name in METHODS:
        belief = beliefs["eom" if name == "eom" else "ekf"]
        mean = (so3.quat(belief.attitude_xyzw), vec(belief.momentum))
        chart = GLOBAL if name == "ekf_paper" else GROUP if is_on_group(belief) else PRODUCT
        covariance = _in_global_chart(belief) if chart == GLOBAL else belief.covariance
        density, sampled, each_path[name] = _density(paths, mean, chart, covariance)
        if chart == GROUP:
            covariance, sampled = belief.group_covariance, group_covariance(np.array(on_group[1]), group_moments.second)
        elif chart == PRODUCT:
            sampled = plain
        if not np.linalg.norm(sampled) > 0:
            raise UserError("the noise is too small to tell the paths apart")
        results[name] = {
            **_mean_errors(mean, on_group if chart == GROUP else on_product),
            "covariance_error": float(np.linalg.norm(covariance - sampled) / np.linalg.norm(sampled)),
            **density,
        }
    results["paths"] = {"attitude_spread": math.sqrt(np.trace(plain[:3, :3]))}
    root = math.sqrt(paths.count)
    results["sampling_noise"] = {
        "attitude_error": math.sqrt(2 * np.trace(plain[:3, :3])) / root,
        "momentum_error": math.sqrt(abs(np.trace(plain[3:, 3:]))) / root,
        "covariance_error": math.hypot(1.0, np.trace(plain) / np.linalg.norm(plain)) / root,
        "nees": 2 * each_path["eom"][0].std() / root,
        "nll_eom_minus_ekf_paper": (each_path["eom"] - each_path["ekf_paper"])[0].std() / root,
        "nll_haar_eom_minus_ekf_paper": (each_path["eom"] - each_path["ekf_paper"])[1].std() / root,
        "nll_haar_eom_minus_ekf": (each_path["eom"] - each_path["ekf"])[1].std() / root,
    }
    return results
