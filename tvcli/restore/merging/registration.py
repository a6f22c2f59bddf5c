"""Where a frame lies in the first. Maps are 3x3 matrices from the first frame's (x, y) to the other's.

A search over shifts and turns finds it roughly. Corners, or stars, are then tracked, and a robust fit to them leaves
out whatever moves.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from tvcli.core.arrays import Array, Shape
from tvcli.core.resampling import reduced

# The constants of this module were set by trial, on simulated and real bursts.

# In pixels: the longest side of the sketch that is tracked on, and of the one that is searched.
_TRACKED_SIDE = 2048
_SEARCHED_SIDE = 256
# In the sketch's pixels: the band of detail that it keeps, and the side of a tracked window.
_BAND = (1.0, 12.0)
_WINDOW = 41
# In degrees: the step between the turns that are tried, if the frame is neither upright nor upside down.
_TURN_STEP = 2
_MOST_CORNERS = 600
# Perspective is fitted if so many corners show it, by leaving this share of the error that a turn and a shift do.
_FEWEST_FOR_PERSPECTIVE = 16
_CLEARLY_LESS = 0.8
# A frame is aligned if it covers this share of the first, and their sketches correlate so well there.
_LEAST_OVERLAP = 0.1
_LEAST_LIKENESS = 0.45
# With this, no other turn is tried.
_SURE_LIKENESS = 0.8


def warped(image: Array, where: Array, size: Shape) -> Array:
    """Return (rows, columns[, channels]) roughly as a first frame of this `size` would have seen it, with 0 beyond."""
    result = cv2.warpPerspective(image, where, size[1::-1], flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)
    return np.asarray(result).reshape(*size[:2], *image.shape[2:])


def moved(across: float, down: float) -> Array:
    """Return the map of a shift."""
    return np.array([[1, 0, across], [0, 1, down], [0, 0, 1]], float)


def rescaled(where: Array, factor: float) -> Array:
    """Return a map for pictures with `factor` times as many pixels a side."""
    enlarging = moved(*[(factor - 1) / 2] * 2) @ np.diag([factor, factor, 1])
    return np.asarray(enlarging @ where @ np.linalg.inv(enlarging))


@dataclass(frozen=True, eq=False)
class Sketch:
    """A frame's detail with a deviation of 1, whatever its exposure. Its pixels are `factor` times as wide."""

    detail: Array
    factor: int

    @classmethod
    def of(cls, grey: Array) -> "Sketch":
        """Hot pixels stay where they are from frame to frame, so a median takes them away."""
        factor = math.ceil(max(grey.shape) / _TRACKED_SIDE)
        image = cv2.medianBlur(np.ascontiguousarray(reduced(grey, factor), np.float32), 3)
        fine, coarse = (cv2.GaussianBlur(image, (0, 0), width) for width in _BAND)
        detail = fine - coarse
        # One bright star must not outweigh all others.
        detail = np.arcsinh(detail / (3 * np.quantile(np.abs(detail[::3, ::3]), 0.75) + 1e-30))
        return cls(detail / (detail.std() + 1e-30), factor)

    @cached_property
    def corners(self) -> Array | None:
        spacing = max(math.isqrt(self.detail.size // _MOST_CORNERS) // 2, 4)
        found = cv2.goodFeaturesToTrack(self.detail, _MOST_CORNERS, 0.02, spacing, blockSize=9)
        return None if found is None else np.asarray(found).reshape(-1, 2)

    def map_to(self, other: "Sketch") -> Array | None:
        """Return the map from this frame to the other, in their own pixels, or None if they are not alike."""
        best, best_likeness = None, _LEAST_LIKENESS
        for turns in ((0,), (180,), range(0, 360, _TURN_STEP)):
            where = self._searched(other, turns)
            for levels in (2, 0):
                where = self._tracked(other, where, levels)
            if (likeness := self._likeness(other, where)) >= best_likeness:
                best, best_likeness = rescaled(where, self.factor), likeness
            if best_likeness >= _SURE_LIKENESS:
                break
        return best

    def refined(self, other: "Sketch", where: Array) -> Array:
        """Improve a map to the other frame that is nearly right."""
        return rescaled(self._tracked(other, rescaled(where, 1 / self.factor), levels=0), self.factor)

    def _searched(self, other: "Sketch", turns: tuple[int, ...] | range) -> Array:
        factor = math.ceil(max(self.detail.shape) / _SEARCHED_SIDE)
        ours, theirs = (np.ascontiguousarray(reduced(each.detail, factor)) for each in (self, other))
        # Room for a drift of most of the frame.
        padded = tuple(cv2.getOptimalDFTSize(round(1.8 * side)) for side in ours.shape)
        spectrum, middle = np.fft.rfft2(ours, padded).conj(), (np.array(ours.shape[::-1]) - 1) / 2

        def best_shift(degrees: int) -> tuple[float, Array]:
            turn = np.vstack([cv2.getRotationMatrix2D(middle.tolist(), degrees, 1), (0, 0, 1)])
            turned = warped(theirs, turn, ours.shape)
            match = np.fft.irfft2(np.fft.rfft2(turned, padded) * spectrum, padded)
            peak = np.array(np.unravel_index(match.argmax(), padded))
            down, across = (peak + np.array(padded) // 2) % padded - np.array(padded) // 2
            return float(match.max()), turn @ moved(across, down)

        _, where = max(map(best_shift, turns), key=lambda found: found[0])
        return rescaled(where, factor)

    def _tracked(self, other: "Sketch", where: Array, levels: int) -> Array:
        if self.corners is None:
            return where
        theirs = warped(other.detail, where, self.detail.shape)
        is_shared = covered(where, self.detail.shape, other.detail.shape)
        pair = (np.uint8((128.5 + 30 * each * is_shared).clip(0, 255)) for each in (self.detail, theirs))
        found, is_found, _ = cv2.calcOpticalFlowPyrLK(  # type: ignore[call-overload]
            *pair, self.corners, None, winSize=(_WINDOW, _WINDOW), maxLevel=levels
        )
        columns, rows = self.corners.astype(int).T
        is_good = (is_found.ravel() > 0) & is_shared[rows, columns]
        correction = _fitted(self.corners[is_good], found.reshape(-1, 2)[is_good])
        return np.asarray(where @ correction)

    def _likeness(self, other: "Sketch", where: Array) -> float:
        """It is judged at a scale that noise and a shake leave alone."""
        is_shared = covered(where, self.detail.shape, other.detail.shape)
        if is_shared.mean() < _LEAST_OVERLAP:
            return 0.0
        pair = self.detail, warped(other.detail, where, self.detail.shape)
        ours, theirs = (cv2.GaussianBlur(each, (0, 0), 2)[is_shared] for each in pair)
        return float(np.mean(ours * theirs) / (ours.std() * theirs.std() + 1e-30))


def covered(where: Array, size: Shape, frame_size: Shape) -> Array:
    """Mark the part of the first frame, of this `size`, that another has seen."""
    flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
    return np.asarray(cv2.warpPerspective(np.ones(frame_size[:2], np.uint8), where, size[1::-1], flags=flags) > 0)


def _fitted(places: Array, found: Array) -> Array:
    """Return the map that takes most of the `places` to where they were `found`."""

    def error(where: Array) -> float:
        return float(np.median(np.hypot(*(cv2.perspectiveTransform(places[None], where)[0] - found).T)))

    if len(places) < 4:
        return moved(*np.median(found - places, axis=0)) if len(places) else np.eye(3)
    similarity, _ = cv2.estimateAffinePartial2D(places, found, method=cv2.LMEDS)
    rigid = np.eye(3) if similarity is None else np.vstack([similarity, (0, 0, 1)])
    if len(places) < _FEWEST_FOR_PERSPECTIVE:
        return rigid
    perspective, _ = cv2.findHomography(places, found, cv2.LMEDS)
    return rigid if perspective is None or error(perspective) >= _CLEARLY_LESS * error(rigid) else perspective
