"""The fitted constants of `AutoGeodesic`. docs/one-click.md says what they were fitted on."""

import math
from dataclasses import dataclass, replace
from typing import Self


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """What a region is expected to look like. Lengths are in cells of the working grid."""

    cells: float  # in the working grid
    reach: float = 7.0  # an edit looks this many times as far as its markers are from the prior,
    margin: float = 20.0  # and this many pixels more
    # The edge weight g
    flat_cost: float  # of marching where there is no contrast
    edge_gain: float  # on an edge's strength
    edge_memory: float  # the contrast that counts as crossed before the marching starts
    sharpness: float  # of the step from weak edges to strong ones
    depth: float  # the bonus for an edge that leads far from the markers' intensity
    slant: float  # the discount on an edge that does not lie across the ray from the markers
    backwards: float  # the discount on an edge that leads back to the markers' intensity
    floor: float  # g on the strongest edge
    near_weight: float  # what g gains close to the markers
    # The price of length ρ
    decay: float  # its exponent
    radius: float  # below which a boundary grows dearer as it shrinks
    spread: float  # the share of the markers' own radius that adds to the distance from them
    marker_peak: float  # the price of cutting round one of several markers
    anti_marker_peak: float  # the price of cutting round an anti-marker
    # The forcing
    affinity: float  # the pull of the markers' intensity
    tolerance: float  # the d at which that pull turns to a push
    frame: float  # g along the image's frame, where it is unlike the markers
    prior_edge_weight: float = 0.0  # g along the prior's boundary
    # A second, larger reading, for a region whose boundary does not all lie on strong edges
    weak_boundary: float  # the mean of g along a boundary, above its floor, from which one is taken
    second_grow: float  # its `grow`
    max_growth: float  # it is another object, and is dropped, if it is this many times as large
    # The last solve, on the image's own pixels
    band: float  # the blur of the coarse mask; the boundary can move by about twice this
    fit: float  # the weight of the intensities
    level: float  # where the boundary lies between the mean outside (0) and that inside (1)
    coarse_weight: float  # the weight of the coarse mask

    def grown(self, grow: float) -> Self:
        """Favour a larger region, or with a negative `grow` a smaller one."""
        return replace(
            self,
            decay=self.decay + 0.45 * grow,
            affinity=self.affinity * math.exp(-2.5 * max(grow, 0)),
            radius=self.radius * 2 ** min(grow, 0),
        )


SLICE = Parameters(
    cells=16000,
    flat_cost=0.25,
    edge_gain=18,
    edge_memory=25,
    sharpness=5.5,
    depth=0.3,
    slant=1.0,
    backwards=0.7,
    floor=0.03,
    near_weight=0.15,
    decay=0.35,
    radius=12,
    spread=0.5,
    marker_peak=1.0,
    anti_marker_peak=1.0,
    affinity=0.012,
    tolerance=2.6,
    frame=1.2,
    weak_boundary=0.01,
    second_grow=0.6,
    max_growth=2,
    band=1.2,
    fit=20,
    level=0.25,
    coarse_weight=4,
)
# Strokes settle which object is meant, so detail can no longer mislead, and gets a finer grid.
STROKES = replace(
    SLICE,
    cells=70000,
    edge_gain=13,
    sharpness=3,
    floor=0.09,
    backwards=1.0,
    marker_peak=4,
    weak_boundary=math.inf,
    affinity=0.025,
)
EDIT = replace(
    SLICE,
    cells=6000,
    decay=0.0,
    radius=0.6,
    floor=0.045,
    prior_edge_weight=0.03,
    weak_boundary=math.inf,
)
VOLUME = replace(
    SLICE,
    cells=250000,
    edge_gain=50,
    edge_memory=14,
    slant=0.1,
    backwards=1.8,
    floor=0.002,
    decay=1.3,
    radius=9,
    affinity=0.003,
    tolerance=2.6,
    weak_boundary=math.inf,
    fit=8,
    level=0.35,
)
VOLUME_EDIT = replace(
    EDIT,
    cells=60000,
    reach=6,
    margin=10,
    edge_gain=22,
    slant=0.5,
    backwards=0.0,
    floor=0.06,
    decay=1.15,
    radius=1.1,
    anti_marker_peak=5,
    affinity=0.005,
    tolerance=5,
    prior_edge_weight=0.02,
    fit=8,
    level=0.35,
)
