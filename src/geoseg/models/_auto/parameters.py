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

# The last solve, on the image's own pixels
REFINEMENT: Constants = {
    "width": 1.6,  # of the blur of the vote; the boundary can move by about twice this
    "vote": 4.0,  # the weight of the vote
    "likelihood": 1.0,  # the weight of L
    "fit": (20, 8),  # the weight of the local means
    "level": (0.25, 0.35),  # where the boundary lies between the means outside (0) and inside (1)
}

# The weights of a candidate's measures: for markers, for a box, and for a correction
SCORE = {
    "mean_g": -12.65,
    "log_mean_g": -1.07,
    "weak_share": -14.61,
    "path_cost": -5.93,
    "side_share": -8.21,
    "marker_share": -17.92,
    "centrality": 4.32,
    "log_radius": 1.21,
    "agreement": 2.68,
    "unusual_size": -3.19,
    "fills_volume": -6.44,
    "encloses": -12.0,
}
BOX_SCORE = {
    "mean_g": -24.54,
    "gap": -15.98,
    "touching": 3.63,
}
CORRECTION_SCORE = {
    "weak_share": -12.05,
    "afresh": 0.93,
    "log_mean_g": -0.84,
    "agreement": 3.68,
    "piece_centrality": 14.01,
    "nearly_central": 28.64,
    "log_size": -0.91,
    "log_size_squared": -0.05,
    "log_size_added": 0.58,
    "log_depth": 3.81,
    "log_depth_squared": -2.52,
    "new_boundary": -3.06,
}

# The weights of a mask's measures
CONFIDENCE = {
    "constant": 0.07,
    "separation": 0.88,
    "edge_contrast": 0.46,
    "roughness": -1.1,
    "large": -1.08,
    "small": -0.35,
}


def for_axes(constants: Constants, axes: int) -> dict[str, float]:
    """Take each pair's value for 2 or for 3 axes."""
    return {k: v[axes - 2] if isinstance(v, tuple) else v for k, v in constants.items()}


def weighted(weights: dict[str, float], measures: dict[str, float]) -> float:
    """Return the weighted sum of some measures."""
    return sum(weight * measures[name] for name, weight in weights.items())
