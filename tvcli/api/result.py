"""The `Result` that users get, which a notebook can show."""

from dataclasses import dataclass

from tvcli.restore import result


@dataclass(frozen=True, eq=False)
class Result(result.Result):
    __doc__ = result.Result.__doc__

    @classmethod
    def of(cls, plain: result.Result) -> "Result":
        """Return the pipeline's result as this class."""
        return cls(**vars(plain))

    def _repr_html_(self) -> str:
        from tvcli.reports.notebook import as_html

        return as_html(self)
