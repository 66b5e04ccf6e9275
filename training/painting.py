"""Painting one object, with its texture and its parts, in the style of its scene.

Intensities are in units of the usual contrast between an object and the background, which lies
near 0. Lengths are in pixels. Nothing here models any one organ or instrument. As in SynthSeg, the
aim is a range of scenes that is wider than that of real images.

To *draw* a colour or a point is to sample it at random. *Grain* is an object's fine texture, and
*shading* is its slow variation in colour.

References
----------
B. Billot et al., "SynthSeg: segmentation of brain MRI scans of any contrast and resolution without
retraining", Medical Image Analysis 86, 2023. doi:10.1016/j.media.2023.102789
"""

from dataclasses import dataclass

import numpy as np

from geoseg._core.layout import Field, Mask
from geoseg._core.patches import Patch
from training import shapes
from training.fields import (
    Random,
    Shape,
    chance,
    depth_in,
    fractal_noise,
    gaussian_blur,
    log_uniform,
    smooth_noise,
)

# A shape with fewer pixels than this is not painted.
FEWEST_PAINTED_PIXELS = 12
# A texture no stronger than this gets no grain.
_FAINTEST_GRAIN = 0.015


@dataclass
class Target:
    """Something that a user might want to segment: an object, a part of one, or a compound.

    A compound is the union of several touching objects of different colours.

    Attributes
    ----------
    patch : Patch
        The target's pixels, including any that a later object covers.
    weight : float
        How often the user asks for this target, relative to the others.
    owner : int
        The number of the object that this target is, or is a part of. For a compound, it is the
        number of the first piece.
    blur : float
        The sigma of the target's own edge, before the whole image is blurred.
    is_compound : bool
        Whether the target is the union of object `owner` and all the objects painted after it.
    """

    patch: Patch
    weight: float
    owner: int
    blur: float = 0.0
    is_compound: bool = False


