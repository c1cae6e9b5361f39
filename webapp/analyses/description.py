from typing import Annotated

from pydantic import AfterValidator, Field, StringConstraints

from estimation.files.declaration import Declaration

_Text = Annotated[str, StringConstraints(strip_whitespace=True)]
_Tag = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=50)]


class Description(Declaration):
    """What people say of an analysis. Unlike the rest of it, this can be changed."""

    name: _Text = Field(
        "", max_length=200, title="Name", description="Blank names it after its kind and data."
    )
    tags: Annotated[list[_Tag], AfterValidator(lambda tags: list(dict.fromkeys(tags)))] = Field(
        [], max_length=30, title="Tags", description="To find it by. On a page, separate them with commas."
    )
    notes: _Text = Field(
        "",
        max_length=10_000,
        title="Notes",
        description="For your team and in their reports. A share link hides them.",
        json_schema_extra={"long": True},
    )
