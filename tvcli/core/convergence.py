"""How far an iteration moved."""

from tvcli.core.arrays import Array, norm
from tvcli.core.engine import fused_in


@fused_in("data")
def change_and_size(image: Array, previous: Array) -> tuple[float, float]:
    """Return ‖image − previous‖ and ‖previous‖."""
    return norm(image - previous), norm(previous)
