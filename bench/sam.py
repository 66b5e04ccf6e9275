"""SAM 2.1 in its smallest size, through Hugging Face's transformers, as a peer on slices.

References
----------
N. Ravi and others, "SAM 2: Segment Anything in Images and Videos", 2024. arXiv:2408.00714
"""

from functools import cache
from typing import Any

import numpy as np
import torch
from cases import Case, Mask
from numpy.typing import NDArray
from torch.nn.functional import interpolate
from transformers import Sam2Model

SIDE = 1024  # It sees every image at this size, with ImageNet's means and deviations.
MEANS, DEVIATIONS = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)
MOST_POINTS = 10  # It takes no strokes, so this many points of each kind are spread along them.


@cache
def load() -> Sam2Model:
    """Return the model, which runs on one thread, as geoseg does."""
    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    return Sam2Model.from_pretrained("facebook/sam2.1-hiera-tiny").eval()


def window(case: Case) -> tuple[float, float]:
    """Return the range of values to show. A CT gets the window that a user would choose."""
    if case.image.dtype == np.uint8:
        return 0, 255
    if case.image.min() < -900:
        return (-1350, 150) if np.median(case.image[case.truth]) < -300 else (-160, 240)
    low, high = np.percentile(case.image, (0.5, 99.5))
    return low, high


class Sam:
    """One slice, which is encoded once and then prompted many times."""

    def __init__(self, case: Case) -> None:
        self.shape, self.logits = case.truth.shape, None
        scaled = np.atleast_3d(np.interp(case.image, window(case), (0, 1)))[..., :3]
        pixels = torch.tensor((scaled - MEANS) / DEVIATIONS).float().permute(2, 0, 1)[None]
        pixels = interpolate(pixels, (SIDE, SIDE), mode="bilinear", antialias=True)
        with torch.autocast("cpu", torch.bfloat16):  # This is its quickest way on a processor.
            self.embeddings = [each.float() for each in load().get_image_embeddings(pixels)]

    def candidates(self, markers: Mask) -> list[Mask]:
        """Return its three masks for a click, the likeliest first."""
        return self._masks(**self._points(markers, np.zeros_like(markers)), multimask_output=True)

    def segment(self, markers: Mask, anti_markers: Mask, prior: Mask | None = None) -> Mask:
        """Return a mask. A correction also gets the last answer's logits, as its authors advise."""
        return self._masks(
            **self._points(markers, anti_markers),
            multimask_output=bool(markers.sum() + anti_markers.sum() == 1),
            input_masks=None if prior is None else self.logits,
        )[0]

    def in_box(self, box: NDArray[np.intp]) -> Mask:
        """Return the mask for a box."""
        corners = self._scaled(box + np.array([[0], [1]])).reshape(1, 1, 4)
        return self._masks(input_boxes=corners, multimask_output=False)[0]

    def _scaled(self, positions: NDArray[Any]) -> torch.Tensor:
        return torch.tensor((positions * SIDE / self.shape)[:, ::-1].copy()).float()

    def _points(self, markers: Mask, anti_markers: Mask) -> dict[str, torch.Tensor]:
        points, labels = [], []
        for label, mask in (1, markers), (0, anti_markers):
            pixels = np.argwhere(mask)
            count = min(len(pixels), MOST_POINTS)
            points.append(pixels[np.linspace(0, len(pixels) - 1, count).astype(int)])
            labels += [label] * count
        return {
            "input_points": self._scaled(np.concatenate(points))[None, None],
            "input_labels": torch.tensor([[labels]]),
        }

    def _masks(self, **prompt: object) -> list[Mask]:
        outputs = load()(image_embeddings=self.embeddings, **prompt)
        logits = outputs.pred_masks[0, :, outputs.iou_scores[0, 0].argsort(descending=True)]
        self.logits = logits[:, :1]
        return list(interpolate(logits, self.shape, mode="bilinear")[0].numpy() > 0)
