"""All that the earlier steps hand to the description."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from tvcli.core.model import BlurEstimate
from tvcli.restore.change import Effect
from tvcli.restore.kind import Kind
from tvcli.restore.measurement import Measurement
from tvcli.restore.plan import Account, Solved, Verdict


@dataclass(frozen=True, eq=False)
class Outcome:
    """There is one measurement, account and verdict for each part. The first speaks for all, except in notices.

    If it `is_unchanged`, there was nothing to mend, so the image is the input.
    """

    blur: BlurEstimate
    measurements: Sequence[Measurement]
    accounts: Sequence[Account]
    verdicts: Sequence[Verdict]
    is_unchanged: bool

    @cached_property
    def solved(self) -> list[Solved]:
        """Every solve of every part."""
        return [tile for account in self.accounts for tile in account.solved]

    @property
    def kind(self) -> str:
        """What the samples were taken for. Only `auto` under blur has to choose."""
        request, used = self.measurements[0].request, self.accounts[0].kind
        if request.is_of_counts:
            return Kind.COUNTS.value
        return request.kind if used in (None, Kind.DRAWING) else str(used)

    @property
    def effect(self) -> Effect:
        """The chief thing that was done."""
        if self.is_unchanged:
            return Effect.UNCHANGED
        if any(account.deblurs for account in self.accounts):
            return Effect.DEBLURRED
        return Effect.FILLED if self.measurements[0].request.task == "inpaint" else Effect.DENOISED
