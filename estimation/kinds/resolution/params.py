from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from estimation.figures.risk import alpha_field
from estimation.kinds.shared.params import Params, TypedIn

Unit = Literal["km", "nautical miles"]
METRES: dict[str, float] = {"km": 1000.0, "nautical miles": 1852.0}
# Owens and Kullback's example: 40 vessels in 100,000 square nautical miles.
PAPERS_PLAN: dict[str, Any] = {
    "density": 40e-5 / 1.852**2,
    "variance_ratio": 3,
    "beta": 0.05,
    "display_unit": "nautical miles",
}


def _ratio_field() -> Any:
    return Field(
        1.0,
        ge=1e-12,
        le=1e12,
        title="Variance ratio",
        description="The other sensor's variance over the better one's.",
    )


def _beta_field() -> Any:
    return Field(
        None,
        ge=1e-15,
        lt=1,
        title="β",
        description="The risk that you accept of calling two objects one. Give it to learn the accuracy you "
        "need.",
    )


class ResolutionParams(Params):
    """Give `beta` to learn the accuracy needed, `sigma` to learn the risk left, or both."""

    density: float = Field(
        gt=0,
        le=1e30,
        title="Density",
        description="Objects in a square kilometre.",
        json_schema_extra={"unit": "per km²"},
    )
    alpha: float = alpha_field()
    variance_ratio: float = _ratio_field()
    beta: float | None = _beta_field()
    sigma: float | None = Field(
        None,
        ge=1e-9,
        le=1e9,
        title="Accuracy",
        description="The better sensor's standard deviation on each axis, in metres.",
        json_schema_extra={"unit": "m"},
    )
    display_unit: Unit = Field("km", title="Shown in", description="For the headline and figures only.")

    @field_validator("density")
    @classmethod
    def _computable(cls, density: float) -> float:
        if density < 1e-30:
            raise ValueError("must be at least 1e-30")
        return density

    @field_validator("beta")
    @classmethod
    def _constrains_something(cls, beta: float | None, info: ValidationInfo) -> float | None:
        if beta is not None and beta + info.data.get("alpha", 0) >= 1:
            raise ValueError("alpha and beta sum to 1 or more, which any sensors achieve; lower one of them")
        return beta

    @model_validator(mode="after")
    def _asks_something(self) -> Self:
        if self.beta is None and self.sigma is None:
            raise ValueError("give beta to learn the accuracy needed, or sigma to learn the risk")
        return self


class PlanForm(TypedIn):
    unit: Unit = Field("km", title="Unit of length", description="For the density and the accuracy.")
    density: float = Field(
        gt=0,
        title="Density (per square unit)",
        description="Objects in each square kilometre or square nautical mile.",
    )
    sigma: float | None = Field(
        None,
        gt=0,
        title="Accuracy (in that unit)",
        description="The better sensor's standard deviation on each axis. Give it to learn the risk.",
    )
    variance_ratio: float = _ratio_field()
    alpha: float = alpha_field()
    beta: float | None = _beta_field()

    def to_params(self) -> dict[str, Any]:
        metres = METRES[self.unit]
        density = self.density * (1000 / metres) ** 2
        converted = {"density": density, "sigma": self.sigma and self.sigma * metres}
        return self.model_dump(exclude={"unit"}) | converted | {"display_unit": self.unit}

    @classmethod
    def from_params(cls, params: dict[str, Any] | None) -> dict[str, Any]:
        params = params or PAPERS_PLAN
        metres = METRES[params["display_unit"]]
        lengths = {
            "density": params["density"] * (metres / 1000) ** 2,
            "sigma": (params.get("sigma") or 0) / metres,
        }
        shown = {name: float(f"{value:.12g}") or None for name, value in lengths.items()}
        return params | {"unit": params["display_unit"]} | shown
