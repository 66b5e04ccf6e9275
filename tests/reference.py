"""The discrete model in plain float64 NumPy, written from the equations in docs/method.md.

Images are channel first, and `h` comes from `steps`.
"""

from functools import partial

import numpy as np
from scipy import ndimage


def steps(shape, spacing):
    """Map each axis that is longer than 1 to its spacing over the smallest."""
    kept = {axis: spacing[axis] for axis, n in enumerate(shape) if n > 1}
    return {axis: step / min(kept.values()) for axis, step in kept.items()}


def shifted(u, axis, by):
    """Each pixel's neighbour, with the border repeated."""
    n = u.shape[axis]
    return np.take(u, np.clip(np.arange(n) + by, 0, n - 1), axis)


def scale(image):
    return (image - image.min()) / (np.ptp(image) or 1)


def over_max(values):
    return values / (values.max() or 1)


def squared_gradient(z, h):
    terms = [((shifted(z, a + 1, 1) - shifted(z, a + 1, -1)) / (2 * h[a])) ** 2 for a in h]
    return sum(terms, np.zeros(z.shape)).mean(axis=0)


def edge_weight(z, h):
    return 1 / (1 + 1000 * squared_gradient(z, h))


def faces(g, axis, by):
    """The mean of g over each pixel and its neighbour, and 0 across the border."""
    index = np.indices(g.shape)[axis] + by
    return (g + shifted(g, axis, by)) / 2 * ((index >= 0) & (index < g.shape[axis]))


def smooth(z, h, sweeps=100, diffusion=1e-3, fidelity=5e-4):
    g, u = edge_weight(z, h), z.copy()
    extent = max(g.shape[a] * h[a] for a in h)
    w = {(a, s): diffusion * (extent / h[a]) ** 2 * faces(g, a, s) for a in h for s in (-1, 1)}
    parity = np.indices(g.shape).sum(axis=0) % 2
    for colour in [0, 1] * sweeps:
        pull = fidelity * z + sum(w[a, s] * shifted(u, a + 1, s) for a, s in w)
        u = np.where(parity == colour, pull / (fidelity + sum(w.values())), u)
    return u


def euclidean(sources, h):
    squares = np.zeros((*sources.shape, sources.sum()))
    for axis, step in h.items():
        squares += (
            step * (np.indices(sources.shape)[axis, ..., None] - sources.nonzero()[axis])
        ) ** 2
    return np.sqrt(squares.min(axis=-1))


def upwind_slope(distance, spacing):
    """The left side of the discrete eikonal equation."""
    squares = 0
    for axis, step in enumerate(spacing):
        nearest = np.minimum(shifted(distance, axis, -1), shifted(distance, axis, 1))
        squares = squares + (np.maximum(distance - nearest, 0) / step) ** 2
    return np.sqrt(squares)


def march(cost, sources, h):
    """Update all pixels at once until none improves."""
    far = 2 * cost.sum() * max(h.values())
    distance = np.where(sources, 0, far)
    while True:
        near = np.stack([np.minimum(*(shifted(distance, a, s) for s in (-1, 1))) for a in h])
        order = near.argsort(axis=0)
        near, w = np.take_along_axis(near, order, 0), np.array([h[a] ** -2 for a in h])[order]
        lead, best = near - near[0], np.full(cost.shape, np.inf)
        for k in range(1, len(h) + 1):
            a, b, c = ((w[:k] * lead[:k] ** power).sum(axis=0) for power in range(3))
            root = (b + np.sqrt(np.maximum(b**2 - a * (c - cost**2), 0))) / a
            best = np.where(lead[k - 1] < best, root, best)
        improved = np.minimum(distance, near[0] + best)
        if np.allclose(improved, distance, rtol=1e-14, atol=0):
            return improved
        distance = improved


def geodesic_distance(z, markers, anti_markers, h):
    f1 = 1e-3 + 1000 * squared_gradient(smooth(z, h), h)

    def away_from(sources):
        return over_max(march(f1 + 0.1 * over_max(euclidean(sources, h)), sources, h))

    if anti_markers is None:
        return away_from(markers)
    repulsion = (np.exp(-200 * away_from(anti_markers)) - np.exp(-200)) / (1 - np.exp(-200))
    return (away_from(markers) + repulsion) / 2


def penalty(u, epsilon):
    q = np.sqrt((2 * u - 1) ** 2 + epsilon) - 1
    return (0.5 + np.arctan(q / epsilon) / np.pi) * q


def penalty_slope(u, epsilon):
    return penalty(u + 1e-20j, epsilon).imag / 1e-20


