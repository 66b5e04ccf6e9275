"""The U-Net, as PyTorch trains it. `src/geoseg/_ext/auto/network.pyx` runs the same layers.

Tensors have the shape (batch, plane, row, column, channel), and a slice has one plane. The network
has four levels. Level 0 has half the resolution of the crop, and each later level halves it again.
A position at level 0 therefore covers a block of 2×2 or 2×2×2 of the crop's cells, and the last
layer has one output channel for the logit of each cell in that block. A second, small head predicts
the Dice score of the resulting mask.
"""

import math
from itertools import pairwise
from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

# Each cell has this many inputs, which `src/geoseg/_ext/auto/inputs.pxd` lists.
INPUT_COUNT = 16
# This input is the nearness to the stroke of a correction. It is negative if the stroke removes.
STROKE_INPUT = 12
# This input is 1 beyond the edge of the image, and 0 within it.
OUTSIDE_INPUT = 15

SPATIAL_AXES = (1, 2, 3)

# These are the numbers of channels at each level, for slices (2 axes) and volumes (3 axes).
_LEVEL_CHANNELS = {2: (32, 64, 64, 80), 3: (32, 48, 64, 48)}
_SMOOTH_CHANNELS = 16
_DICE_CHANNELS = 48
_INT8_MAX = 127


class Layer(nn.Module):
    """A convolution of size 1, of size 2 with a stride of 2, or of size 3 with padding.

    `gain` scales the random initial weights.
    """

    def __init__(self, axes: int, inputs: int, outputs: int, *, size: int, gain: float) -> None:
        super().__init__()
        self.size = size
        self.kernel_shape = (size if axes == 3 else 1, size, size)
        # The weights are kept as a matrix, which is what the Muon optimiser takes.
        fan_in = math.prod(self.kernel_shape) * inputs
        self.weight = nn.Parameter(torch.randn(outputs, fan_in) * gain / math.sqrt(fan_in))
        self.bias = nn.Parameter(torch.zeros(outputs))

    def forward(self, x: Tensor) -> Tensor:
        """Convolve a tensor whose channels come last."""
        if self.size == 1:
            return functional.linear(x, self.weight, self.bias)
        # PyTorch's convolutions want the channels on axis 1.
        weight = self.weight.view(len(self.weight), *self.kernel_shape, -1).movedim(-1, 1)
        stride, padding = (2, 0) if self.size == 2 else (1, 1)
        if self.kernel_shape[0] == 1:
            x = x.squeeze(1).movedim(-1, 1)
            x = functional.conv2d(x, weight.squeeze(2), self.bias, stride, padding)
            return x.movedim(1, -1)[:, None]
        if x.shape[1] < self.size:
            # In bfloat16, PyTorch 2.13 gives wrong gradients if it pads so small a tensor itself.
            x = functional.pad(x, (0, 0, 1, 1, 1, 1, 1, 1))
            padding = 0
        x = functional.conv3d(x.movedim(-1, 1), weight, self.bias, stride, padding)
        return x.movedim(1, -1)


def _residual(layer: Layer, x: Tensor) -> Tensor:
    """Apply a layer with a skip connection, and then a ReLU."""
    return torch.relu_(x + layer(x))


def _self_dice(inputs: Tensor, logits: Tensor) -> Tensor:
    """Return the soft Dice between each crop's probabilities and its own thresholded mask.

    It is near 1 if the network is sure of every cell. Cells beyond the image do not count.
    """
    in_image = 1 - inputs[..., OUTSIDE_INPUT].float()
    probability = logits.sigmoid() * in_image
    mask = (logits > 0) * in_image
    overlap = (probability * (logits > 0)).sum(SPATIAL_AXES)
    return 2 * overlap / ((probability + mask).sum(SPATIAL_AXES) + 1)


