"""Numba's cache, adjusted so that a damaged or unwritable one never fails a restoration."""

import pickle
import warnings
import zlib
from contextlib import suppress
from typing import Any

from numba.core import caching, serialize


class _Checked(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """Machine code with a checksum, since running a damaged copy would crash."""

    def reduce(self, result: Any) -> tuple[int, bytes]:
        content = serialize.dumps(super().reduce(result))
        return zlib.crc32(content), content

    def rebuild(self, context: Any, stored: tuple[int, bytes]) -> Any:
        checksum, content = stored
        return super().rebuild(context, pickle.loads(content)) if zlib.crc32(content) == checksum else None


class Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Checked

    def load_overload(self, types: Any, context: Any) -> Any:
        try:
            found = super().load_overload(types, context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None
        # Two processes that save at once can leave one's code under the other's types.
        return found if found and tuple(found.signature.args) == tuple(types) else None

    def save_overload(self, types: Any, result: Any) -> None:
        try:
            super().save_overload(types, result)
        except Exception as error:
            warn_uncached(getattr(error, "strerror", None) or "the cache is damaged")


def warn_uncached(cause: str) -> None:
    remedy = "set NUMBA_CACHE_DIR to a writable folder with room"
    warnings.warn(f"the compiled loops cannot be kept ({cause}), so each run compiles them; {remedy}", stacklevel=1)
