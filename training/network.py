"""The U-Net, as PyTorch trains it. `_ext/auto/network.pyx` runs the same layers in geoseg.

Tensors have the shape (batch, plane, row, column, channel), and a slice has one plane.
"""

import math
from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

INPUT_COUNT = 16
STROKE, OUTSIDE = 12, 15  # The positions of two inputs, as in `_ext/auto/inputs.pxd`.

# The channels at each level, by the number of axes.
_WIDTHS = {2: (32, 64, 64, 80), 3: (32, 48, 64, 48)}
_SMOOTH_WIDTH = 16
_DICE_WIDTH = 48


class Layer(nn.Module):
    """A convolution of size 1, of size 2 with a stride of 2, or of size 3 with padding."""

    def __init__(self, axes: int, size: int, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        self.size, self.kernel = size, (size if axes == 3 else 1, size, size)
        # The weights are a matrix, which is what the Muon optimiser takes.
        fan_in = math.prod(self.kernel) * inputs
        self.weight = nn.Parameter(torch.randn(outputs, fan_in) * gain / math.sqrt(fan_in))
        self.bias = nn.Parameter(torch.zeros(outputs))

    def forward(self, x: Tensor) -> Tensor:
        """Convolve a tensor."""
        if self.size == 1:
            return functional.linear(x, self.weight, self.bias)
        weight = self.weight.view(len(self.weight), *self.kernel, -1).movedim(-1, 1)
        stride, padding = (2, 0) if self.size == 2 else (1, 1)
        if self.kernel[0] == 1:
            x = x.squeeze(1).movedim(-1, 1)
            x = functional.conv2d(x, weight.squeeze(2), self.bias, stride, padding)
            return x.movedim(1, -1)[:, None]
        if x.shape[1] < self.size:
            # In bfloat16, PyTorch 2.13 gives wrong gradients if it pads so small a tensor itself.
            x, padding = functional.pad(x, (0, 0, 1, 1, 1, 1, 1, 1)), 0
        x = functional.conv3d(x.movedim(-1, 1), weight, self.bias, stride, padding)
        return x.movedim(1, -1)


def _residual(layer: Layer, x: Tensor) -> Tensor:
    return torch.relu_(x + layer(x))


class UNet(nn.Module):
    """A network that gives each cell's log odds of being in the object, and its expected Dice."""

    def __init__(self, axes: int) -> None:
        super().__init__()
        widths = _WIDTHS[axes]
        self.depth = 2 if axes == 3 else 1  # The planes of the crop that a cell of level 0 covers.
        self.down = nn.ModuleList(
            Layer(axes, 2, a, b, 1.2) for a, b in zip((INPUT_COUNT, *widths), widths, strict=False)
        )
        # A kernel of size 3 is costly at level 0, so only `smooth` has one there.
        self.encode = nn.ModuleList(Layer(axes, 3, n, n, 0.5) for n in widths[1:])
        self.up = nn.ModuleList(
            Layer(axes, 1, a, b, 0.7) for a, b in zip(widths[1:], widths, strict=False)
        )
        self.decode = nn.ModuleList(
            Layer(axes, 3 if level else 1, n, n, 0.5) for level, n in enumerate(widths)
        )
        self.smooth = Layer(axes, 3, widths[0], _SMOOTH_WIDTH)
        self.logits = Layer(axes, 1, _SMOOTH_WIDTH, 2**axes, 0.1)
        nn.init.constant_(self.logits.bias, -axes)  # Most cells are outside the object.
        self.dice_hidden = Layer(axes, 1, widths[-1] + widths[0] + 1, _DICE_WIDTH)
        self.dice = Layer(axes, 1, _DICE_WIDTH, 1, 0.1)

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """Return the log odds of each cell, and the log odds that stand for the expected Dice."""
        levels = [self.down[0](inputs).relu()]
        for down, encode in zip(self.down[1:], self.encode, strict=True):
            levels.append(_residual(encode, down(levels[-1]).relu()))
        coarsest = x = _residual(self.decode[-1], levels[-1])
        for level in reversed(range(len(self.up))):
            x = _residual(self.decode[level], self._sum(self.up[level](x), levels[level]))
        packed = self.logits(self.smooth(x).relu()).float()
        logits = packed.unflatten(-1, (self.depth, 2, 2)).permute(0, 1, 4, 2, 5, 3, 6)
        logits = logits.reshape(inputs.shape[:-1])

        with torch.no_grad():
            in_image = 1 - inputs[..., OUTSIDE].float()
            probability, mask = (each * in_image for each in (logits.sigmoid(), logits > 0))
            overlap, sizes = (probability * (logits > 0)).sum((1, 2, 3)), probability + mask
            self_dice = 2 * overlap / (sizes.sum((1, 2, 3)) + 1)
            weights = packed[..., 0].sigmoid().flatten(1)
            weights /= weights.sum(1, keepdim=True) + 1
        of_mask = torch.bmm(weights[:, None], x.detach().flatten(1, 3))[:, 0]
        summary = torch.cat([coarsest.mean((1, 2, 3)), of_mask, 8 * self_dice[:, None] - 6], 1)
        return logits, self.dice(self.dice_hidden(summary).relu())[:, 0].float()

    def _sum(self, coarse: Tensor, fine: Tensor) -> Tensor:
        """Add each coarse cell to the fine cells that it covers."""
        if self.depth == 1:
            enlarged = functional.interpolate(coarse.squeeze(1).movedim(-1, 1), scale_factor=2)
            return fine + enlarged.movedim(1, -1)[:, None]
        return fine + functional.interpolate(coarse.movedim(-1, 1), scale_factor=2).movedim(1, -1)

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Return the layers as geoseg stores them.

        The weights are int8, with the axes (plane, row, column, input, output). Each output has a
        scale by which they are multiplied.
        """
        arrays = {}
        for name, layer in self.named_modules():
            if isinstance(layer, Layer):
                weight = layer.weight.detach().T
                scale = weight.abs().amax(0) / 127
                rounded = (weight / scale).round().to(torch.int8).contiguous()
                arrays[f"{name}.weight"] = rounded.reshape(*layer.kernel, -1, len(scale)).numpy()
                arrays[f"{name}.scale"] = scale.numpy()
                arrays[f"{name}.bias"] = layer.bias.detach().numpy()
        return arrays
