"""Degrading a synthetic image as an instrument would: thick slices, shading, noise and windowing.

Images have their channels first. As in `training.painting`, the background's intensity is near 0,
and one unit of intensity is the usual contrast between an object and the background.
"""

import numpy as np

from geoseg._core.layout import Field
from training.fields import Random, chance, gaussian_blur, log_uniform, smooth_noise

# Quantiles are estimated from one pixel in this many. The stride is prime, so that it seldom shares
# a factor with the image's width, which would make it sample only some of the columns.
_QUANTILE_STRIDE = 97


def thick_slices(values: Field, thickness: int) -> Field:
    """Average each run of `thickness` planes into one slice."""
    if thickness == 1:
        return values
    *channels, _, rows, columns = values.shape
    return np.asarray(values.reshape(*channels, -1, thickness, rows, columns).mean(axis=-3))


def _add_noise(random: Random, image: Field) -> Field:
    """Return an image with white or correlated noise, which may rise with the signal."""
    planar = image.shape[1] == 1
    strength = log_uniform(random, 0.01, 0.4 if planar else 0.32)
    noise = random.standard_normal(image.shape, np.float32)
    is_correlated = chance(random, 0.55)
    if is_correlated:
        sigma = log_uniform(random, 0.5, 1.6)
        noise = gaussian_blur(noise, sigma * np.exp(random.normal(0, 0.25, 3)))
        # Blurring weakens the noise, so scale it to three quarters of its unblurred strength.
        strength *= 0.75 / noise[0, 0].std()
    rises_with_signal = chance(random, 0.3)
    if rises_with_signal:
        black = np.quantile(image.ravel()[::_QUANTILE_STRIDE], 0.05)
        signal = np.maximum(image - black, 0) + 0.05
        relative_signal = signal / signal.mean()
        # Speckle is proportional to the signal, and shot noise to its square root.
        is_speckle = chance(random, 0.4)
        noise *= relative_signal if is_speckle else np.sqrt(relative_signal)
    return image + np.float32(strength) * noise


def acquire(random: Random, image: Field, object_brightness: float) -> Field:
    """Return an image with a random choice of an instrument's artefacts.

    `object_brightness` is the usual intensity of the objects. If the image is windowed, the ends of
    the window are chosen relative to this intensity and to the background's.
    """
    shape = image.shape[1:]

    # The gain may vary smoothly over the image, as under the bias field of an MR scan.
    if chance(random, 0.4):
        bias = smooth_noise(random, shape, max(shape) * random.uniform(0.35, 1))
        black = np.quantile(image.ravel()[::_QUANTILE_STRIDE], 0.03) - random.uniform(0, 1.5)
        gain = np.exp(log_uniform(random, 0.04, 0.3) * bias)
        image = (image - np.float32(black)) * gain + np.float32(black)

    # Slices that were acquired one at a time may each have their own gain.
    if shape[0] > 1 and chance(random, 0.12):
        gains = 1 + log_uniform(random, 0.02, 0.12) * random.standard_normal((shape[0], 1, 1))
        image = (image + random.uniform(0, 1.5)) * gains.astype(np.float32)

    # Unsharp masking leaves a halo at each edge.
    if chance(random, 0.1):
        amount = random.uniform(0.4, 1.5)
        image = image + amount * (image - gaussian_blur(image, random.uniform(1, 2)))

    if chance(random, 0.94):
        image = _add_noise(random, image.astype(np.float32, copy=False))

    # A window spans the background (0) and the objects, though it may clip the darker of the two.
    if chance(random, 0.35):
        low = min(object_brightness, 0) - random.uniform(-0.3, 1)
        high = max(object_brightness, 0) + random.uniform(0, 2.5)
        image = image.clip(low, high)

    # An exponential curve, with a slope of 1 at the background, acts as a gamma correction.
    if chance(random, 0.2):
        bend = random.uniform(-0.4, 0.6)
        image = np.sign(bend) * np.exp(bend * image.clip(-4, 4)) / max(abs(bend), 1e-3)

    # The image may be quantised, to between 8 and 60 grey levels for each unit of intensity.
    if chance(random, 0.1):
        image = np.rint(image * log_uniform(random, 8, 60))
    return np.ascontiguousarray(image, np.float32)
