"""The tables of a case that changes in time."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from app.case.schema.values import File, Point, Real, Scalar, Table, Whole

MOST_TIMES = 1000  # each has its figures in the summary, and its fields in memory


class Times(Table):
    """`count` times, `from` one (`from_` in Python) `to` another, evenly or by equal factors."""

    model_config = ConfigDict(populate_by_name=True)

    from_: Annotated[Real, Field(alias="from")]
    to: Real
    count: Annotated[Whole, Field(ge=2, le=MOST_TIMES)]
    spacing: Literal["linear", "log"] = "linear"


class Time(Table):
    """The times `at` which to report, from the `initial` pressure at 0, a field or "steady"."""

    at: list[Real] | Times
    initial: Scalar
    start: str | None = None
    unit: Literal["second", "minute", "hour", "day"] | None = None


class Series(Table):
    """A value that changes in time, from `points` [time, value] or from a table."""

    points: list[Point] | None = None
    file: File | None = None
    interpolation: Literal["linear", "steps"] = "linear"

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.points is None) == (self.file is None):
            raise ValueError("give either 'points' or 'file'")
        return self
