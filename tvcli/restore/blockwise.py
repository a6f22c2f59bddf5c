"""A restoration of an image that is never in memory: choose once, from samples of the whole, and solve block by block.

Each block's result is kept in a folder, so blocks can be solved in any order, on any machine, and over several runs.
"""

import hashlib
import json
import math
import os
import pickle
import tempfile
import time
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
from tvcli.core.image import Window
from tvcli.core.lazy import LazyImage
from tvcli.core.runtime.engine import compiled
from tvcli.core.stack import Parts, Stack
from tvcli.core.storing import Losses
from tvcli.estimate.counts.flicker import Flicker
from tvcli.estimate.noise.stripes import Stripes
from tvcli.estimate.weight import Progress
from tvcli.restore import describe, examination, survey
from tvcli.restore.algorithms import counts
from tvcli.restore.change import Change
from tvcli.restore.checks import not_finite_notice
from tvcli.restore.measurement import measure_part
from tvcli.restore.plan import ImagePlan, Solved
from tvcli.restore.request import Request
from tvcli.restore.result import Result, Stage, Watch
from tvcli.restore.run import run
from tvcli.restore.samples import hidden_notice
from tvcli.restore.self_check import Sums
from tvcli.restore.tiling import blocks
from tvcli.restore.tiling.blocks import Blocks


@dataclass(frozen=True)
class Account:
    """How a block went. It is kept as JSON, beside the block's result.

    Attributes:
        source: A hash of the block's samples and settings, by which a later run knows that the result still holds.
        solved: For each of its tiles. Only the longest has its history.
        defects: The hot or dead samples of counts.
        flicker: That of its slices, as a share of the light.
        has_stripes: Offsets of rows or columns were removed.
        no_data: The pixels of its core that stay as they are, by the reason.
        not_finite: The samples of its core that are NaN or infinite.
    """

    source: str
    solved: list[Solved]
    defects: int = 0
    flicker: float = 0.0
    has_stripes: bool = False
    no_data: dict[str, int] = field(default_factory=dict)
    not_finite: int = 0

    def to_json(self) -> str:
        """Return it as text."""
        return json.dumps(asdict(self), default=lambda value: value.tolist())

    @classmethod
    def from_json(cls, text: str) -> "Account":
        """Undo `to_json`."""
        fields = json.loads(text)
        for tile in fields["solved"]:
            tile["change"] = Change(**tile.get("change", {}))
            tile |= {"losses": Losses(**tile["losses"]), "checked": tile["checked"] and Sums(**tile["checked"])}
        return cls(**fields | {"solved": [Solved(**tile) for tile in fields["solved"]]})


@dataclass(frozen=True, eq=False)
class Task:
    """One block of one volume, with all that it takes but the samples. Any process can solve it.

    Attributes:
        time, channel, place: Which block it is.
        layout: The volume's blocks.
        plan: The channel's settings, without the sample that they are from.
        settings: A hash of the plan.
        missing: The rows and columns of the block that are to be filled in, if any.
        dtype: The result's.
        folder: Where that is kept.
    """

    time: int
    channel: int
    place: Shape
    layout: Blocks
    plan: ImagePlan
    settings: str
    missing: Mask | None
    dtype: np.dtype[np.generic]
    folder: Path

    def solve(self, image: LazyImage, progress: Progress = lambda share: None) -> Account:
        """Restore the block and keep the result, unless that was done before."""
        pixels = image.read(self.time, self.channel, self.layout.tile(self.place).window)
        source = _hashed(np.ascontiguousarray(pixels).data, repr((self.settings, pixels.shape)).encode())
        path = _path_of(self.folder, self.time, self.channel, self.place)
        if (earlier := _account_in(path)) and earlier.source == source:
            return earlier
        with compiled():
            result, account = self._restored(pixels[..., None], image, Watch(lambda _, share: progress(share)))
        # A worker that was given up for lost may still be writing the same block.
        temporary = self.folder / uuid.uuid4().hex
        path.with_suffix(".json").unlink(missing_ok=True)
        with temporary.open("wb") as file:
            np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(result))
            file.write(result.data)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
        temporary.write_text((account := replace(account, source=source)).to_json())
        temporary.replace(path.with_suffix(".json"))
        return account

    def _restored(self, pixels: Array, image: LazyImage, watch: Watch) -> tuple[Array, Account]:
        tile, settled = self.layout.tile(self.place), self.plan
        stack = Stack("Z", (len(pixels),), image.imaging)
        found = survey.samples_in(pixels, settled.request, tile.window, stack, self.missing)
        parts, output = Parts(stack, settled.measurement.image.is_volume), np.empty(pixels.shape, self.dtype)
        plans = []
        for part in parts.images(found.pixels, self.missing, found.hidden):
            measurement = measure_part(settled.measurement, part)
            plans.append(
                counts.for_part(settled, measurement)
                if isinstance(settled, counts.CountsPlan)
                else replace(settled, measurement=measurement)
            )
        _, solved = run(plans, parts, output, watch)
        if found.hidden is not None:
            np.copyto(output, pixels, where=found.hidden[..., None])

        core, longest = tile.within(tile.core), max(solved, key=lambda each: len(each.history))
        hidden = 0 if found.hidden is None else count(found.hidden[core])
        flickers = [plan.flicker.deviation for plan in plans if isinstance(plan, counts.CountsPlan) and plan.flicker]
        return np.ascontiguousarray(output[tile.within(self.layout.kept(self.place))][..., 0]), Account(
            source="",
            solved=[each if each is longest else replace(each, history=[]) for each in solved],
            defects=sum(plan.measurement.defects for plan in plans),
            flicker=max(flickers, default=0.0),
            has_stripes=any(plan.measurement.stripes is not None for plan in plans),
            no_data={found.reasons[-1]: hidden} if hidden else {},
            not_finite=count(~np.isfinite(pixels[core])),
        )


