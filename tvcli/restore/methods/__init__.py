"""The ways of restoring, one file each. The first that takes a request, and then suits its plane, is used."""

from tvcli.restore.methods.base import Method
from tvcli.restore.methods.counts import Counts
from tvcli.restore.methods.denoiser import Denoiser
from tvcli.restore.methods.kspace import KSpaceMethod
from tvcli.restore.methods.named import NamedModel
from tvcli.restore.methods.photograph import Photograph
from tvcli.restore.methods.volume import NamedVolume, VolumeDenoiser
from tvcli.restore.request import Request

METHODS: tuple[type[Method], ...] = (
    KSpaceMethod,
    VolumeDenoiser,
    Counts,
    Denoiser,
    Photograph,
    NamedVolume,
    NamedModel,
)


def methods_for(request: Request) -> list[type[Method]]:
    """Return the candidates. The first speaks for all until the survey is done."""
    return [method for method in METHODS if method.takes(request)]
