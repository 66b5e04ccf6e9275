"""Painting a scene: a background, objects on it, and the parts of those objects.

Values are in units of the usual contrast between an object and the background. Nothing here models
any one organ or instrument. As in SynthSeg, the aim is a range of scenes that is wider than life.

References
----------
B. Billot et al., "SynthSeg: segmentation of brain MRI scans of any contrast and resolution without
retraining", Medical Image Analysis 86, 2023. doi:10.1016/j.media.2023.102789
"""

from dataclasses import dataclass

import numpy as np

from geoseg._core.layout import Field, Mask
from geoseg._core.patches import Patch, corners_of
from training import shapes
from training.fields import (
    Random,
    Shape,
    blurred,
    chance,
    depth_in,
    distance_from,
    fractal_noise,
    log_uniform,
    smooth_noise,
)


@dataclass
class Thing:
    """Something that a user might want to segment."""

    patch: Patch
    weight: float  # How often it is chosen, relative to the others.
    blur: float  # The width of its own edge, before the whole image is blurred.
    owner: int  # The number of the object that it is, or is a part of.


class Painter:
    """One scene's style, and its image so far."""

    def __init__(self, random: Random, shape: Shape, channels: int) -> None:
        self.random, self.shape, self.channels = random, shape, channels
        self.planar = shape[0] == 1
        self.image = np.zeros((channels, *shape), np.float32)
        self.owners = np.zeros(shape, np.int16)  # 0 where the background shows.
        self.things: list[Thing] = []
        self.count = 0

        self.usual_colour = self.colour(1.0 if chance(random, 0.72) else -1.0)
        self.colour_spread = log_uniform(random, 0.1, 1)
        self.irregular = random.uniform(0, 1) ** 0.45
        self.texture = log_uniform(random, 0.015, 0.3) if chance(random, 0.9) else 0.0
        self.complexity = random.uniform(0, 1) ** 0.7 if chance(random, 0.9) else 0.0
        if not self.planar:  # A volume's coarser cells hide much of the detail, so it gets more.
            self.complexity *= 1.4
        self.rim = self.colour(self.signed(0.4, 2)) if chance(random, 0.22) else None
        self.soft_share = random.choice([0, 0.1, 0.8], p=[0.45, 0.35, 0.2])

    def signed(self, low: float, high: float) -> float:
        """Draw a contrast of either sign."""
        return log_uniform(self.random, low, high) * (1 if chance(self.random, 0.5) else -1)

    def colour(self, value: float) -> Field:
        """Return a change of brightness with a random hue, shaped to add to the image."""
        hue = self.random.normal(0, 0.55, self.channels) if self.channels > 1 else np.zeros(1)
        return np.asarray(value * (1 + hue), np.float32).reshape(-1, 1, 1, 1)

    def point_in(self, patch: Patch) -> shapes.Vector:
        """Draw one of a patch's pixels."""
        index = self.random.choice(np.flatnonzero(patch.mask))
        return np.asarray(np.add(np.unravel_index(index, patch.mask.shape), patch.origin), float)

    def anywhere(self) -> shapes.Vector:
        """Draw a point of the scene, more often near its middle."""
        return self.random.beta(1.8, 1.8, 3) * np.subtract(self.shape, 1)

    def textured(self, colour: Field, shape: Shape, radius: float, strength: float) -> Field:
        """Return a colour with a grain and a slow shading."""
        random = self.random
        values = np.broadcast_to(colour, (self.channels, *shape)).copy()
        strength *= log_uniform(random, 0.4, 2)
        if strength > 0.015:
            scale = log_uniform(random, 1.2, max(radius / 2, 2))
            stretch = np.exp(random.normal(0, 0.8 if chance(random, 0.15) else 0.1, 3))
            values += self.colour(strength) * smooth_noise(random, shape, scale * stretch)
        if strength > 0 and chance(random, 0.5):
            shading = smooth_noise(random, shape, radius * random.uniform(0.6, 2))
            values += self.colour(strength * log_uniform(random, 0.5, 2)) * shading
        return values

    def paint(self, patch: Patch, values: Field, blur: float = 0.0) -> None:
        """Lay values, given on a patch's box, over the image."""
        if not patch.mask.size:
            return
        if not blur:
            np.copyto(self.image[:, *patch.box], values, where=patch.mask)
            return
        box = shapes.widened(patch.box, 2.5 * blur, self.shape)
        if values.shape[1:] != (1, 1, 1):
            margins = [
                (inner.start - outer.start, outer.stop - inner.stop)
                for inner, outer in zip(patch.box, box, strict=True)
            ]
            values = np.pad(values, [(0, 0), *margins], "edge")
        self.image[:, *box] += blurred(patch.on(box), blur) * (values - self.image[:, *box])

    def background(self, radius: float) -> None:
        """Paint a plain, cloudy or folded background."""
        random = self.random
        self.image = self.textured(self.colour(0), self.shape, 2 * radius, self.texture)
        shares = [0.5, 0.22, 0.28] if self.planar else [0.38, 0.2, 0.42]
        kind = random.choice(["plain", "cloudy", "folded"], p=shares)
        if kind == "cloudy":
            clouds = fractal_noise(random, self.shape, radius * log_uniform(random, 0.5, 3), 0.6)
            self.image += self.colour(log_uniform(random, 0.08, 0.45)) * clouds
        elif kind == "folded":
            folds = fractal_noise(random, self.shape, radius * log_uniform(random, 0.35, 1.3), 0.3)
            if chance(random, 0.5):
                folds[...] = 1 - 1.6 * np.abs(folds)
            edge = random.uniform(-0.4, 0.6)
            # The first band may look like the objects, which must then be told by their shape.
            like_objects = chance(random, 0.3)
            band = self.colour(self.signed(0.15, 0.8))
            if like_objects:
                band = self.usual_colour * np.float32(random.uniform(0.5, 1.1))
            self.image += band * (folds > edge)
            self.image += self.colour(self.signed(0.3, 2)) * (folds > edge + random.uniform(0.4, 1))

    def clutter(self, radius: float) -> None:
        """Scatter spots and vessels over the background."""
        random = self.random
        for _ in range(random.poisson(1.8 * self.complexity)):
            scale = log_uniform(random, 2, max(radius / 2, 3))
            spots = shapes.spots(random, self.shape, scale, random.uniform(0.9, 2.4))
            np.copyto(self.image, self.object_colour(), where=spots)
        for _ in range(random.poisson(2 * self.complexity)):
            width = log_uniform(random, 0.7, max(radius / 7, 1))
            vessels = shapes.tree(random, self.shape, self.anywhere(), 2.5 * radius, width)
            self.paint(vessels, self.object_colour())

    def body(self, radius: float) -> None:
        """Surround the scene with a wall of layers and then empty space. Objects stay inside."""
        random, size = self.random, max(self.shape)
        stretch = np.array([log_uniform(random, 0.15, 1.1), *random.uniform(0.8, 1.3, 2)])
        offsets = [
            ((np.arange(n, dtype=np.float32) - n * random.uniform(0.4, 0.6)) * s) ** 2 * (n > 1)
            for n, s in zip(self.shape, stretch.tolist(), strict=True)
        ]
        depth = size * random.uniform(0.45, 0.68) - np.sqrt(sum(np.ix_(*offsets)))
        depth += 0.02 * size * smooth_noise(random, self.shape, size / 3)
        layers = random.integers(4)
        edges = np.cumsum([radius * log_uniform(random, 0.06, 0.3) for _ in range(layers)])
        self.owners[depth < (edges[-1] if layers else 0)] = -1
        for index, edge in reversed(list(enumerate(edges.tolist()))):
            colour = self.object_colour() if (layers - index) % 2 else self.colour(0)
            np.copyto(self.image, colour, where=depth < edge)
        if layers and chance(random, 0.5):
            bones = shapes.spots(random, self.shape, radius / 3, 0.8)
            bones &= np.abs(depth - 0.85 * edges[-1]) < 0.07 * radius + 0.5
            np.copyto(self.image, self.colour(log_uniform(random, 1.5, 7)), where=bones)
        np.copyto(self.image, self.colour(-log_uniform(random, 0.4, 7)), where=depth < 0)

    def object_colour(self) -> Field:
        """Draw a colour that is mostly near the scene's usual one, and now and then far from it."""
        random = self.random
        if chance(random, 0.1):
            return self.colour(self.signed(1, 7))
        return self.usual_colour + self.colour(self.colour_spread * random.normal())

    def outline(self, radius: float) -> Patch:
        """Draw the shape of an object, somewhere in the scene."""
        random = self.random
        centres = [self.anywhere() for _ in range(6)]
        centre = next((c for c in centres if not self.owners[*c.astype(int)]), centres[0])
        if chance(random, 0.22 * self.irregular + (0.04 if self.planar else 0.08)):
            width = max(radius * log_uniform(random, 0.13, 0.5), 1)
            length = radius * log_uniform(random, 2, 7)
            return shapes.tube(random, self.shape, centre, length, width)
        irregular = min(self.irregular * random.uniform(0.4, 1.4), 1)
        if chance(random, 0.05):
            return shapes.shell(random, self.shape, centre, 1.2 * radius, irregular / 2)
        if not self.planar:  # An irregular shape fills less of its radius.
            radius *= 1 + 0.25 * irregular
        return shapes.blob(random, self.shape, centre, radius, irregular)

    def fitted_between(self, patch: Patch, gap: float) -> Patch:
        """Cut a shape back from the objects so far, by a gap that closes in places."""
        box = shapes.widened(patch.box, 3 * gap, self.shape)
        mask = patch.on(box)
        gaps = gap * (0.7 + smooth_noise(self.random, mask.shape, max(mask.shape) / 3))
        mask &= distance_from(self.owners[box] != 0) > np.maximum(gaps, 0.5)
        rounding = min(0.035 * max(mask.shape), 3)
        mask &= blurred(mask, rounding) > 0.55
        return Patch.of(mask, corners_of(box)[0])

    def add_object(self, patch: Patch, weight: float = 1.0) -> None:
        """Paint an object with its parts, and list what a user might want of it."""
        random, size = self.random, np.count_nonzero(patch.mask)
        if size < 12:
            return
        self.count += 1
        self.owners[patch.box][patch.mask] = self.count
        depth = depth_in(patch.mask, planar=self.planar)
        radius = float(depth.max())
        colour = self.object_colour()
        values = self.textured(colour, patch.mask.shape, 1.5 * radius, self.texture)
        whole = Thing(patch, weight, 0.0, self.count)
        self.things.append(whole)
        if chance(random, self.soft_share):
            whole.blur = min(radius * log_uniform(random, 0.06, 0.35), 7)
        if radius > 2.5:
            self.add_detail(patch, depth, colour, values)
            self.add_parts(whole, depth, values)
        self.paint(patch, values, whole.blur)

    def add_detail(self, patch: Patch, depth: Field, colour: Field, values: Field) -> None:
        """Vary the inside of an object in ways that nobody would segment."""
        random, shape, radius = self.random, patch.mask.shape, float(depth.max())
        if chance(random, 0.05 + 0.4 * self.soft_share):  # It fades towards its edge.
            fade = np.maximum(1 - depth / (radius * random.uniform(0.3, 1)), 0)
            values -= colour * random.uniform(0.3, 0.85) * fade
        if chance(random, 0.3 * self.complexity):  # It is mottled.
            mottle = fractal_noise(random, shape, radius * log_uniform(random, 0.4, 1.3), 0.5)
            mottle = np.tanh(mottle * log_uniform(random, 0.7, 6) + random.normal())
            values += colour * log_uniform(random, 0.1, 0.55) * mottle
        if chance(random, 0.35 * self.complexity):  # It has spots.
            scale = max(radius * log_uniform(random, 0.12, 0.5), 1.5)
            spots = shapes.spots(random, shape, scale, random.uniform(1, 2.4))
            values += self.inner_change(colour) * (spots & (depth > random.uniform(0, 2)))
        if chance(random, 0.25 * self.complexity):  # It has vessels.
            width = max(radius * log_uniform(random, 0.04, 0.16), 0.7)
            vessels = shapes.tree(random, self.shape, self.point_in(patch), 2 * radius, width)
            values += self.inner_change(colour) * vessels.on(patch.box)
        if chance(random, 0.08 * self.complexity):  # One side differs, as under a fluid level.
            offsets = [np.arange(n, dtype=np.float32) for n in shape]
            normal = shapes.direction(random, self.shape).tolist()
            height = np.asarray(sum(x * n for x, n in zip(np.ix_(*offsets), normal, strict=True)))
            level = np.quantile(height[patch.mask][::7], random.uniform(0.55, 0.9))
            values += self.colour(self.signed(0.3, 4)) * ((height > level) & (depth > 1.5))

    def inner_change(self, colour: Field) -> Field:
        """Draw the contrast of something inside an object, which often resembles the background."""
        if chance(self.random, 0.4):
            return -colour * self.random.uniform(0.4, 1.1)
        return self.colour(self.signed(0.25, 2.5))

    def add_parts(self, whole: Thing, depth: Field, values: Field) -> None:
        """Give an object a rim or inner bodies, which a user might want by themselves."""
        random, patch, radius = self.random, whole.patch, float(depth.max())
        colour = values.reshape(self.channels, -1)[:, depth.argmax()].reshape(-1, 1, 1, 1)

        def add_part(mask: Mask, weight: float) -> None:
            part = Patch.of(mask, patch.origin)
            self.things.append(Thing(part, weight * whole.weight, whole.blur, whole.owner))

        if chance(random, 0.75 if self.rim is not None else 0.12):
            width = max(radius * log_uniform(random, 0.05, 0.45), 1.1)
            unevenness = smooth_noise(random, depth.shape, 1.3 * radius)
            inner = depth > width * (1 + random.uniform(0, 0.5) * unevenness).clip(0, 2)
            change = self.inner_change(colour) if self.rim is None else self.rim
            strength = (1 + random.uniform(0, 0.6) * unevenness).clip(0, 2)
            values += change * (strength * ~inner)
            is_thick = width > 0.15 * radius
            add_part(inner, 0.8 if is_thick else 0.35)
            if is_thick and width > 2:
                add_part(patch.mask & ~inner, 0.15)
        if radius > 5 and chance(random, 0.1 + 0.25 * self.complexity):
            for _ in range(random.choice([1, 1, 1, 2, 4])):
                size = max(radius * log_uniform(random, 0.15, 0.85), 2.5)
                centre = self.point_in(Patch(patch.box, depth >= min(size, 0.9 * radius)))
                irregular = self.irregular * random.random()
                inner = shapes.blob(random, self.shape, centre, size, irregular).on(patch.box)
                inner &= depth > 1
                alpha = blurred(inner, size * log_uniform(random, 0.02, 0.2))
                body = colour + self.inner_change(colour)
                values += alpha * (self.textured(body, depth.shape, size, self.texture) - values)
                add_part(inner, 0.45)

    def add_compound(self, radius: float) -> None:
        """Paint one object as several touching pieces of different colours."""
        random, first = self.random, len(self.things)
        union = self.outline(0.7 * radius)
        self.add_object(union, 0.3)
        for _ in range(random.integers(1, 4) if union.mask.size else 0):
            size = radius * random.uniform(0.4, 0.8)
            piece = shapes.blob(random, self.shape, self.point_in(union), size, self.irregular)
            self.add_object(piece, 0.3)
            union = union.changed(piece, True)
        if len(self.things) > first:
            self.things.append(Thing(union, 0.7, 0.0, -self.things[first].owner))

    def add_cells(self, radius: float) -> None:
        """Fill the scene with objects that touch, and perhaps put membranes between them."""
        random = self.random
        cells = shapes.tessellation(random, self.shape, radius)
        self.rim, self.soft_share = None, 0
        for number in range(cells.max() + 1):
            self.add_object(Patch.of(cells == number))
        if chance(random, 0.75):
            edges = np.zeros(self.shape, bool)
            for axis in range(3):
                edges |= np.diff(cells, axis=axis, prepend=cells.take([0], axis)) != 0
            membranes = blurred(edges, radius * log_uniform(random, 0.02, 0.08))
            strength = (1 + 0.45 * smooth_noise(random, self.shape, radius)).clip(0, 2)
            membranes = np.minimum(membranes / (0.5 * membranes.max() + 1e-6), 1)
            self.image += self.colour(self.signed(0.6, 2.5)) * (membranes * strength)

    def add_plain_objects(self, radius: float) -> None:
        """Paint even objects: many of one size, or a few that are nested, hollow or thin."""
        random = self.random
        self.texture, self.irregular = 0, 0.5 * random.random() ** 3
        many = chance(random, 0.3)
        for _ in range(random.integers(15, 60) if many else random.integers(2, 6)):
            size = radius * (random.uniform(0.25, 0.32) if many else log_uniform(random, 0.3, 1.5))
            size, centre = max(size, 3), self.anywhere()
            is_hollow = size > 10 and chance(random, 0.22)
            draw = shapes.shell if is_hollow else shapes.blob
            patch = draw(random, self.shape, centre, size, self.irregular)
            is_thin = not many and chance(random, 0.15)
            if is_thin:
                length, width = max(self.shape) * random.uniform(0.4, 1.2), random.uniform(1, 4)
                width += 0 if self.planar else 1.5
                patch = shapes.tube(random, self.shape, centre, length, width)
            if np.count_nonzero(patch.mask) < 12 or self.owners[patch.box][patch.mask].mean() > 0.1:
                continue
            self.count += 1
            self.owners[patch.box][patch.mask] = self.count
            colour = self.object_colour()
            self.paint(patch, colour)
            is_solid = not is_hollow and not is_thin
            weight = 4.0 if self.planar else 1.0
            self.things.append(Thing(patch, 1.0 if is_solid else weight, 0.0, self.count))
            while size > 6 and is_solid and chance(random, 0.55):
                outer, shrink = patch, log_uniform(random, 0.15, 0.85)
                centre = centre + shapes.direction(random, self.shape) * size * (1 - shrink) / 4
                size = max(size * shrink, 3)
                inner = shapes.blob(random, self.shape, centre, size, self.irregular).on(outer.box)
                if chance(random, 0.5):
                    depth = depth_in(outer.mask, planar=self.planar)
                    inner = depth > (1 - shrink) * depth.max()
                patch = Patch.of(inner & outer.mask, outer.origin)
                if not patch.mask.size:
                    break
                colour = colour + self.inner_change(colour)
                self.paint(patch, colour)
                # Whoever clicks in a clear inner object wants that more often than the whole.
                self.things[-1].weight *= 0.2 if self.planar else 0.4
                self.things.append(Thing(outer.changed(patch, False), 1.0, 0.0, self.count))
                self.things.append(Thing(patch, 2.0, 0.0, self.count))

    def add_lone_objects(self) -> None:
        """Paint a few even rings, or one even object that may nearly fill the scene."""
        random, size = self.random, max(self.shape)
        self.texture, self.irregular = 0, 0.4 * random.random() ** 3
        middle = np.subtract(self.shape, 1) / 2
        if chance(random, 0.35):
            centre = (middle + self.anywhere()) / 2
            radius = size * random.uniform(0.3, 0.65)
            patches = [shapes.blob(random, self.shape, centre, radius, self.irregular)]
        else:
            radii = size * random.uniform(0.1, 0.33, random.integers(1, 5))
            patches = [
                shapes.shell(random, self.shape, self.anywhere(), radius, self.irregular)
                for radius in radii
            ]
        for patch in patches:
            if np.count_nonzero(patch.mask) >= 12 and not self.owners[patch.box].any():
                self.count += 1
                self.owners[patch.box][patch.mask] = self.count
                self.paint(patch, self.object_colour())
                self.things.append(Thing(patch, 1.0, 0.0, self.count))

    def add_overlay(self, radius: float) -> None:
        """Add translucent bands and shadows, which cross objects without ending them."""
        random = self.random
        for _ in range(random.integers(1, 7)):
            width = radius * log_uniform(random, 0.06, 0.4)
            band = shapes.tube(random, self.shape, self.anywhere(), 8 * radius, width)
            if band.mask.size:
                change = self.colour(self.signed(0.1, 0.5))
                self.paint(band, self.image[:, *band.box] + change, 0.3 * width)

    def add_second_stain(self, radius: float) -> None:
        """Show other objects in one channel alone, as a second fluorescent stain does."""
        random = self.random
        channel, strength = random.integers(self.channels), log_uniform(random, 0.5, 3)
        self.image[channel] *= max(random.uniform(-0.3, 0.3), 0)
        for _ in range(random.integers(3, 16)):
            size = radius * random.uniform(0.3, 1)
            centre = self.anywhere()
            if self.planar and self.things and chance(random, 0.6):  # It lies across an object.
                thing = self.things[random.integers(len(self.things))].patch
                centre = self.point_in(thing) if thing.mask.size else centre
                centre += shapes.direction(random, self.shape) * size * random.random()
            patch = shapes.blob(random, self.shape, centre, size, self.irregular)
            self.image[channel][patch.box] += strength * patch.mask

    def visible(self, thing: Thing) -> Patch:
        """Return the part of a thing that no later object covers."""
        owners = self.owners[thing.patch.box]
        # A compound has the negated number of its first piece, and is painted after the rest.
        shows = owners == thing.owner if thing.owner > 0 else owners >= -thing.owner
        return Patch.of(thing.patch.mask & shows, thing.patch.origin)


