"""An image that is never in memory. Each channel gets one plan, from a sample, and is solved block by block.

Each block's result is kept in a folder, so blocks can be solved in any order, on any machine, and over several runs.
"""

import hashlib
import json
import math
import os
import pickle
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from tvcli import __version__
from tvcli.core.arrays import Array, Mask, Shape, count
from tvcli.core.image import StoredImage, Window
from tvcli.core.lazy import LazyImage
from tvcli.core.runtime.engine import compiled
from tvcli.core.runtime.threads import limited_to, map_threads
from tvcli.core.stack import nearest_times
from tvcli.core.storing import Losses
from tvcli.estimate.weight import Progress
from tvcli.restore import capacity, survey
from tvcli.restore.change import Change
from tvcli.restore.checks import not_finite_notice
from tvcli.restore.grid import Grid, Tile
from tvcli.restore.plan import Plan, Solved, TileJob
from tvcli.restore.request import Request
from tvcli.restore.result import Stage, Watch
from tvcli.restore.run import solve_tile
from tvcli.restore.samples import hidden_notice
from tvcli.restore.self_check import Sums

# The voxels of a block, with the margins of its solve. They take about 0.8 GB.
BLOCK_VOXELS = 1 << 24


@dataclass(frozen=True)
class Receipt:
    """How a block went. It is kept as JSON, beside the block's result.

    Attributes:
        source: A hash of the block's samples and settings, by which a later run knows that the result still holds.
        solved: For the block, or for each of its planes. Only the longest has its history.
        no_data: The pixels of its core that stay as they are, by the reason.
        not_finite: The samples of its core that are NaN or infinite.
    """

    source: str
    solved: list[Solved]
    no_data: dict[str, int] = field(default_factory=dict)
    not_finite: int = 0

    def to_json(self) -> str:
        return json.dumps(asdict(self), default=lambda value: value.tolist())

    @classmethod
    def from_json(cls, text: str) -> "Receipt":
        fields = json.loads(text)
        for tile in fields["solved"]:
            tile |= {"change": Change(**tile["change"]), "losses": Losses(**tile["losses"])}
            tile["checked"] = tile["checked"] and Sums(**tile["checked"])
        return cls(**fields | {"solved": [Solved(**tile) for tile in fields["solved"]]})


@dataclass(frozen=True, eq=False)
class Block:
    """A tile of a volume or of several planes, with all that it takes but the samples. Any process can solve it.

    Attributes:
        time, channel, tile: Which block it is.
        plan: The channel's.
        in_depth: The plan is for a volume.
        extremes: Those of the channel's sample.
        settings: A hash of the plan and the grid.
        missing: The rows and columns of the block that are to be filled in, if any.
        dtype, path: The result's.
    """

    time: int
    channel: int
    tile: Tile
    plan: Plan
    in_depth: bool
    extremes: Array
    settings: str
    missing: Mask | None
    dtype: np.dtype[np.generic]
    path: Path

    def solve(self, image: LazyImage, progress: Progress = lambda share: None) -> Receipt:
        """Restore the block and keep the result, unless that was done before."""
        pixels = image.read(self.time, self.channel, self.tile.window)
        times = nearest_times(self.time, image.shape[0]) if self.plan.footprint.uses_neighbours else []
        others = [image.read(time, self.channel, self.tile.window) for time in times]
        samples = (np.ascontiguousarray(each).data for each in (pixels, *others))
        source = _hashed(*samples, repr((self.settings, pixels.shape)).encode())
        if (earlier := _receipt_of(self.path)) and earlier.source == source:
            return earlier
        with compiled():
            result, receipt = self._restored(pixels, others, image, Watch(lambda _, share: progress(share)))
        # A worker that was given up for lost may still be writing the same block.
        temporary = self.path.with_name(uuid.uuid4().hex)
        self.path.with_suffix(".json").unlink(missing_ok=True)
        with temporary.open("wb") as file:
            np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(result))
            file.write(result.data)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(self.path)
        temporary.write_text((receipt := replace(receipt, source=source)).to_json())
        temporary.replace(self.path.with_suffix(".json"))
        return receipt

    def _restored(self, pixels: Array, others: list[Array], image: LazyImage, watch: Watch) -> tuple[Array, Receipt]:
        """The `others` are its samples at the nearest times."""
        tile, request = self.tile, self.plan.settings.request
        found, *beside = (
            survey.samples_in(each, image, self.channel, tile.window, request, self.missing)
            for each in (pixels, *others)
        )
        neighbours = [StoredImage(each.pixels, hidden=each.hidden) for each in beside]
        missing = None if self.missing is None else np.broadcast_to(self.missing, pixels.shape)
        whole = StoredImage(found.pixels, missing, found.hidden)
        parts, own = [whole], tile
        if not self.in_depth:
            parts, own = (
                [whole.part((z,)) for z in range(len(pixels))],
                Tile(tile.window[1:], tile.kept[1:], tile.core[1:]),
            )
        stage = Stage(watch, "solving", len(parts))

        def solve(number: int) -> tuple[Array, Solved]:
            part = parts[number]
            ends = np.concatenate([self.extremes, part.extremes if part.known_count else self.extremes])
            extremes, size = np.array([ends.min(), ends.max()]), image.size[-len(part.size) :]
            job = TileJob(
                image=part,
                tile=own,
                size=size,
                extremes=extremes,
                neighbours=neighbours if self.in_depth else [each.part((number,)) for each in neighbours],
                progress=partial(stage.at, number),
            )
            return solve_tile(self.plan, job, self.dtype)

        kept, solved = zip(*map_threads(solve, range(len(parts))), strict=True)
        result, core = kept[0] if self.in_depth else np.stack(kept), tile.within(tile.core)
        no_data = {}
        if found.hidden is not None:
            inner = tile.within(tile.kept)
            np.copyto(result[..., 0], pixels[inner], where=found.hidden[inner])
            no_data = {found.reasons[-1]: hidden} if (hidden := count(found.hidden[core])) else {}
        longest = max(solved, key=lambda each: len(each.history))
        briefly = [each if each is longest else replace(each, history=[]) for each in solved]
        return result, Receipt("", briefly, no_data, not_finite=count(~np.isfinite(pixels[core])))