def aos_step(u, forcing, weight, h, tau=0.01, zeta=0.01, epsilon=0.01, epsilon2=1e-6):
    """One step, with a dense solve for each line."""
    alpha = abs(forcing).max()
    b = (penalty_slope(1e-7, epsilon) - penalty_slope(-1e-7, epsilon)) / 2e-7
    damping = 1 / (1 + tau * alpha * b * (np.minimum(abs(u), abs(u - 1)) <= zeta))
    rhs = u - tau * damping * (forcing + alpha * penalty_slope(u, epsilon))
    diffusivity = weight / np.sqrt(squared_gradient(u[None], h) + epsilon2)
    total = 0
    for axis, step in h.items():
        n, k = u.shape[axis], len(h) * tau * damping / step**2
        lower, upper = (np.moveaxis(k * faces(diffusivity, axis, s), axis, -1) for s in (-1, 1))
        lower, upper = lower[..., None], upper[..., None]
        matrix = (1 + lower + upper) * np.eye(n) - lower * np.eye(n, k=-1) - upper * np.eye(n, k=1)
        lines = np.linalg.solve(matrix, np.moveaxis(rhs, axis, -1)[..., None])[..., 0]
        total = total + np.moveaxis(lines, -1, axis)
    return total / len(h)


def fit_forcing(z, c1, c2, distance, lam, theta):
    inside, outside = (((z.T - c).T ** 2).mean(axis=0) for c in (c1, c2))
    return lam[0] * inside - lam[1] * outside + theta * distance


def algorithm_1(z, distance, u, h, iterations, lam=(5, 5), theta=10, mu=1, tau=0.01):
    c1 = c2 = z.reshape(len(z), -1).mean(axis=1)
    for _ in range(iterations):
        inside = u > 0.5
        c1 = z[:, inside].mean(axis=1) if inside.any() else c1
        c2 = z[:, ~inside].mean(axis=1) if not inside.all() else c2
        forcing = fit_forcing(z, c1, c2, distance, lam, theta)
        u = aos_step(u, forcing, mu * edge_weight(z, h), h, tau)
    return u.clip(0, 1), c1, c2


def energy(u, forcing, weight, h):
    u = u.astype(float)
    slope = np.sqrt(sum(((shifted(u, a, 1) - u) / h[a]) ** 2 for a in h) + 0 * u)
    return (weight * slope + np.where(np.isinf(forcing), 0, forcing) * u).sum()


def bracket_minimum(forcing, weight, h, iterations=1500):
    """Bounds on the least energy, from the textbook primal-dual iteration."""
    u = lead = np.zeros(forcing.shape)
    p, step = np.zeros((len(h), *u.shape)), 0.28
    for _ in range(iterations):
        p += step * np.stack([(shifted(lead, a, 1) - lead) / h[a] for a in h])
        p /= np.maximum(1, np.linalg.norm(p, axis=0) / weight)
        slack = forcing - sum(np.diff(p[i], axis=a, prepend=0) / h[a] for i, a in enumerate(h))
        u, last = (u - step * slack).clip(0, 1), u
        lead = 2 * u - last
    return np.minimum(slack, 0).sum(), energy(u, forcing, weight, h)


PIXELS = {0: 1, 1: 1}


def blurred_edges(z, beta=1000, sigma=1, h=PIXELS):
    if sigma:
        # The border takes no weight from outside the image.
        sigmas = [max(sigma / step, 0.7) for step in h.values()]
        radius = [int(3 * each) for each in sigmas]
        blur = partial(ndimage.gaussian_filter, sigma=sigmas, mode="constant", radius=radius)
        z = blur(z) / blur(np.ones_like(z))
    return 1 / (1 + beta * squared_gradient(z[None], h))


def remoteness(markers, reach, h=PIXELS):
    distance = ndimage.distance_transform_edt(~markers, list(h.values()))
    return 1 - np.exp(-(distance**2) / (2 * reach**2))


def emphasis(z, markers, reach, h=PIXELS, **edges):
    return (1 - remoteness(markers, reach, h) * blurred_edges(z, h=h, **edges)) ** 2


def liu(model, z, markers, u, h=PIXELS):
    slope = np.sqrt(sum(((shifted(u, axis, 1) - u) / h[axis]) ** 2 for axis in h))
    trust = emphasis(z, markers, model.reach, h, beta=model.beta, sigma=model.sigma)
    return (model.mu * slope + model.mu2 * slope**2 + model.lam * trust * (z - u) ** 2).sum()


def functional(model, z, markers, result):
    """A slice's energy under one of the paper's models with its defaults, with no term dropped."""
    name, u, h = type(model).__name__, result.u.astype(float), {0: 1, 1: 1}
    if name == "Liu":
        return liu(model, z, markers, u)
    if name == "Nguyen":  # its forcing is fixed, and comes from scikit-learn
        return result.energy
    raw, g, far = blurred_edges(z, sigma=0), blurred_edges(z), remoteness(markers, 2)
    if name in ("GeodesicActiveContour", "Gout"):
        return energy(u, -model.balloon * g, far * g if name == "Gout" else g, h)
    weight = 1 if "ChanVese" in name else far * g if hasattr(model, "gamma") else raw
    trust = emphasis(z, markers, 10) if name == "LiuGeodesic" else 1
    fit = model.lam * trust * ((z - result.c1) ** 2 * u + (z - result.c2) ** 2 * (1 - u))
    area = 2 * getattr(model, "gamma", 0) * (u.sum() - markers.sum()) ** 2 / u.size
    pull = (result.theta or 0) * result.distance
    return energy(u, pull, far * g if name == "BadshahChen" else weight, h) + fit.sum() + area
