"""What a mask's shades mean: which pixels it marks, whether it is a mask at all, and whether it is inverted."""

from dataclasses import dataclass, replace

import numpy as np

from tvcli.core.arrays import Array, Mask, count
from tvcli.errors import counted

# A stroke is clear somewhere, and reaches as far as it is still faint: shares of the way from background to white.
_FAINT_AND_CLEAR = (0.01, 0.1)
# The same above JPEG's ripples.
_LOSSY_FAINT_AND_CLEAR = (0.125, 0.5)
# Most of a mask is as near as this to its background or to white, and little of a photograph is.
_PLAIN = 0.01
_LOSSY_PLAIN = 0.03


@dataclass(frozen=True, eq=False)
class Marks:
    """The brightness of a mask as (rows, columns), in any units. Its brightest value is white."""

    levels: Array
    name: str
    is_lossy: bool = False

    def white(self) -> tuple[Mask, list[str]]:
        """Return what is nearer to white than to black, for samples that are either there or not, and notices."""
        white = np.asarray(self.levels > max(self.levels.max(), 0) / 2)
        cover, plain = self._cover(white), _LOSSY_PLAIN if self.is_lossy else _PLAIN
        if cover is None or (np.minimum(np.abs(cover), 1 - cover) < plain).mean() >= 0.5:
            return white, []
        return white, [
            f"{self.name} has many shades, like a photograph, and its brighter half counts as missing; "
            "check that it is the right file, white where pixels are missing and black elsewhere"
        ]

    def missing_in(self, pixels: Array) -> tuple[Mask, list[str]]:
        """Return the pixels to fill in (planes, rows, columns, channels) of the mask's size, and notices."""
        white, doubts = self.white()
        if doubts or white.all() or not white.any():
            return white, doubts
        share, remedy = white.mean(), "white means missing, so invert it if it marks what to keep"
        # Holes are often of one colour, and what is known of a picture never is.
        if not _is_blank(pixels, white):
            keeps_nothing = _is_blank(pixels, ~white)
            if keeps_nothing and share > 0.5:
                inverted = replace(self, levels=self.levels.max() - self.levels.astype(np.float32))
                missing, notices = inverted._touched(~white)
                turned = f"{self.name} is black where the picture is blank, so it is read the other way"
                return missing, [turned, *notices]
            if keeps_nothing:
                doubts = [f"{self.name} keeps only pixels of one colour; {remedy}"]
            elif share > 0.5:
                doubts = [f"{self.name} marks {share:.0%} of the picture as missing; {remedy}"]
        missing, notices = self._touched(white)
        return missing, doubts + notices

    def _touched(self, white: Mask) -> tuple[Mask, list[str]]:
        """Add a stroke's soft rim: what covers a pixel in part has spoilt it, and would be spread into the hole."""
        faint, clear = _LOSSY_FAINT_AND_CLEAR if self.is_lossy else _FAINT_AND_CLEAR
        cover = self._cover(white)
        if cover is None or not ((cover > faint) & ~white).any():
            return white, []
        from scipy.ndimage import binary_propagation

        missing = binary_propagation(white | (cover > clear), np.ones((3, 3), bool), white | (cover > faint))
        grey, cause = count(missing & ~white), "soft or lossy" if self.is_lossy else "soft"
        number = counted(grey, "grey pixel counts", "grey pixels count")
        notice = f"{self.name} is {cause}, and {number} as missing too; black keeps a pixel"
        return missing, [notice] if grey else []

    def _cover(self, white: Mask) -> Array | None:
        """Return 0 for the background and 1 for white, or None if there are no shades to tell apart."""
        if self.levels.dtype == bool or white.all() or not white.any():
            return None
        background = np.float32(np.quantile(self.levels[~white], 0.25))
        return np.asarray((self.levels.astype(np.float32) - background) / (self.levels.max() - background))


def _is_blank(pixels: Array, where: Mask) -> bool:
    """Say whether each plane has one colour there. NaN is one colour."""
    first = np.unravel_index(where.argmax(), where.shape)
    return not any((((plane != plane[first]) & (plane == plane)).any(-1) & where).any() for plane in pixels)
