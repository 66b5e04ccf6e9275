"""A stream of training batches, in which the simulated user corrects the network's own masks.

A *task* is a mask that the user wants, with the prompts given for it so far. A *sample* is one crop
of a task. Once the network has answered a task, the task may continue with that answer as its
prior. In a *correction* the user also marks an error, and in a *second prediction* adds nothing.
"""

from collections import defaultdict, deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from geoseg._core.layout import Field
from training import user
from training.crops import TrainingCrop
from training.fields import EXECUTOR, Random, chance
from training.scenes import Scene, random_scene
from training.tasks import TrainingTask, apply_answer, choose_crop

# Each of these dictionaries has one entry for slices (2 axes) and one for volumes (3 axes).
# Most crops have this many cells on a side, as do those in which the model searches for an object.
SEARCH_CELLS = {2: 64, 3: 32}
# A fine crop, which the model fits to an object that it has found, has this many.
FINE_CELLS = {2: 96, 3: 48}
# Scenes are slow to generate, so a new scene is made only after this many new tasks.
_TASKS_PER_SCENE = {2: 16, 3: 22}
# This many samples of each size of crop are kept, to be used again.
_SAMPLES_KEPT = {2: 2000, 3: 600}
# A new task's scene is drawn at random from a pool. Each scene's weight in that draw is its number
# of objects, after that number has been clipped to this range.
_SCENE_WEIGHT_RANGE = {2: (4, 12), 3: (0, 12)}

# The pool holds the latest scenes, and its size lies between these two numbers.
_FEWEST_SCENES = 4
_MOST_SCENES = 60
# Once the network has answered a task, the task may be queued for a correction or for a second
# prediction. Each of those two queues holds at most this many tasks.
_LONGEST_QUEUE = 64
# These are the probabilities that a task continues once the network has answered it. A correction
# is the more likely to continue, so that some tasks have a long series of corrections.
_CONTINUE_CORRECTION = 0.7
_CONTINUE_OTHER_TASK = 0.45
# A first mask that continues gets a second prediction with this probability, or else a correction.
_PREDICT_AGAIN = 0.35


class _Continuations(NamedTuple):
    """The probabilities that a sample continues from one of the network's own answers."""

    # The user has corrected the answer.
    correction: float
    # The answer is the prior of a second prediction, with no new prompt.
    second_prediction: float


_IN_SEARCH_CROPS = _Continuations(correction=0.37, second_prediction=0.05)
# The model uses fine crops mostly for second predictions.
_IN_FINE_CROPS = _Continuations(correction=0.1, second_prediction=0.45)


class Sample(NamedTuple):
    """One crop's inputs, and what the network should give for them.

    Attributes
    ----------
    inputs : ndarray
        The inputs of each cell, on the last axis. They are the bits of bfloat16 numbers, for which
        NumPy has no dtype.
    truth : ndarray
        The share of each cell that the true mask covers.
    object_cells : float
        The size in cells of the whole object, including any part outside the crop. It is 0 for a
        correction, which is judged only within its crop.
    """

    inputs: NDArray[np.int16]
    truth: Field
    object_cells: float


class Batch(NamedTuple):
    """The fields of several samples, each stacked along a new first axis."""

    inputs: Tensor
    truth: Tensor
    object_cells: Tensor


def _stack_inputs(inputs: Sequence[NDArray[np.int16]]) -> NDArray[np.int16]:
    """Stack the inputs of samples, which may be flipped and transposed views.

    This equals `np.stack`, but is faster, because it copies all of a cell's inputs as one item.
    """
    cell = np.dtype((np.void, inputs[0][0, 0, 0].nbytes))
    return np.array([each.view(cell) for each in inputs], order="C").view(np.int16)


def _make_sample(task: TrainingTask, crop: TrainingCrop) -> Sample:
    """Compute a crop's inputs with the same kernel that the model uses."""
    markers, anti_markers, stroke = (
        np.ascontiguousarray(points, np.int64)
        for points in (task.markers, task.anti_markers, task.stroke)
    )
    inputs = task.scene.pyramid.inputs(
        crop, markers, anti_markers, task.prior, task.box, stroke, task.adding, EXECUTOR
    )
    bits = torch.from_numpy(inputs).bfloat16().view(torch.int16).numpy()
    object_cells = 0.0
    if not task.is_correction:
        object_cells = float(np.count_nonzero(task.truth.mask) / np.prod(crop.step))
    return Sample(bits, crop.coverage(task.truth, task.scene), object_cells)


