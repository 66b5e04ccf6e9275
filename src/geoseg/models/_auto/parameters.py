"""The fitted constants of `AutoGeodesic`. bench/fit.py refits them; docs/one-click.md says on what.

A pair is the value for a slice and that for a volume. Lengths are in cells of a window.
"""

from typing import NamedTuple, TypeAlias

Constants: TypeAlias = dict[str, float | tuple[float, float]]


class Energy(NamedTuple):
    """The energy in one window, for a slice or for a volume."""

    edge_gain: float  # on an edge's strength G
    edge_memory: float  # the geodesic distance that counts as crossed before the marching starts
    sharpness: float  # of the step in g from weak edges to strong ones
    direction: float  # how much weaker an edge counts if it does not face the markers
    floor: float  # the weight of the strongest edge
    decay: float  # the exponent of ρ
    radius: float  # below which a boundary costs more as it shrinks
    marker_offset: float  # times the markers' spread, it adds to the distance from them
    marker_peak: float  # the cost of a boundary close round one of several markers
    anti_marker_peak: float  # the same for an anti-marker
    likelihood: float  # the weight of L in the forcing
    balloon: float  # the reward for each cell inside
    distance: float  # the weight of T in the forcing
    nearer: float  # the weight of the nearness to anti-markers, once they are strokes
    frame: float  # the weight of a boundary on the image's frame, where L is least
    side: float  # the weight of a boundary on the window's side
    prior_edge: float  # the weight of a boundary along the prior's


ENERGY: Constants = {
    "edge_gain": (107, 141),
    "edge_memory": 27.5,
    "sharpness": 2.4,
    "direction": 1.5,
    "floor": 0.0065,
    "decay": (0.63, 2.47),
    "radius": (14.1, 8.6),
    "marker_offset": 2.4,
    "marker_peak": 0.14,
    "anti_marker_peak": 4.6,
    "likelihood": (0.0132, 0.114),
    "balloon": (0.0148, 0.0038),
    "distance": (0.00052, 0.00139),
    "frame": 4.4,
    "side": 0.27,
    "prior_edge": 0.02,
}

# The factors on ENERGY for strokes on both sides, and the weight of the anti-markers' own L
STROKES: Constants = {
    "floor": (4.61, 1.19),
    "edge_gain": (1.38, 1.17),
    "decay": (0.601, 0.969),
    "marker_offset": (0.244, 0.191),
    "likelihood": (0.923, 0.405),
    "balloon": (2.78, 9.68),
    "distance": (2.59, 0.974),
    "direction": (1.36, 1.2),
    "anti_marker_peak": (0.66, 0.718),
    "anti_likelihood": (2.88, 2.55),
    "nearer": (0.0114, 0.00556),
}

# The energy in a box. The weight of a boundary falls as Σ BOX_EDGE · term rises.
BOX_EDGE: Constants = {
    "constant": (-0.272, -4.5),
    "log_G": 4.86,
    "log_G_nearby": (-6.07, -1.89),
    "log_T": -5.15,
    "cos_angle": (0.98, 3.68),
    "nearer_L": -4.26,
}
BOX_FORCING: Constants = {
    "constant": (0.0244, 0.186),
    "nearer": (-0.153, -0.189),
    "L": (-0.0854, -0.186),
    "nearer_L": (0.0123, -0.144),
    "source_L": (0.00592, 0.143),
    "squares": (-0.043, -0.131),
    "rim": 0.0858,
    "r": (-0.16, -0.266),
    "frame": 1.0,
}

# The last solve, on the image's own pixels
REFINEMENT: Constants = {
    "width": 1.6,  # of the blur of the vote; the boundary can move by about twice this
    "vote": 4.0,  # the weight of the vote
    "likelihood": 1.0,  # the weight of L
    "fit": (20, 8),  # the weight of the local means
    "level": (0.25, 0.35),  # where the boundary lies between the means outside (0) and inside (1)
}

# The weights of a candidate's measures: for markers, and for a correction
SCORE = {
    "log_mean_g": -1.79,
    "weak_share": -13.73,
    "path_cost": -7.46,
    "marker_share": -18.53,
    "centrality": 4.57,
    "agreement": 2.72,
    "small": -5.81,
    "outside_G": 1.6,
    "fills_volume": -2.67,
    "encloses": -28.0,
}
CORRECTION_SCORE = {
    "weak_share": 2.18,
    "afresh": 3.58,
    "log_mean_g": -3.25,
    "agreement": 2.51,
    "runs_away": -12.0,
    "piece_centrality": 29.0,
    "nearly_central": 16.07,
    "log_size": -1.67,
    "log_size_squared": -0.07,
    "log_size_added": 0.54,
    "log_depth": 3.88,
    "log_depth_squared": -1.72,
    "new_boundary": -1.49,
}

# The weights of a mask's measures
CONFIDENCE = {
    "constant": 0.11,
    "separation": 1.17,
    "edge_contrast": 0.23,
    "roughness": -0.93,
    "large": -3.33,
    "small": -0.71,
}


def for_axes(constants: Constants, axes: int) -> dict[str, float]:
    """Take each pair's value for 2 or for 3 axes."""
    return {k: v[axes - 2] if isinstance(v, tuple) else v for k, v in constants.items()}


def energy(axes: int, strokes: float) -> tuple[Energy, float]:
    """Return the energy, from clicks (0) to strokes (1), and the weight of the anti-markers' L."""
    values, factors = for_axes(ENERGY, axes), for_axes(STROKES, axes)
    nearer, anti_likelihood = factors.pop("nearer"), factors.pop("anti_likelihood")
    for name, factor in factors.items():
        values[name] *= factor**strokes
    return Energy(**values, nearer=strokes * nearer), strokes * anti_likelihood


def weighted(weights: dict[str, float], measures: dict[str, float]) -> float:
    """Return the weighted sum of some measures."""
    return sum(weight * measures[name] for name, weight in weights.items())