def painted(random: Random, shape: Shape, channels: int) -> Painter:
    """Paint a scene of packed, scattered, tessellated, plain or lone objects."""
    painter, size = Painter(random, shape, channels), max(shape)
    radius = size * (
        log_uniform(random, 0.09, 0.3) if painter.planar else random.uniform(0.14, 0.3)
    )
    shares = [0.4, 0.31, 0.06, 0.15, 0.08] if painter.planar else [0.58, 0.3, 0.03, 0.09, 0]
    layout = random.choice(["packed", "scattered", "tessellated", "plain", "lone"], p=shares)
    if layout == "lone":
        painter.add_lone_objects()
        return painter
    if layout == "plain":
        painter.add_plain_objects(radius)
        return painter
    if layout == "tessellated":
        painter.add_cells(0.7 * radius)
        return painter

    painter.background(radius)
    painter.clutter(radius)
    if chance(random, 0.65 if layout == "packed" else 0.3):
        painter.body(radius)
    if layout == "packed":
        gap = radius * log_uniform(random, 0.02, 0.11)
        count = random.integers(14, 34)
        filler = random.integers(3, 10) if chance(random, 0.5) else None
        for index in range(count):
            # Objects come from the largest to the smallest, and later ones fit round earlier ones.
            # One large object may come late, so that it is hollowed out by its neighbours.
            scale = float(random.uniform(0.8, 1.5) * 0.4 ** (index / count) ** 1.5)
            if index == filler:
                scale = random.uniform(1.3, 2)
            patch = painter.outline(radius * scale)
            if patch.mask.size:
                painter.add_object(painter.fitted_between(patch, gap))
    else:
        variety = random.uniform(0.1, 1.6)
        for _ in range(random.integers(3, 18)):
            painter.add_object(painter.outline(max(radius * np.exp(-variety * random.random()), 3)))
        if chance(random, 0.3):
            painter.add_compound(1.3 * radius)
    if chance(random, 0.15 if painter.planar else 0.04):
        painter.add_overlay(radius)
    return painter