class BatchStream:
    """An endless source of batches. Call `batch` and `answer` in turn.

    The first half of a batch is new samples. The second half is earlier samples, flipped and
    transposed at random, which cost far less to make.
    """

    def __init__(self, random: Random, axes: int) -> None:
        self._random = random
        self._axes = axes
        self._scenes: deque[Scene] = deque(maxlen=_MOST_SCENES)
        self._new_task_count = 0
        self._corrections: deque[TrainingTask] = deque(maxlen=_LONGEST_QUEUE)
        self._second_predictions: deque[TrainingTask] = deque(maxlen=_LONGEST_QUEUE)
        # These are the tasks and crops of the new samples in the latest batch.
        self._awaiting_answer: list[tuple[TrainingTask, TrainingCrop]] = []
        # The earlier samples are kept by the number of cells on a side.
        self._earlier_samples: dict[int, deque[Sample]] = defaultdict(
            lambda: deque(maxlen=_SAMPLES_KEPT[axes])
        )

    def batch(self, size: int, cells: int) -> Batch:
        """Return a batch of `size` crops, each with `cells` cells on a side."""
        fine = cells != SEARCH_CELLS[self._axes]
        reused_count = size // 2
        tasks = [self._next_task(fine=fine) for _ in range(size - reused_count)]
        self._awaiting_answer = [
            (task, choose_crop(self._random, task, cells, fine=fine)) for task in tasks
        ]
        samples = [_make_sample(task, crop) for task, crop in self._awaiting_answer]
        earlier = self._earlier_samples[cells]
        earlier.extend(samples)
        for index in self._random.integers(len(earlier), size=reused_count):
            samples.append(self._flip_and_transpose(earlier[index]))
        inputs, truths, object_cells = zip(*samples, strict=True)
        return Batch(
            torch.from_numpy(_stack_inputs(inputs)).view(torch.bfloat16),
            torch.from_numpy(np.array(truths)),
            torch.tensor(object_cells),
        )

    def answer(self, logits: Field) -> None:
        """Take the network's logits for the last batch, and queue some of its tasks to continue."""
        new_logits = logits[: len(self._awaiting_answer)]
        for (task, crop), crop_logits in zip(self._awaiting_answer, new_logits, strict=True):
            probability = _CONTINUE_CORRECTION if task.is_correction else _CONTINUE_OTHER_TASK
            if not chance(self._random, probability):
                continue
            answered = apply_answer(task, crop, crop_logits)
            if answered is None:
                continue
            is_first_mask = not task.prior.mask.size
            if is_first_mask and chance(self._random, _PREDICT_AGAIN):
                self._second_predictions.append(answered)
            elif len(self._corrections) < _LONGEST_QUEUE:
                correction = user.correct(self._random, answered)
                if correction is not None:
                    self._corrections.append(correction)

    def _next_task(self, *, fine: bool) -> TrainingTask:
        """Return a task from one of the queues, or else a new one."""
        probabilities = _IN_FINE_CROPS if fine else _IN_SEARCH_CROPS
        draw = self._random.random()
        if draw < probabilities.correction:
            if self._corrections:
                return self._corrections.popleft()
        elif draw < sum(probabilities) and self._second_predictions:
            return self._second_predictions.popleft()
        return self._new_task(fine=fine)

    def _new_task(self, *, fine: bool) -> TrainingTask:
        """Start a task in a scene of the pool, after adding a scene to the pool if one is due."""
        random = self._random
        scene_is_due = self._new_task_count % _TASKS_PER_SCENE[self._axes] == 0
        if scene_is_due or len(self._scenes) < _FEWEST_SCENES:
            self._scenes.append(random_scene(random, self._axes))
        self._new_task_count += 1
        object_counts = np.array([len(scene.objects) for scene in self._scenes])
        weights = object_counts.clip(*_SCENE_WEIGHT_RANGE[self._axes])
        scene = self._scenes[random.choice(len(weights), p=weights / weights.sum())]
        # The model uses a fine crop only once it knows the object's extent, which one click does
        # not give. So a task that starts in a fine crop always has some other prompt.
        return user.new_task(random, scene, one_click_probability=0 if fine else 0.5)

    def _flip_and_transpose(self, sample: Sample) -> Sample:
        """Flip and transpose a sample at random. A slice's single plane stays the first axis."""
        fixed_axes, free_axes = ([0], [1, 2]) if self._axes == 2 else ([], [0, 1, 2])
        order = fixed_axes + self._random.permutation(free_axes).tolist()
        flips = tuple(axis for axis in free_axes if chance(self._random, 0.5))
        inputs, truth = sample.inputs.transpose(*order, 3), sample.truth.transpose(order)
        return Sample(np.flip(inputs, flips), np.flip(truth, flips), sample.object_cells)