# Takes tasks, and the stage to report to. Yields the number and the account of each as it ends.
Solver = Callable[[Sequence[Task], Stage], Iterator[tuple[int, Account]]]


def is_needed(image: LazyImage) -> bool:
    """Say whether an image is larger than one block."""
    return math.prod(image.shape) > blocks.BLOCK_VOXELS


def restore(
    image: LazyImage,
    request: Request,
    folder: Path,
    *,
    missing: Mask | None = None,
    as_float: bool = False,
    watch: Watch = Watch(),
    solver: Solver | None = None,
) -> tuple[LazyImage, Result]:
    """Deblur, denoise or inpaint an image in blocks.

    Args:
        image: It is only read by windows.
        request, missing, as_float, watch: As for `pipeline.restore`. Nothing is traced.
        folder: Where the blocks' results are kept. Any that are there and still hold are not solved again.
        solver: What solves the blocks, if not this process.

    Returns:
        The restored image, which reads from the folder, and a result whose own image is empty.
    """

    def in_turn(tasks: Sequence[Task], stage: Stage) -> Iterator[tuple[int, Account]]:
        for number, task in enumerate(tasks):
            yield number, task.solve(image, partial(stage.at, number))

    started = time.perf_counter()
    dtype = np.dtype(np.float32) if as_float and image.dtype.kind != "f" else image.dtype
    mask = b"" if missing is None else np.packbits(missing).tobytes()
    choosing, choices, tasks = Stage(watch, "choosing", image.shape[1]), [], []
    for channel in range(image.shape[1]):
        choices.append(choice := survey.choice_for(image, channel, request, missing))
        settings = _hashed(pickle.dumps((__version__, choice.bare_plan, choice.layout, dtype.str)), mask)
        for moment, place in product(range(image.shape[0]), choice.layout):
            holes = None if missing is None else missing[choice.layout.tile(place).window[1:]]
            tasks.append(Task(moment, channel, place, choice.layout, choice.bare_plan, settings, holes, dtype, folder))
        choosing.at(channel, 1.0)

    chosen, solving, accounts = time.perf_counter(), Stage(watch, "solving", len(tasks)), {}
    for number, account in (solver or in_turn)(tasks, solving):
        accounts[number] = account
        solving.at(number, 1.0)
    seconds = {"choose": chosen - started, "solve": time.perf_counter() - chosen}

    def read(moment: int, channel: int, window: Window) -> Array:
        return choices[channel].layout.joined(
            window, lambda place: np.load(_path_of(folder, moment, channel, place), mmap_mode="r")
        )

    by_channel = [
        [accounts[at] for at, task in enumerate(tasks) if task.channel == each] for each in range(len(choices))
    ]
    return replace(image, dtype=dtype, read=read), _result(choices, by_channel, dtype, seconds)


def restore_into_memory(image: LazyImage, request: Request, missing: Mask | None) -> Result:
    """The same, for a result that fits in memory. Its image has all five axes."""
    with tempfile.TemporaryDirectory(prefix="tvrestore-") as folder:
        restored, result = restore(image, request, Path(folder), missing=missing)
        return replace(result, image=restored.whole())


def _result(
    choices: Sequence[survey.Choice],
    by_channel: Sequence[Sequence[Account]],
    dtype: np.dtype[np.generic],
    seconds: dict[str, float],
) -> Result:
    plans, solved, no_data = [], [], Counter[str]()
    for channel, (choice, accounts) in enumerate(zip(choices, by_channel, strict=True)):
        tiles = [replace(tile, part=channel) for account in accounts for tile in account.solved]
        # The sample's flaws are replaced by the blocks', as far as they are told.
        stripes = Stripes(np.empty(0), np.empty(0)) if any(each.has_stripes for each in accounts) else None
        flawed = replace(choice.plan.measurement, stripes=stripes, defects=sum(each.defects for each in accounts))
        plan = replace(choice.plan, measurement=flawed)
        if isinstance(plan, counts.CountsPlan):
            flicker = max(each.flicker for each in accounts)
            # Only its size is told, and these two gains have that.
            gains = np.array([1 - flicker, 1 + flicker])
            plan = replace(counts.with_findings(plan, tiles), flicker=Flicker(gains, 0.0) if flicker else None)
        plans.append(plan)
        solved += tiles
        for account in accounts:
            no_data.update(account.no_data)
    notices = [hidden_notice(number, why) for why, number in no_data.items()]
    if lost := sum(account.not_finite for accounts in by_channel for account in accounts):
        notices.append(not_finite_notice(lost))
    examined = examination.of(plans, solved, Watch())
    return describe.image_result(np.empty(0, dtype), choices[0].blur, plans, solved, notices, seconds, examined)


def _hashed(*parts: bytes | memoryview) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return digest.hexdigest()


def _path_of(folder: Path, moment: int, channel: int, place: Shape) -> Path:
    return folder / ("-".join(map(str, (moment, channel, *place))) + ".npy")


def _account_in(path: Path) -> Account | None:
    try:
        np.load(path, mmap_mode="r")
        return Account.from_json(path.with_suffix(".json").read_text())
    except (OSError, ValueError, EOFError, LookupError, TypeError):
        return None