# Takes blocks, and yields the number and the receipt of each as it ends.
Solver = Callable[[Sequence[Block]], Iterator[tuple[int, Receipt]]]


def is_needed(image: LazyImage) -> bool:
    """Say whether an image is larger than one block."""
    return math.prod(image.shape) > BLOCK_VOXELS


class InStore:
    """A `Source` of the pipeline, whose result is a `LazyImage`. Nothing is traced."""

    def __init__(
        self,
        image: LazyImage,
        request: Request,
        folder: Path,
        *,
        missing: Mask | None = None,
        as_float: bool = False,
        solver: Solver | None = None,
    ) -> None:
        """Take a sample of the image.

        Args:
            image: It is only read by windows.
            request, missing, as_float: As for `InMemory`.
            folder: Where the blocks' results are kept. Any that are there and still hold are not solved again.
            solver: What solves the blocks, if not this process.
        """
        self._image, self._folder, self._missing, self._solver = image, folder, missing, solver
        self._dtype = np.dtype(np.float32) if as_float and image.dtype.kind != "f" else image.dtype
        self.divided, self.shape, self.notices = survey.surveyed(image, request, missing), image.shape, list[str]()

    def run(self, plans: Sequence[Plan], watch: Watch) -> list[list[Solved]]:
        self._grids, threads = zip(*map(self._grid_and_threads, plans), strict=True)
        blocks = [block for channel, plan in enumerate(plans) for block in self._blocks(channel, plan)]
        stage, receipts = Stage(watch, "solving", len(blocks)), {}
        in_turn = ((at, block.solve(self._image, partial(stage.at, at))) for at, block in enumerate(blocks))
        with limited_to(min(threads)):
            for number, receipt in self._solver(blocks) if self._solver else in_turn:
                receipts[number] = receipt
                stage.at(number, 1.0)

        solved, no_data = [list[Solved]() for _ in plans], Counter[str]()
        for number, block in enumerate(blocks):
            solved[block.channel] += receipts[number].solved
            no_data.update(receipts[number].no_data)
        self.notices = [hidden_notice(number, why) for why, number in no_data.items()]
        if lost := sum(receipt.not_finite for receipt in receipts.values()):
            self.notices.append(not_finite_notice(lost))
        return solved

    def result(self, is_unchanged: bool) -> LazyImage:
        def read(time: int, channel: int, window: Window) -> Array:
            if is_unchanged:
                return self._image.read(time, channel, window).astype(self._dtype)
            values = np.empty((*(span.stop - span.start for span in window), 1), self._dtype)
            self._grids[channel].blend(window, lambda at: np.load(self._path(time, channel, at), mmap_mode="r"), values)
            return values[..., 0]

        return replace(self._image, dtype=self._dtype, read=read)

    def _grid_and_threads(self, plan: Plan) -> tuple[Grid, int]:
        """The tiles of planes are stacked into blocks, as a store's chunks are deep."""
        request, (slices, *size) = self.divided.request, self._image.size
        if self.divided.parts.in_depth:
            # With no blur, small blocks cost little, and any volume that is cut fills them: so memory does not grow.
            most = BLOCK_VOXELS // 2 if plan.footprint.kernel.is_identity else BLOCK_VOXELS
            grid = stacked = capacity.grid_for(plan.footprint, request, self._image.size, most_voxels=most)
        else:
            holes = StoredImage(np.broadcast_to(np.uint8(0), (*size, 1)), self._missing)
            depth = 0 if self._missing is None else capacity.hole_depth(holes)
            grid = capacity.grid_for(plan.footprint, request, tuple(size), depth)
            together = max(BLOCK_VOXELS // math.prod(grid.largest_window), 1)
            stacked = Grid(((*range(0, slices, together), slices), *grid.cuts), (0, *grid.overlaps))
        if self._solver:
            return stacked, 1
        each = (
            capacity.samples_held(plan.footprint, request, grid, 1)
            * np.dtype(self.divided.images[0].precision).itemsize
        )
        return stacked, capacity.threads_for(each, [grid] * slices, request)

    def _blocks(self, channel: int, plan: Plan) -> Iterator[Block]:
        grid, missing = self._grids[channel], self._missing
        mask = b"" if missing is None else np.packbits(missing).tobytes()
        settings = _hashed(pickle.dumps((__version__, plan, grid, self._dtype.str)), mask)
        in_depth, extremes = self.divided.parts.in_depth, self.divided.images[channel].extremes
        for time, place in product(range(self._image.shape[0]), grid):
            tile, path = grid.tile(place), self._path(time, channel, place)
            holes = None if missing is None else missing[tile.window[1:]]
            yield Block(time, channel, tile, plan, in_depth, extremes, settings, holes, self._dtype, path)

    def _path(self, time: int, channel: int, place: Shape) -> Path:
        return self._folder / ("-".join(map(str, (time, channel, *place))) + ".npy")


def _hashed(*parts: bytes | memoryview) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return digest.hexdigest()


def _receipt_of(path: Path) -> Receipt | None:
    try:
        np.load(path, mmap_mode="r")
        return Receipt.from_json(path.with_suffix(".json").read_text())
    except (OSError, ValueError, EOFError, LookupError, TypeError):
        return None
