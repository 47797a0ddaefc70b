"""From an observation to numbers: its layout, its change from the goal, and that change blurred."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from os import PathLike
from typing import Self, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage, sparse

from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.pixels import hyperparameters as hyper
from lowrank_lqr.validation import as_array

Observation = ArrayLike | Mapping[str, ArrayLike]
Picture = NDArray[np.uint8] | Array

_MOST_CHANNELS = 4  # RGBA
_MOST_ENTRIES = 32  # of the vectors: each one is a further output of the model, at every delay


def is_stack(shape: tuple[int, ...]) -> bool:
    """Whether it is that of several frames, oldest first. Up to four grey ones pass as channels."""
    return len(shape) == 4 or (len(shape) == 3 and _MOST_CHANNELS < shape[0] < min(shape[1:]))


def _as_picture(image: Picture) -> Picture:
    """The newest frame, as (height, width, channels)."""
    frame = image[-1] if is_stack(image.shape) else image
    first = frame.ndim == 3 and frame.shape[0] <= _MOST_CHANNELS < frame.shape[2]
    return np.moveaxis(frame, 0, 2) if first else np.atleast_3d(frame)


def _numbers(given: object, name: str) -> Array:
    if given is None:
        raise InputError(f"{name} is None, where an observation of the environment is needed")
    if isinstance(given, str | bytes | PathLike):
        raise InputError(
            f"{name} must be an array, not the text or path {given!r:.60}; "
            "numpy.asarray(PIL.Image.open(path)) reads an image file"
        )
    return as_array(cast("ArrayLike", given), name)


def _is_image(array: Array) -> bool:
    """Fewer than 4 × 4 pixels are taken for a vector."""
    shape = _as_picture(array).shape if array.ndim in (2, 3, 4) and array.size else (0, 0, 0)
    return bool(shape[2] <= _MOST_CHANNELS and shape[0] * shape[1] >= 16)


@dataclass(frozen=True)
class Layout:
    """Where an observation keeps what. `image_key` is None if it is the image itself."""

    image_key: str | None
    shape: tuple[int, ...]
    vectors: Mapping[str, int]

    @classmethod
    def of(cls, goal: Observation) -> Self:
        """The layout of `goal`, which every observation must share."""
        if not isinstance(goal, Mapping):
            if not _is_image(image := _numbers(goal, "goal")):
                raise InputError(
                    "goal must be an image (height, width) or (height, width, channels), a stack "
                    f"of them, or a dict of one image and vectors, not shape {image.shape}; "
                    "gymnasium.wrappers.AddRenderObservation makes frames the observation"
                )
            return cls(None, image.shape, {})
        if not all(isinstance(key, str) for key in goal):
            raise InputError(f"the keys of goal must be text, not {list(goal)}")
        parts = {key: _numbers(goal[key], f"goal[{key!r}]") for key in sorted(goal)}
        if len(images := [key for key, part in parts.items() if _is_image(part)]) != 1:
            raise InputError(
                f"goal must hold exactly one image, but has {len(images)} among {list(parts)}; "
                "put several views side by side in one"
            )
        vectors = {key: part.size for key, part in parts.items() if key not in images}
        if sum(vectors.values()) > _MOST_ENTRIES:
            raise InputError(
                f"the vectors of goal hold {sum(vectors.values())} numbers, above "
                f"{_MOST_ENTRIES}; leave out those that the controller does not need"
            )
        return cls(images[0], parts[images[0]].shape, vectors)

    def split(self, observation: object) -> tuple[Picture, Array]:
        """The image (height, width, channels), which may share memory, and the vectors joined."""
        vectors: list[Array] = [np.zeros(0)]
        if self.image_key is not None:
            keys = {self.image_key, *self.vectors}
            if not isinstance(observation, Mapping) or set(observation) != keys:
                found = list(observation) if isinstance(observation, Mapping) else "no dict"
                raise InputError(
                    f"an observation must have the goal's keys {sorted(keys)}, but has {found}"
                )
            for key, size in self.vectors.items():
                vectors.append(_numbers(observation[key], f"the observation's {key}").ravel())
                if len(vectors[-1]) != size:
                    raise InputError(
                        f"the observation's {key} has {len(vectors[-1])} entries, but the goal's "
                        f"has {size}"
                    )
            observation = observation[self.image_key]
        elif isinstance(observation, Mapping):
            raise InputError(
                f"an observation is a dict of {list(observation)}, but the goal is an image alone; "
                "give the goal the same keys"
            )
        return self._image(observation), np.concatenate(vectors)

    def _image(self, given: object) -> Picture:
        whole = isinstance(given, np.ndarray) and given.dtype == np.uint8
        image = np.asarray(given if whole else _numbers(given, "a frame"))
        if image.shape != self.shape:
            raise InputError(
                f"a frame has shape {image.shape}, but the goal's image has {self.shape}; "
                "the goal must be an observation of the same environment"
            )
        return _as_picture(image)


# --------------------------------------------------------------------------------------------------
# From a frame to its change: a small image of how it differs from the goal's.


_SIDE = 80  # cells: four times finer than the narrowest blur needs
_GATE = 4.0  # a cell counts from twice the noise's deviation, which noise alone all but never gives


@lru_cache(maxsize=16)
def _tents(size: int, factor: int) -> "sparse.csr_array[np.float32, tuple[int, int]]":
    """Overlapping triangles. Unlike blocks, they keep the centroid of a small object exactly."""
    cells = -(-size // factor)
    centres = (np.arange(cells) + 0.5) * factor - 0.5 - (cells * factor - size) // 2
    weights = np.maximum(factor - np.abs(np.arange(size) - centres[:, None]), 0)
    return sparse.csr_array((weights / weights.sum(axis=1, keepdims=True)).astype(np.float32))


def shrink(image: Picture) -> Array:
    """A new float64 image (rows, columns, channels) of about `_SIDE`² cells at most."""
    height, width, channels = image.shape
    by_area = math.sqrt(height * width / _SIDE**2)
    if (factor := math.ceil(max(by_area, max(height, width) / (2 * _SIDE)))) == 1:
        return image.astype(np.float64)
    flat = cast("Array", image).reshape(height, -1)
    rows = (_tents(height, factor) @ flat).reshape(-1, width, channels)
    cells = _tents(width, factor) @ rows.swapaxes(0, 1).reshape(width, -1)
    return np.array(cells.reshape(-1, len(rows), channels).swapaxes(0, 1), np.float64, order="C")


def _displays(changes: Array, controls: Array) -> Array:
    """1 for each cell that mostly shows the random control just played, as an arrow would."""
    flat = (changes - changes.mean(axis=0)).reshape(len(changes), -1)
    total = (flat**2).sum(axis=0).reshape(changes.shape[1:]).sum(axis=2)
    explained = np.zeros_like(total)
    for column in controls.T:
        edges = np.quantile(column, np.arange(1, hyper.ACTION_BINS) / hyper.ACTION_BINS)
        bins = np.searchsorted(edges, column)
        members = np.array([bins == each for each in np.unique(bins)], dtype=np.float64)
        between = (members @ flat) ** 2 / members.sum(axis=1, keepdims=True)
        explained = np.maximum(explained, between.sum(axis=0).reshape(*total.shape, -1).sum(axis=2))
    share = explained / (total + 1e-3 * total.max() + 1e-300) - 3 * hyper.ACTION_BINS / len(changes)
    # A display's rim shows only the largest controls, so there a weaker sign is enough.
    shown = ndimage.binary_propagation(share > hyper.DISPLAY_SHARE, mask=share > 0)
    shown = ndimage.binary_dilation(shown, np.ones((3, 3), dtype=bool))
    # A plant that follows its control at once is no display: there would be nothing else to see.
    return np.asarray(shown * (total[shown].sum() < 0.9 * total.sum()), dtype=np.float64)


def _above_noise(change: Array, noise: float) -> Array:
    """From 0 for a cell whose neighbourhood holds noise alone, to 1 where it clearly holds more."""
    energy = ndimage.uniform_filter((change**2).mean(axis=2), 3) / noise**2
    return np.asarray(np.clip(energy / _GATE - 1, 0, 1))


@dataclass(frozen=True, eq=False)
class Camera:
    """`goal` is the shrunk goal, and `unit` the size of its entries.

    `noise` is a still cell's deviation in that unit. `ignored` and `watched` (rows, columns) mark
    the cells that never count, and that always do. The others count when above the noise.
    """

    goal: Array
    unit: float
    noise: float
    ignored: Array
    watched: Array

    @classmethod
    def of(cls, goal: Picture) -> Self:
        """A camera that has yet to be `calibrated`."""
        cells = shrink(goal)
        none = np.zeros(cells.shape[:2])
        return cls(cells, float(np.abs(cells).max()) or 1.0, 0.0, none, none)

    def require_same_scale(self, cells: Array) -> None:
        """Refuse a first frame that runs to 1 where the goal runs to 255, or the like."""
        frame, goal = (float(np.abs(each).max()) for each in (cells, self.goal))
        if max(frame, goal) > 30 * min(frame, goal) > 0:
            raise InputError(
                f"the goal's pixels reach {goal:.3g} and the first frame's {frame:.3g}; the goal "
                "must be on the scale of the observations, in learning and ever after"
            )

    def difference(self, cells: Array) -> Array:
        """The shrunk frame minus the goal, without its median: a shift in brightness."""
        difference = (cells - self.goal) / self.unit
        # On so few cells, `numpy.median` takes five times as long.
        ordered = np.sort(difference[::2, ::2].reshape(-1, cells.shape[2]).T)
        return np.asarray(difference - (ordered + ordered[:, ::-1])[:, ordered.shape[1] // 2] / 2)

    def change(self, difference: Array) -> Array:
        """A `difference` without noise or displays."""
        kept = 1 - self.ignored
        if self.noise:
            # Wide patterns sum the noise of every cell, which would drown a small object.
            kept = kept * np.maximum(_above_noise(difference, self.noise), self.watched)
        return np.asarray(difference * kept[..., None])

    def calibrated(self, differences: Array, controls: Array) -> Self:
        """With the noise and the displays of `differences`, each after its random control."""
        # Most cells are still, and four fifths of a Gaussian lie within 1.28 deviations.
        spreads = np.quantile(np.abs(differences).reshape(len(controls), -1), 0.8, axis=1) / 1.28
        # The quietest frames have the least motion.
        noise = float(np.quantile(spreads, 0.05))
        noise, watched = noise * (noise > hyper.LEAST_NOISE), self.watched
        if noise:
            watched = np.asarray(
                np.mean([_above_noise(each, noise) for each in differences], axis=0) > hyper.OFTEN,
                np.float64,
            )
        return replace(self, noise=noise, ignored=_displays(differences, controls), watched=watched)


# --------------------------------------------------------------------------------------------------
# Blurred images, in the few coordinates that a blur leaves.
#
# An image is linear in an object's position only within the width of its features. A wide blur
# therefore extends the range of a linear model, and a narrow one tells nearby objects apart.


@lru_cache(maxsize=64)
def _modes(size: int, deviation: float) -> Array:
    """The eigenvectors (size, few) of a blur along one axis, each times its eigenvalue."""
    places = np.arange(size)
    values, vectors = np.linalg.eigh(np.exp(-0.5 * ((places[:, None] - places) / deviation) ** 2))
    kept = values > 3e-3 * values[-1]  # fainter modes are lost in 8 bits
    return np.asarray(vectors[:, kept] * values[kept] / values[-1])


def modes(shape: tuple[int, ...], width: float) -> tuple[Array, Array]:
    """The modes down and across an image of `shape`."""
    deviation = width * max(shape[:2])
    return _modes(shape[0], deviation), _modes(shape[1], deviation)


def smooth(image: Array, width: float) -> Array:
    """A vector with the inner products of the blurred `image` (rows, columns, channels)."""
    down, across = modes(image.shape, width)
    return np.ravel(
        across.T @ (down.T @ image.reshape(len(image), -1)).reshape(-1, *image.shape[1:])
    )


def patterns(weights: Array, shape: tuple[int, ...], width: float) -> Array:
    """Images (k, *shape) whose inner products with any image are `smooth(image) @ weights`."""
    down, across = modes(shape, width)
    blocks = weights.T.reshape(weights.shape[1], down.shape[1], across.shape[1], shape[2])
    return np.asarray(np.einsum("ra,kabc,sb->krsc", down, blocks, across, optimize=True))
