"""The smallest SAM 2.1, run through Hugging Face's transformers. accuracy.py scores it on slices.

References
----------
N. Ravi et al., "SAM 2: Segment Anything in Images and Videos", 2024. arXiv:2408.00714
"""

from functools import cache
from typing import Any

import numpy as np
import torch
from cases import Case, Mask
from numpy.typing import NDArray
from torch.nn.functional import interpolate
from transformers import Sam2Model

# SAM sees every image resized to a square of this side, and normalised by ImageNet's statistics.
SIDE = 1024
MEANS = (0.485, 0.456, 0.406)
STANDARD_DEVIATIONS = (0.229, 0.224, 0.225)
# SAM takes no strokes, so it gets this many points from the markers, and from the anti-markers.
MOST_POINTS = 10


@cache
def load_model() -> Sam2Model:
    """Return the model. It runs on one thread, as geoseg does."""
    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    return Sam2Model.from_pretrained("facebook/sam2.1-hiera-tiny").eval()


def window(case: Case) -> tuple[float, float]:
    """Return the range of intensity that SAM is shown."""
    if case.image.dtype == np.uint8:
        return 0, 255
    ct_window = case.ct_window(case.truth)
    if ct_window is not None:
        return ct_window
    low, high = np.percentile(case.image, (0.5, 99.5))
    return low, high


class Sam:
    """SAM on one slice, as accuracy.py's `Method`. The slice is encoded only once."""

    def __init__(self, case: Case) -> None:
        self.shape = case.truth.shape
        self.latest_logits = None
        scaled = np.atleast_3d(np.interp(case.image, window(case), (0, 1)))[..., :3]
        # A grey image is broadcast to three channels here.
        normalised = (scaled - MEANS) / STANDARD_DEVIATIONS
        pixels = torch.tensor(normalised).float().permute(2, 0, 1)[None]
        pixels = interpolate(pixels, (SIDE, SIDE), mode="bilinear", antialias=True)
        # The encoder is fastest on a CPU in bfloat16.
        with torch.autocast("cpu", torch.bfloat16):
            self.embeddings = [each.float() for each in load_model().get_image_embeddings(pixels)]

    def candidates(self, markers: Mask) -> list[Mask]:
        """Return SAM's three masks for a click, the likeliest first."""
        points = self._point_prompt(markers, np.zeros_like(markers))
        return self._predict(**points, multimask_output=True)

    def segment(self, markers: Mask, anti_markers: Mask, prior: Mask | None = None) -> Mask:
        """Return the likeliest mask.

        If there is a prior, SAM is given the logits of its latest mask in the prior's place, as its
        authors advise.
        """
        is_one_click = bool(markers.sum() + anti_markers.sum() == 1)
        return self._predict(
            **self._point_prompt(markers, anti_markers),
            multimask_output=is_one_click,
            input_masks=None if prior is None else self.latest_logits,
        )[0]

    def in_box(self, box: NDArray[np.intp]) -> Mask:
        """Return the mask for a box."""
        first_pixel, last_pixel = box
        corners = self._coordinates(np.array([first_pixel, last_pixel + 1]))
        return self._predict(input_boxes=corners.reshape(1, 1, 4), multimask_output=False)[0]

    def _coordinates(self, positions: NDArray[Any]) -> torch.Tensor:
        """Convert from (row, column) in the slice to (x, y) in the square that SAM sees."""
        return torch.tensor((positions * SIDE / self.shape)[:, ::-1].copy()).float()

    def _point_prompt(self, markers: Mask, anti_markers: Mask) -> dict[str, torch.Tensor]:
        """Return the model's arguments for some points, taken evenly from each mask."""
        points, labels = [], []
        for label, mask in (1, markers), (0, anti_markers):
            pixels = np.argwhere(mask)
            count = min(len(pixels), MOST_POINTS)
            points.append(pixels[np.linspace(0, len(pixels) - 1, count).astype(int)])
            labels += [label] * count
        return {
            "input_points": self._coordinates(np.concatenate(points))[None, None],
            "input_labels": torch.tensor([[labels]]),
        }

    def _predict(self, **prompt: object) -> list[Mask]:
        """Return the masks for a prompt, the likeliest first, and keep the logits of the first."""
        outputs = load_model()(image_embeddings=self.embeddings, **prompt)
        likeliest_first = outputs.iou_scores[0, 0].argsort(descending=True)
        logits = outputs.pred_masks[0, :, likeliest_first]
        self.latest_logits = logits[:, :1]
        return list(interpolate(logits, self.shape, mode="bilinear")[0].numpy() > 0)
