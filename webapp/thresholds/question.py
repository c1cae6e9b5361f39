"""What can be asked, declared once for the page and for REST."""

from typing import Any, Literal, NamedTuple

from pydantic import Field, ValidationInfo, field_validator

from estimation.files.declaration import Declaration
from estimation.files.messages import InputError, listing
from estimation.methods import thresholds
from estimation.methods.thresholds import MOST_DOF, MOST_TRIALS, Tail, ThresholdError, ThresholdTest


class Family(NamedTuple):
    """A distribution, with the fields that describe its null and the one that gives its alternative."""

    title: str
    make: type[thresholds.Distribution]
    required: tuple[str, ...]
    optional: tuple[str, ...]
    alternative: str

    @property
    def fields(self) -> tuple[str, ...]:
        return *self.required, *self.optional, self.alternative


_NONCENTRAL = ("noncentrality",), "alternative_noncentrality"
FAMILIES = {
    "normal": Family("Normal", thresholds.Normal, (), ("mean", "sigma"), "shift"),
    "chi2": Family("χ²", thresholds.ChiSquare, ("dof",), *_NONCENTRAL),
    "f": Family("F", thresholds.FisherF, ("dof", "denominator_dof"), *_NONCENTRAL),
    "t": Family("Student's t", thresholds.StudentT, ("dof",), *_NONCENTRAL),
    "binomial": Family(
        "Binomial", thresholds.Binomial, ("trials", "probability"), (), "alternative_probability"
    ),
}
_PARTICULAR = sorted({name for family in FAMILIES.values() for name in family.fields})


def applies(name: str, distribution: str) -> bool:
    return name not in _PARTICULAR or name in FAMILIES[distribution].fields


def _optional(title: str, description: str, **limits: Any) -> Any:
    return Field(None, title=title, description=description, validate_default=True, **limits)


class ThresholdQuestion(Declaration):
    """A threshold test. A parameter that the distribution does not have is refused."""

    distribution: Literal["normal", "chi2", "f", "t", "binomial"] = Field(
        "normal", title="Distribution", description="Of the statistic, when the null holds."
    )
    tail: Tail = Field("upper", title="Tail", description="Two-sided gives each tail half of α.")
    mean: float | None = _optional("Mean", "Of a normal null; 0 if blank.")
    sigma: float | None = _optional("Standard deviation", "Of a normal statistic; 1 if blank.", gt=0)
    dof: float | None = _optional("Degrees of freedom", "Of χ², t, or F's numerator.", ge=1, le=MOST_DOF)
    denominator_dof: float | None = _optional(
        "Second degrees of freedom", "Of F's denominator.", ge=1, le=MOST_DOF
    )
    noncentrality: float | None = _optional(
        "Null's non-centrality", "λ = Σ(μ/σ)² for χ² and F; δ = μ/σ for t. 0 if blank."
    )
    trials: int | None = _optional("Trials", "Independent, and all alike.", ge=1, le=MOST_TRIALS)
    probability: float | None = _optional("Probability", "Of a success, when the null holds.", gt=0, lt=1)
    alpha: float = Field(
        0.05, gt=0, lt=1, title="α", description="The false alarm chance allowed, such as 0.05 or 1e-9."
    )
    statistic: float | None = _optional("Observed statistic", "Give it to get a p-value.")
    shift: float | None = _optional(
        "Alternative's shift", "Of the normal mean, in the statistic's unit. Give it to get the power."
    )
    alternative_noncentrality: float | None = _optional(
        "Alternative's non-centrality", "Its own λ or δ. Give it to get the power."
    )
    alternative_probability: float | None = _optional(
        "Alternative's probability", "Of a success. Give it to get the power.", ge=0, le=1
    )
    figures: bool = Field(
        False,
        title="Figures",
        description="Also return the page's two figures, as Plotly JSON.",
        json_schema_extra={"hidden": True},
    )

    @field_validator(*_PARTICULAR)
    @classmethod
    def _fits_the_distribution(cls, value: float | None, info: ValidationInfo) -> float | None:
        chosen = info.data.get("distribution")
        if chosen is None:
            return value
        family = FAMILIES[chosen]
        if value is None and info.field_name in family.required:
            raise ValueError(f"is needed for the {chosen} distribution")
        if value is not None and info.field_name not in family.fields:
            raise ValueError(f"does not apply to {chosen}, which takes {listing(family.fields)}")
        return value

    def test(self) -> ThresholdTest:
        family = FAMILIES[self.distribution]
        given = self.model_dump(include=set(family.fields), exclude_none=True)
        alternative = given.pop(family.alternative, None)
        try:
            null = family.make(**given)
            if self.shift is not None:
                alternative = null.parameter + self.shift
            return thresholds.threshold_test(
                null, self.alpha, self.tail, statistic=self.statistic, alternative=alternative
            )
        except ThresholdError as error:
            field = family.alternative if error.argument == "alternative" else error.argument
            raise InputError(error.problem, field=field) from None
