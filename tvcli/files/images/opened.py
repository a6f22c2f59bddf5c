"""An image in a format that can be read by windows, with all that is known of it before any sample is read."""

from dataclasses import dataclass, replace

from tvcli.core.lazy import AXES, LazyImage
from tvcli.files.images.named_axes import header_of, picture_of
from tvcli.files.images.picture import Header, Metadata, Picture


@dataclass(frozen=True, eq=False)
class Opened:
    """The `metadata` has no axes, since a lazy image has all five."""

    image: LazyImage
    metadata: Metadata
    notices: tuple[str, ...]

    @property
    def header(self) -> Header:
        return header_of(dict(zip(AXES, self.image.shape, strict=True)), self.image.dtype.itemsize)

    def picture(self) -> Picture:
        """Read all of it."""
        loaded = picture_of(self.image.whole(), dict(zip(AXES, self.image.shape, strict=True)), list(self.notices))
        return replace(loaded, metadata=replace(self.metadata, axes=loaded.metadata.axes, stack=loaded.metadata.stack))
