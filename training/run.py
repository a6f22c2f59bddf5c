"""One run of training, from random weights or from its checkpoint to the file of weights."""

import io
import math
import platform
import time
from collections.abc import Callable
from pathlib import Path

import torch
from torch import Tensor

from training import provenance
from training.examples import Batch, Pool, Series
from training.model import UNet, packed
from training.scenes import Scenes
from training.task import Task

# The steps between checkpoints, each with its validation loss.
ROUND = 1000
# The rate rises over this many steps, and falls to 0 over this last share of all steps. By trial.
WARM_UP = 200
_COOLING = 0.7
# Muon's momentum and weight decay, and the share of the rate that suits the last layer's small output. By trial.
_MOMENTUM = 0.92
_DECAY = 0.04
_SHARE_OF_TAIL = 0.2
# The norm that gradients are cut to, so that one odd batch does not fill the momentum.
_LARGEST_GRADIENT = 1.0
# The validation set has pictures and a seed of its own, and the patches of so many batches.
_VALIDATION_SEED = 2**31
VALIDATION_BATCHES = 8
# CUDA's libraries set themselves up in the first steps, which therefore cannot be recorded.
_UNRECORDED_STEPS = 3


class Learner:
    """A model, and the step that improves it on a pool's patches."""

    def __init__(self, task: Task, pool: Pool, device: torch.device) -> None:
        self.task, self.pool, self.device = task, pool, device
        self.model = UNet(pool.inputs // task.views, task.widths, task.blocks).to(device)
        self.optimisers = [
            torch.optim.Muon([weight], task.rate * (_SHARE_OF_TAIL if "tail" in name else 1), _DECAY, _MOMENTUM)
            for name, weight in self.model.named_parameters()
        ]
        self._share_of_rate = torch.zeros((), device=device)
        self._steps_taken = 0
        self._graph = torch.cuda.CUDAGraph() if device.type == "cuda" else None
        self._streams = [torch.cuda.Stream() for _ in self.optimisers] if self._graph else []
        self._is_bfloat16_fast = (
            torch.cuda.is_bf16_supported(including_emulation=False)
            if self._graph
            else bool(torch.cpu.get_capabilities().get("avx512_bf16"))
        )

    def loss(self, batch: Batch, in_bfloat16: bool = False) -> Tensor:
        """Return the task's loss. The weights and the loss itself are always in float32."""
        features, target = (torch.stack(part.chunk(self.task.views, -1), 1) for part in batch[:2])
        with torch.autocast(self.device.type, torch.bfloat16, enabled=in_bfloat16, cache_enabled=False):
            output = self.model((features if in_bfloat16 else features.float()).flatten(0, 1))
        output = output.unflatten(0, features.shape[:2])
        return self.task.loss(output.squeeze(1).float(), target.squeeze(1).float(), batch[2])

    def step(self, number: int) -> None:
        """Take one step. On a GPU, launching its small kernels takes longer than they do, so they are replayed."""
        self.pool.choose(number)
        self._share_of_rate.fill_(min((number + 1) / WARM_UP, (1 - number / self.task.steps) / _COOLING, 1))
        self._steps_taken += 1
        if self._graph is None or self._steps_taken <= _UNRECORDED_STEPS:
            self._descend()
            return
        if self._steps_taken == _UNRECORDED_STEPS + 1:
            # The loader's thread goes on allocating meanwhile.
            with torch.cuda.graph(self._graph, capture_error_mode="thread_local"):
                self._descend()
        self._graph.replay()

    def _descend(self) -> None:
        self.model.zero_grad()
        self.loss(self.pool.patches(), self._is_bfloat16_fast).backward()
        torch.nn.utils.clip_grad_norm_(self.model.parameters(), _LARGEST_GRADIENT)
        self._for_each_optimiser(self._update)

    @torch.no_grad()
    def _update(self, optimiser: torch.optim.Optimizer) -> None:
        """Take a share of the optimiser's step, since a replay would not see a change to its own rate."""
        (weight,) = optimiser.param_groups[0]["params"]
        before = weight.clone()
        optimiser.step()
        torch.lerp(before, weight, self._share_of_rate, out=weight)

    def _for_each_optimiser(self, update: Callable[[torch.optim.Optimizer], None]) -> None:
        """On a GPU they run side by side, since one matrix leaves most of it idle."""
        if not self._streams:
            for optimiser in self.optimisers:
                update(optimiser)
            return
        main = torch.cuda.current_stream()
        for optimiser, stream in zip(self.optimisers, self._streams, strict=True):
            stream.wait_stream(main)
            with torch.cuda.stream(stream):
                update(optimiser)
        for stream in self._streams:
            main.wait_stream(stream)

    @torch.no_grad()
    def score(self, batches: list[Batch]) -> float:
        """Return the mean loss."""
        score = torch.stack([self.loss(batch) for batch in batches]).mean().item()
        if not math.isfinite(score):
            raise ValueError("the weights have diverged; start again in another work folder, with another --seed")
        return score


def validation_set(task: Task, scenes: Scenes, folder: Path, workers: int, device: torch.device) -> list[Batch]:
    """Return one patch of each of its examples."""
    series = Series(task, scenes.set_aside(), _VALIDATION_SEED, folder)
    corner = (slice(None), slice(task.patch), slice(task.patch))
    return [
        [part.to(device) for part in (features[corner], target[corner], tolerance)]
        for features, target, tolerance in series.deliveries(
            range(VALIDATION_BATCHES * task.batch), task.batch, workers
        )
    ]


def train(name: str, task: Task, scenes: Scenes, work: Path, seed: int, workers: int, device: torch.device) -> None:
    """Write `work`/`name`.npz. The result does not depend on the `workers`, or on interruptions."""
    started, checkpoint = time.perf_counter(), work / f"{name}.pt"
    recipe = {
        "command": f"python -m training {name} PICTURES WORK --steps {task.steps} --batch {task.batch} --seed {seed}",
        "commit": provenance.commit(),
        "data": scenes.digest,
        "steps": task.steps,
        "seed": seed,
    }
    if task.runs_auto:
        recipe["auto"] = provenance.code_digest()
    state = {"recipe": recipe, "step": 0, "seconds": 0.0, "devices": [], "scores": []}
    if checkpoint.exists():
        state = torch.load(checkpoint, device)
    for key, value in state["recipe"].items():
        if recipe[key] != value:
            raise ValueError(f"{checkpoint} was started with the {key} {value}; use that, or another work folder")
    state["devices"] = sorted({*state["devices"], _described(device)})
    started -= state["seconds"]

    folder = provenance.folder_of_examples(work, name, scenes.digest)
    validation = validation_set(task, scenes, folder, workers, device)
    pool = Pool(Series(task, scenes, seed, folder), state["step"], workers, device)
    torch.manual_seed(seed)
    learner = Learner(task, pool, device)
    parts = [learner.model, *learner.optimisers]
    for part, saved in zip(parts, state.get("parts", []), strict=False):
        part.load_state_dict(saved)

    for first in range(state["step"], task.steps, ROUND):
        state["step"] = min(first + ROUND, task.steps)
        for number in range(first, state["step"]):
            learner.step(number)
        state["scores"].append(learner.score(validation))
        state |= {"parts": [part.state_dict() for part in parts], "seconds": time.perf_counter() - started}
        torch.save(state, file := io.BytesIO())
        provenance.write_whole(checkpoint, file.getvalue())
        print(f"step {state['step']}: validation loss {state['scores'][-1]:.5f}, {state['seconds']:.0f} s", flush=True)

    learner.model.round_for_packing()
    record = recipe | {
        "seconds": round(state["seconds"]),
        "device": "; ".join(state["devices"]),
        "first_validation": {"step": min(ROUND, task.steps), "loss": state["scores"][0]},
        "validation_loss": learner.score(validation),
    }
    provenance.write_whole(work / f"{name}.npz", packed(learner.model.exported(), record))


def _described(device: torch.device) -> str:
    threads = f"{platform.machine()} CPU, {torch.get_num_threads()} threads"
    return f"{torch.cuda.get_device_name() if device.type == 'cuda' else threads}, PyTorch {torch.__version__}"
