"""A stream of training samples, in which the simulated user answers the network's own masks."""

from collections import defaultdict, deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from geoseg._core.layout import Field
from training import user
from training.crops import Crop
from training.fields import EXECUTOR, Random, chance
from training.scenes import Scene, random_scene

SEARCH_CELLS = {2: 64, 3: 32}  # The side of most crops, by the number of axes.
FINE_CELLS = {2: 96, 3: 48}  # The side of some crops that are fitted to an object.

_TASKS_PER_SCENE = {2: 16, 3: 22}
_SCENES_KEPT = 60
_SAMPLES_KEPT = {2: 2000, 3: 600}  # For each size of crop.
_TASKS_KEPT = 64  # The most tasks of each kind that wait to be continued.

# The shares of samples that go on from one of the network's answers: first by a correction, and
# then by a second prediction with no new mark. The model uses fine crops mostly for the latter.
_CONTINUED_SHARES = 0.37, 0.05
_FINE_CONTINUED_SHARES = 0.1, 0.45


class Sample(NamedTuple):
    """One crop's inputs, and what the network should give."""

    inputs: NDArray[np.int16]  # The bits of bfloat16 numbers, for which NumPy has no dtype.
    truth: Field  # The share of each cell that the object covers.
    size: float  # The size in cells of the whole object, if all of it counts, or else 0.


class Batch(NamedTuple):
    """The fields of several samples, each stacked along a new first axis."""

    inputs: Tensor
    truth: Tensor
    size: Tensor


def _stacked(inputs: Sequence[NDArray[np.int16]]) -> NDArray[np.int16]:
    """Stack transposed arrays. Copying each cell as one item is faster than value by value."""
    cell = np.dtype((np.void, inputs[0][0, 0, 0].nbytes))
    return np.array([each.view(cell) for each in inputs], order="C").view(np.int16)


class Stream:
    """Makes batches. Half of each is new, and half is earlier samples, flipped and transposed."""

    def __init__(self, random: Random, axes: int) -> None:
        self._random, self._axes = random, axes
        self._scenes: deque[Scene] = deque(maxlen=_SCENES_KEPT)
        self._tasks_made = 0
        self._corrections: deque[user.Task] = deque(maxlen=_TASKS_KEPT)
        self._first_masks: deque[user.Task] = deque(maxlen=_TASKS_KEPT)
        self._asked: list[tuple[user.Task, Crop]] = []
        self._samples: dict[int, deque[Sample]] = defaultdict(
            lambda: deque(maxlen=_SAMPLES_KEPT[axes])
        )

    def batch(self, size: int, cells: int) -> Batch:
        """Return a batch of crops with a side of `cells`. `answer` must follow."""
        fitted = cells != SEARCH_CELLS[self._axes]
        tasks = [self._next_task(fitted=fitted) for _ in range((size + 1) // 2)]
        self._asked = [(t, user.crop_for(self._random, t, cells, fitted=fitted)) for t in tasks]
        samples = [self._sample(task, crop) for task, crop in self._asked]
        earlier = self._samples[cells]
        earlier.extend(samples)
        for index in self._random.integers(len(earlier), size=size // 2):
            samples.append(self._turned(earlier[index]))
        inputs, truths, sizes = zip(*samples, strict=True)
        return Batch(
            torch.from_numpy(_stacked(inputs)).view(torch.bfloat16),
            torch.from_numpy(np.array(truths)),
            torch.tensor(sizes),
        )

    def answer(self, logits: Field) -> None:
        """Show the user the network's masks for the last batch."""
        for (task, crop), each in zip(self._asked, logits, strict=False):
            # Corrections are more often continued than first masks, so that long series occur.
            if not chance(self._random, 0.7 if len(task.stroke) else 0.45):
                continue
            answered = user.answered(task, crop, each)
            if answered is None:
                continue
            if not task.prior.mask.size and chance(self._random, 0.35):
                self._first_masks.append(answered)
            elif len(self._corrections) < _TASKS_KEPT:
                correction = user.corrected(self._random, answered)
                if correction is not None:
                    self._corrections.append(correction)

    def _next_task(self, *, fitted: bool) -> user.Task:
        random = self._random
        shares, draw = _FINE_CONTINUED_SHARES if fitted else _CONTINUED_SHARES, random.random()
        waiting = self._corrections if draw < shares[0] else self._first_masks
        if waiting and draw < sum(shares):
            return waiting.popleft()
        if self._tasks_made % _TASKS_PER_SCENE[self._axes] == 0 or len(self._scenes) < 4:
            self._scenes.append(random_scene(random, self._axes))
        self._tasks_made += 1
        counts = np.array([len(scene.objects) for scene in self._scenes])
        counts = counts.clip(4 if self._axes == 2 else 0, 12)
        scene = self._scenes[random.choice(len(counts), p=counts / counts.sum())]
        return user.new_task(random, scene, first_click_share=0 if fitted else 0.5)

    def _sample(self, task: user.Task, crop: Crop) -> Sample:
        markers, anti_markers, stroke = (
            np.ascontiguousarray(points, np.int64)
            for points in (task.markers, task.anti_markers, task.stroke)
        )
        inputs = task.scene.pyramid.inputs(
            crop, markers, anti_markers, task.prior, task.box, stroke, task.adding, EXECUTOR
        )
        # A correction is judged within its crop, and a first mask on the whole object.
        size = 0 if len(stroke) else np.count_nonzero(task.truth.mask) / np.prod(crop.step)
        bits = torch.from_numpy(inputs).bfloat16().view(torch.int16).numpy()
        return Sample(bits, crop.shares(task.truth, task.scene), float(size))

    def _turned(self, sample: Sample) -> Sample:
        """Flip and transpose a sample at random."""
        axes = list(range(3 - self._axes, 3))
        order = [0] * (3 - self._axes) + self._random.permutation(axes).tolist()
        flips = tuple(axis for axis in axes if chance(self._random, 0.5))
        inputs, truth = sample.inputs.transpose(*order, 3), sample.truth.transpose(order)
        return Sample(np.flip(inputs, flips), np.flip(truth, flips), sample.size)
