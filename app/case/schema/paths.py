"""The tables of a case that ask for paths and profiles."""

from typing import Annotated, Self

from pydantic import ConfigDict, Field, StrictBool, model_validator

from app.case.schema.values import Point, Real, Table, Whole

USUAL_COUNT = 20  # of paths from a boundary: each stands for 5 % of its flow
MOST_POINTS = 1_000_000  # in one table: every rank holds their figures, and so does the summary

Count = Annotated[Whole, Field(le=MOST_POINTS)]


class Path(Table):
    """Particles that set out from the points `start`, or `from` a boundary (`from_` in Python).

    From a boundary, `count` of them carry equal shares of its flow.
    """

    model_config = ConfigDict(populate_by_name=True)

    from_: Annotated[str | None, Field(alias="from")] = None
    count: Annotated[Count, Field(ge=1)] | None = None
    start: Annotated[list[Point], Field(min_length=1)] | None = None
    backward: StrictBool = False
    time: Real | None = None

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if (self.from_ is None) == (self.start is None):
            raise ValueError("give either 'from', a boundary, or 'start', a list of points")
        if self.count is not None and self.from_ is None:
            raise ValueError("'count' goes with 'from', and not with 'start'")
        return self


class Profile(Table):
    """The pressure and the velocity at `count` even steps along the line through `points`."""

    points: Annotated[list[Point], Field(min_length=2)]
    count: Annotated[Count, Field(ge=2)] = 201
