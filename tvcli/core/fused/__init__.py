"""Compiled loops. Each public function has a readable NumPy twin, marked with `engine.fused_in`."""

from tvcli.errors import SettingError

try:
    import numba
except (ImportError, OSError, ValueError) as error:
    remedy = "unset the NUMBA_ variables" if isinstance(error, ValueError) else "run: pip install --upgrade numba"
    raise SettingError(f"Numba, which compiles the loops, cannot start ({error}); {remedy}") from None
if numba.config.DISABLE_JIT:
    raise SettingError("NUMBA_DISABLE_JIT is set, and tvrestore's loops run only when compiled; unset it")
