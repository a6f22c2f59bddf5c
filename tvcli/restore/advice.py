"""The one thing to try on a blur that stays. It is never what the user gave."""

from tvcli.core.model import Sought
from tvcli.errors import Doubt
from tvcli.restore.request import Request

PARTIAL_FIT = "the blur that was found fits only a part of the picture, so some stays"


def advised(doubt: str, request: Request, is_streak: bool) -> Doubt:
    """Return the doubt with its advice."""
    if request.blur is Sought.ANY:
        remedy = f"--blur {Sought.SHAKE if is_streak else Sought.DEFOCUS}"
    elif not request.blur_from:
        remedy = "--blur-from X,Y,W,H on a part with strong edges and one blur"
    else:
        remedy = "naming the kernel, as in --blur 'M(15,30)' for a motion or --blur 'D(4)' for defocus"
    return Doubt(f"{doubt}; try {remedy}")
