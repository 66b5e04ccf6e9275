"""The Muon optimiser, which needs far fewer samples here than Adam does.

PyTorch's own always works in bfloat16, which takes longer than the network on most processors.

References
----------
K. Jordan et al., "Muon: an optimizer for hidden layers in neural networks", 2024.

J. Liu et al., "Muon is scalable for LLM training", 2025. arXiv:2502.16982
"""

import math
from collections.abc import Iterable

import torch
from torch import Tensor

_MOMENTUM = 0.95
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)  # The coefficients of each iteration's polynomial.
_ITERATIONS = 5


def _orthogonalised(matrix: Tensor) -> Tensor:
    """Return a matrix with the same singular vectors, and with singular values near 1."""
    a, b, c = _NEWTON_SCHULZ
    x = matrix / (matrix.norm() + 1e-12)
    for _ in range(_ITERATIONS):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x


class Muon(torch.optim.Optimizer):
    """Nesterov momentum, orthogonalised, and scaled so that it takes AdamW's learning rate."""

    def __init__(self, matrices: Iterable[Tensor], weight_decay: float) -> None:
        super().__init__(matrices, {"lr": 0.0, "weight_decay": weight_decay})

    def step(self, closure: None = None) -> None:
        """Update each matrix from its gradient."""
        for group in self.param_groups:
            for matrix in group["params"]:
                momentum = self.state[matrix].setdefault("momentum", torch.zeros_like(matrix))
                momentum.lerp_(matrix.grad, 1 - _MOMENTUM)
                update = _orthogonalised(matrix.grad.lerp(momentum, _MOMENTUM))
                matrix.detach().mul_(1 - group["lr"] * group["weight_decay"])
                matrix.detach().sub_(update, alpha=group["lr"] * 0.2 * math.sqrt(max(matrix.shape)))