class UNet(nn.Module):
    """A network that gives each cell's log odds of being in the object, and the Dice it expects.

    The names of the layers are the keys of the stored weights, which `network.pyx` reads.
    """

    def __init__(self, axes: int) -> None:
        super().__init__()
        self.axes = axes
        channels = _LEVEL_CHANNELS[axes]
        self.down = nn.ModuleList(
            Layer(axes, finer, coarser, size=2, gain=1.2)
            for finer, coarser in pairwise((INPUT_COUNT, *channels))
        )
        # A convolution of size 3 is costly at level 0, so the only one there is `self.smooth`.
        self.encode = nn.ModuleList(Layer(axes, n, n, size=3, gain=0.5) for n in channels[1:])
        self.up = nn.ModuleList(
            Layer(axes, coarser, finer, size=1, gain=0.7) for finer, coarser in pairwise(channels)
        )
        self.decode = nn.ModuleList(
            Layer(axes, n, n, size=1 if level == 0 else 3, gain=0.5)
            for level, n in enumerate(channels)
        )
        self.smooth = Layer(axes, channels[0], _SMOOTH_CHANNELS, size=3, gain=1.0)
        self.logits = Layer(axes, _SMOOTH_CHANNELS, 2**axes, size=1, gain=0.1)
        # Most cells are outside the object, and more so in a volume, so the logits start negative.
        nn.init.constant_(self.logits.bias, -axes)
        summary_size = channels[-1] + channels[0] + 1
        self.dice_hidden = Layer(axes, summary_size, _DICE_CHANNELS, size=1, gain=1.0)
        self.dice = Layer(axes, _DICE_CHANNELS, 1, size=1, gain=0.1)

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """Return the logit of each cell, and for each crop the logit of its expected Dice."""
        encoded = [self.down[0](inputs).relu()]
        for down, encode in zip(self.down[1:], self.encode, strict=True):
            encoded.append(_residual(encode, down(encoded[-1]).relu()))

        coarsest = _residual(self.decode[-1], encoded[-1])
        decoded = coarsest
        for level in reversed(range(len(self.up))):
            merged = encoded[level] + self._upsample(self.up[level](decoded))
            decoded = _residual(self.decode[level], merged)

        # Each position's channels are unpacked into its block of cells, as in a pixel shuffle.
        packed = self.logits(self.smooth(decoded).relu()).float()
        block_shape = (2 if self.axes == 3 else 1, 2, 2)
        interleaved = packed.unflatten(-1, block_shape).permute(0, 1, 4, 2, 5, 3, 6)
        logits = interleaved.reshape(inputs.shape[:-1])

        # The Dice head sees the mean of the coarsest features, the mean of the finest features
        # over the mask, and the self-Dice. Its gradient flows back only through the first.
        with torch.no_grad():
            # Rescale the self-Dice, so that 0.5 becomes -2 and 1 becomes 2.
            certainty = 8 * _self_dice(inputs, logits)[:, None] - 6
            mask_weights = packed[..., 0].sigmoid().flatten(1)
            mask_weights /= mask_weights.sum(1, keepdim=True) + 1
        mask_mean = torch.bmm(mask_weights[:, None], decoded.detach().flatten(1, 3))[:, 0]
        summary = torch.cat([coarsest.mean(SPATIAL_AXES), mask_mean, certainty], 1)
        return logits, self.dice(self.dice_hidden(summary).relu())[:, 0].float()

    def _upsample(self, x: Tensor) -> Tensor:
        """Double a tensor's resolution, by repeating each value."""
        if self.axes == 2:
            enlarged = functional.interpolate(x.squeeze(1).movedim(-1, 1), scale_factor=2)
            return enlarged.movedim(1, -1)[:, None]
        return functional.interpolate(x.movedim(-1, 1), scale_factor=2).movedim(1, -1)

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Return the layers as geoseg stores them.

        The weights are quantised to int8, with the axes (plane, row, column, input, output). Each
        output channel has a scale by which its weights are multiplied.
        """
        arrays = {}
        for name, layer in self.named_modules():
            if isinstance(layer, Layer):
                weight = layer.weight.detach().T
                scale = weight.abs().amax(0) / _INT8_MAX
                quantised = (weight / scale).round().to(torch.int8).contiguous()
                stored_shape = (*layer.kernel_shape, -1, len(scale))
                arrays[f"{name}.weight"] = quantised.reshape(stored_shape).numpy()
                arrays[f"{name}.scale"] = scale.numpy()
                arrays[f"{name}.bias"] = layer.bias.detach().numpy()
        return arrays
