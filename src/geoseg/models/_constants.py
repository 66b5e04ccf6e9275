"""The fitted constants of `AutoGeodesic`. docs/one-click.md says what they were fitted on."""

from dataclasses import dataclass, replace


@dataclass(frozen=True, kw_only=True)
class Taste:
    """What a piece is expected to look like. Lengths are in cells of the working grid."""

    cells: float  # in the working grid
    # The edge weight g
    flat_cost: float  # of marching where there is no contrast
    edge_gain: float  # on an edge's strength
    edge_memory: float  # the contrast that counts as crossed before the marching starts
    sharpness: float  # of the step from weak edges to strong ones
    slant: float  # the discount on an edge that does not lie across the ray from the seeds
    backwards: float  # the discount on an edge that leads back to the seeds' intensity
    floor: float  # g on the strongest edge
    pinhole: float  # what g gains close to the seeds
    # The price of length ρ
    decay: float  # its exponent
    radius: float  # below which a boundary grows dearer as it shrinks
    spread: float  # the share of the seeds' own radius that adds to the distance from them
    seed_hole: float  # the price of cutting round one of several seeds
    stop_hole: float  # the price of cutting round a stop
    # The forcing
    affinity: float  # the pull of the seeds' intensity
    tolerance: (
        float  # the difference from it, in local contrasts, at which the pull turns to a push
    )
    frame: float  # g along the image's frame
    shore: float = 0.0  # g along the prior's boundary,
    shore_relief: float = 0.0  # less this share of the g that was there
    # A second, coarser look, for large objects whose texture hides their outline
    doubt: float  # the mean of g along a boundary above which it is taken
    glance: float  # its share of the cells
    # The last solve, on the image's own pixels
    band: float  # the blur of the coarse mask; the boundary can move by about twice this
    fit: float  # the weight of the intensities
    level: float  # where the boundary lies between the mean outside (0) and that inside (1)
    pull: float  # the weight of the coarse mask


OBJECT = Taste(
    cells=16000,
    flat_cost=0.36,
    edge_gain=16,
    edge_memory=25,
    sharpness=4.5,
    slant=1.0,
    backwards=0.7,
    floor=0.045,
    pinhole=0.25,
    decay=0.3,
    radius=9.6,
    spread=0.5,
    seed_hole=1.0,
    stop_hole=1.0,
    affinity=0.02,
    tolerance=2.4,
    doubt=0.35,
    glance=0.15,
    frame=0.75,
    band=1.2,
    fit=14,
    level=0.45,
    pull=4,
)
EDIT = replace(
    OBJECT, cells=6000, decay=0.1, radius=0.6, shore=0.03, shore_relief=0.1, frame=0.4, doubt=2
)
SOLID = replace(OBJECT, cells=150000, decay=1.3, radius=5)
SOLID_EDIT = replace(EDIT, cells=60000, decay=1.1)

# An edit looks this far from its seeds: a multiple of their distance from the prior, plus pixels.
EDIT_REACH = (7.0, 20.0)