class Painter:
    """One scene's random style, and its image so far.

    A colour is an array of shape (channels, 1, 1, 1), so that it broadcasts over the image.

    Attributes
    ----------
    image : ndarray
        The painting, with its channels first.
    owners : ndarray
        For each pixel, the number of the object that shows there, counting from 1. It is 0 on
        background where an object may be placed, and negative where none should be.
    targets : list of Target
        All that a user might ask for.
    usual_colour : ndarray
        The colour around which those of the objects are drawn.
    colour_spread : float
        The standard deviation of the objects' colours.
    irregularity : float
        How far shapes depart from ellipsoids, from 0 to 1.
    texture : float
        The strength of grain and shading. It is 0 in a scene of flat colours.
    complexity : float
        How likely clutter and details are. It is at most 1 in a slice, and 1.4 in a volume.
    rim_contrast : ndarray or None
        The contrast that all the objects' rims share, or None if rims are rare and differ.
    soft_edge_probability : float
        The probability that an object has a blurred edge of its own.
    """

    def __init__(self, random: Random, shape: Shape, channels: int) -> None:
        self.random = random
        self.shape = shape
        self.channels = channels
        self.planar = shape[0] == 1
        self.image = np.zeros((channels, *shape), np.float32)
        self.owners = np.zeros(shape, np.int16)
        self.targets: list[Target] = []
        self._object_count = 0

        objects_are_bright = chance(random, 0.72)
        self.usual_colour = self.colour(1.0 if objects_are_bright else -1.0)
        self.colour_spread = log_uniform(random, 0.1, 1)
        # A power below 1 moves a uniform draw towards 1.
        self.irregularity = random.uniform(0, 1) ** 0.45
        self.texture = log_uniform(random, 0.015, 0.3) if chance(random, 0.9) else 0.0
        self.complexity = random.uniform(0, 1) ** 0.7 if chance(random, 0.9) else 0.0
        if not self.planar:
            # A volume's crops have fewer cells on a side, which hides detail. To make up for that,
            # a volume gets more detail.
            self.complexity *= 1.4
        self.rim_contrast = self.contrast(0.4, 2) if chance(random, 0.22) else None
        self.soft_edge_probability = float(random.choice([0.0, 0.1, 0.8], p=[0.45, 0.35, 0.2]))

    def colour(self, brightness: float) -> Field:
        """Draw a colour of about some brightness. It has a random hue if there are channels."""
        hue = self.random.normal(0, 0.55, self.channels) if self.channels > 1 else np.zeros(1)
        return np.asarray(brightness * (1 + hue), np.float32).reshape(-1, 1, 1, 1)

    def contrast(self, low: float, high: float) -> Field:
        """Draw a change of colour with a size in a range, as likely to brighten as to darken."""
        size = log_uniform(self.random, low, high)
        return self.colour(size if chance(self.random, 0.5) else -size)

    def object_colour(self) -> Field:
        """Draw a colour that is mostly near the scene's usual one, and sometimes far from it."""
        if chance(self.random, 0.1):
            return self.contrast(1, 7)
        return self.usual_colour + self.colour(self.colour_spread * self.random.normal())

    def inner_contrast(self, colour: Field) -> Field:
        """Draw the change of colour for something inside an object of the given colour."""
        resembles_background = chance(self.random, 0.4)
        if resembles_background:
            return -colour * self.random.uniform(0.4, 1.1)
        return self.contrast(0.25, 2.5)

    def point_in(self, patch: Patch) -> shapes.Vector:
        """Draw one of a patch's pixels."""
        index = self.random.choice(np.flatnonzero(patch.mask))
        return np.asarray(np.add(np.unravel_index(index, patch.mask.shape), patch.origin), float)

    def point_in_scene(self) -> shapes.Vector:
        """Draw a point of the scene, more often near its middle."""
        return self.random.beta(1.8, 1.8, 3) * np.subtract(self.shape, 1)

    def textured_fill(self, colour: Field, shape: Shape, radius: float) -> Field:
        """Fill an array with a colour, a grain finer than `radius`, and a shading on that scale."""
        random = self.random
        values = np.broadcast_to(colour, (self.channels, *shape)).copy()
        strength = self.texture * log_uniform(random, 0.4, 2)
        if strength > _FAINTEST_GRAIN:
            scale = log_uniform(random, 1.2, max(radius / 2, 2))
            is_streaky = chance(random, 0.15)
            stretch = np.exp(random.normal(0, 0.8 if is_streaky else 0.1, 3))
            values += self.colour(strength) * smooth_noise(random, shape, scale * stretch)
        if strength > 0 and chance(random, 0.5):
            shading = smooth_noise(random, shape, radius * random.uniform(0.6, 2))
            values += self.colour(strength * log_uniform(random, 0.5, 2)) * shading
        return values

    def paint(self, patch: Patch, values: Field, blur: float = 0.0) -> None:
        """Paint a patch with one colour, or with values on its box. `blur` softens its edge."""
        if not patch.mask.size:
            return
        if not blur:
            np.copyto(self.image[:, *patch.box], values, where=patch.mask)
            return
        box = shapes.widen(patch.box, 2.5 * blur, self.shape)
        is_one_colour = values.shape[1:] == (1, 1, 1)
        if not is_one_colour:
            margins = [
                (inner.start - outer.start, outer.stop - inner.stop)
                for inner, outer in zip(patch.box, box, strict=True)
            ]
            values = np.pad(values, [(0, 0), *margins], "edge")
        opacity = gaussian_blur(patch.on(box), blur)
        self.image[:, *box] += opacity * (values - self.image[:, *box])

    def claim(self, patch: Patch) -> int:
        """Record a new object as the owner of a patch's pixels, and return the object's number."""
        self._object_count += 1
        self.owners[patch.box][patch.mask] = self._object_count
        return self._object_count

    def visible_part(self, target: Target) -> Patch:
        """Return the part of a target that no other object covers."""
        owners = self.owners[target.patch.box]
        shows = owners >= target.owner if target.is_compound else owners == target.owner
        return Patch.of(target.patch.mask & shows, target.patch.origin)

    def add_object(self, patch: Patch, weight: float = 1.0) -> None:
        """Paint an object with its texture and parts, and add it and its parts to the targets."""
        if np.count_nonzero(patch.mask) < FEWEST_PAINTED_PIXELS:
            return
        whole = Target(patch, weight, self.claim(patch))
        self.targets.append(whole)
        depth = depth_in(patch.mask, planar=self.planar)
        radius = float(depth.max())
        colour = self.object_colour()
        values = self.textured_fill(colour, patch.mask.shape, 1.5 * radius)
        if chance(self.random, self.soft_edge_probability):
            whole.blur = min(radius * log_uniform(self.random, 0.06, 0.35), 7)
        has_room_inside = radius > 2.5
        if has_room_inside:
            self._add_details(patch, depth, colour, values)
            self._add_parts(whole, depth, values)
        self.paint(patch, values, whole.blur)

    def _add_details(self, patch: Patch, depth: Field, colour: Field, values: Field) -> None:
        """Vary an object's `values` in place, in ways that nobody would want to segment."""
        random, shape, radius = self.random, patch.mask.shape, float(depth.max())

        # The object may fade towards its edge.
        if chance(random, 0.05 + 0.4 * self.soft_edge_probability):
            fade = np.maximum(1 - depth / (radius * random.uniform(0.3, 1)), 0)
            values -= colour * random.uniform(0.3, 0.85) * fade

        # It may be mottled.
        if chance(random, 0.3 * self.complexity):
            scale = radius * log_uniform(random, 0.4, 1.3)
            noise = fractal_noise(random, shape, scale, roughness=0.5)
            sharpness = log_uniform(random, 0.7, 6)
            mottle = np.tanh(noise * sharpness + random.normal())
            values += colour * log_uniform(random, 0.1, 0.55) * mottle

        # It may have spots, which may keep up to two pixels clear of its edge.
        if chance(random, 0.35 * self.complexity):
            scale = max(radius * log_uniform(random, 0.12, 0.5), 1.5)
            spots = shapes.spots(random, shape, scale, rarity=random.uniform(1, 2.4))
            values += self.inner_contrast(colour) * (spots & (depth > random.uniform(0, 2)))

        # It may have vessels.
        if chance(random, 0.25 * self.complexity):
            vessel_radius = max(radius * log_uniform(random, 0.04, 0.16), 0.7)
            root = self.point_in(patch)
            vessels = shapes.tree(random, self.shape, root, 2 * radius, vessel_radius)
            values += self.inner_contrast(colour) * vessels.on(patch.box)

        # It may differ on one side of a plane, as an organ with a fluid level does.
        if chance(random, 0.08 * self.complexity):
            coordinates = np.ix_(*(np.arange(n, dtype=np.float32) for n in shape))
            up = shapes.direction(random, self.shape).tolist()
            height = np.asarray(sum(x * part for x, part in zip(coordinates, up, strict=True)))
            # Every seventh pixel is enough for the quantile.
            level = np.quantile(height[patch.mask][::7], random.uniform(0.55, 0.9))
            values += self.contrast(0.3, 4) * ((height > level) & (depth > 1.5))

    def _add_parts(self, whole: Target, depth: Field, values: Field) -> None:
        """Perhaps paint a rim and inner bodies into an object's `values`, and make them targets."""
        random = self.random
        deepest_colour = values.reshape(self.channels, -1)[:, depth.argmax()].reshape(-1, 1, 1, 1)
        # `deepest_colour` is a view of `values`, so each part starts from the colour so far.
        if chance(random, 0.12 if self.rim_contrast is None else 0.75):
            self._add_rim(whole, depth, deepest_colour, values)
        if depth.max() > 5 and chance(random, 0.1 + 0.25 * self.complexity):
            body_count = random.choice([1, 1, 1, 2, 4])
            for _ in range(body_count):
                self._add_inner_body(whole, depth, deepest_colour, values)

    def _add_rim(self, whole: Target, depth: Field, colour: Field, values: Field) -> None:
        """Paint a rim of uneven width and strength. The inside is a target, as is a thick rim."""
        random, radius = self.random, float(depth.max())
        width = max(radius * log_uniform(random, 0.05, 0.45), 1.1)
        unevenness = smooth_noise(random, depth.shape, 1.3 * radius)
        inside = depth > width * (1 + random.uniform(0, 0.5) * unevenness).clip(0, 2)
        contrast = self.inner_contrast(colour) if self.rim_contrast is None else self.rim_contrast
        strength = (1 + random.uniform(0, 0.6) * unevenness).clip(0, 2)
        values += contrast * np.where(inside, 0, strength)
        is_thick = width > 0.15 * radius
        self._add_part(whole, inside, weight=0.8 if is_thick else 0.35)
        if is_thick and width > 2:
            self._add_part(whole, whole.patch.mask & ~inside, weight=0.15)

    def _add_inner_body(self, whole: Target, depth: Field, colour: Field, values: Field) -> None:
        """Paint a blob inside an object, such as a nucleus or a lesion, and make it a target."""
        random, box, outer_radius = self.random, whole.patch.box, float(depth.max())
        radius = max(outer_radius * log_uniform(random, 0.15, 0.85), 2.5)
        centre = self.point_in(Patch(box, depth >= min(radius, 0.9 * outer_radius)))
        irregularity = self.irregularity * random.random()
        body = shapes.blob(random, self.shape, centre, radius, irregularity).on(box)
        body &= depth > 1
        opacity = gaussian_blur(body, radius * log_uniform(random, 0.02, 0.2))
        body_colour = colour + self.inner_contrast(colour)
        values += opacity * (self.textured_fill(body_colour, depth.shape, radius) - values)
        self._add_part(whole, body, weight=0.45)

    def _add_part(self, whole: Target, mask: Mask, weight: float) -> None:
        """Make a target of a mask on an object's box. `weight` is relative to the object's."""
        part = Patch.of(mask, whole.patch.origin)
        self.targets.append(Target(part, weight * whole.weight, whole.owner, whole.blur))
