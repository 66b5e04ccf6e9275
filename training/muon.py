"""The Muon optimiser, which needs far fewer samples for these networks than Adam does.

Muon takes the momentum of each weight matrix, and makes its singular values nearly equal before
stepping along it. PyTorch has its own Muon, but that always computes in bfloat16. On most CPUs this
is so slow that the optimiser's step takes longer than running the network.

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
# Each Newton–Schulz iteration maps a singular value s to a s + b s³ + c s⁵, with these (a, b, c).
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)
_ITERATIONS = 5
# An update is scaled to this root mean square, which is typical of AdamW's (Liu et al.).
_UPDATE_RMS = 0.2


def _orthogonalise(matrix: Tensor) -> Tensor:
    """Return a matrix with the same singular vectors, and with singular values near 1."""
    a, b, c = _NEWTON_SCHULZ
    x = matrix / (matrix.norm() + 1e-12)
    for _ in range(_ITERATIONS):
        # With G = x xᵀ, the next x is a x + (b G + c G²) x.
        gram = x @ x.T
        polynomial = torch.addmm(gram, gram, gram, beta=b, alpha=c)
        x = torch.addmm(x, polynomial, x, beta=a)
    return x


class Muon(torch.optim.Optimizer):
    """Orthogonalised Nesterov momentum, scaled so that it can share AdamW's learning rate."""

    def __init__(self, matrices: Iterable[Tensor], weight_decay: float) -> None:
        # The training loop sets the learning rate before each step.
        super().__init__(matrices, {"lr": 0.0, "weight_decay": weight_decay})

    def step(self, closure: None = None) -> None:
        """Update each matrix from its gradient."""
        for group in self.param_groups:
            for matrix in group["params"]:
                momentum = self.state[matrix].setdefault("momentum", torch.zeros_like(matrix))
                momentum.lerp_(matrix.grad, 1 - _MOMENTUM)
                update = _orthogonalise(matrix.grad.lerp(momentum, _MOMENTUM))
                step_size = group["lr"] * _UPDATE_RMS * math.sqrt(max(matrix.shape))
                matrix.detach().mul_(1 - group["lr"] * group["weight_decay"])
                matrix.detach().sub_(update, alpha=step_size)
