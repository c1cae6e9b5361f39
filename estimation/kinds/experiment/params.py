from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from estimation.files.declaration import Declaration, as_list
from estimation.files.messages import InputError
from estimation.kinds.shared.params import Params, TypedIn, chance_field, process_noise_field
from estimation.simulation.declared import Name, Term, check_bias, seed_field
from estimation.simulation.examples import EXAMPLES, example_named

MOST_RUNS, MOST_VALUES = 1_000_000, 50
_SWEEP, _CHECK = "Sweep one bias", "Check an estimator's coverage"

Checked = Literal["track", "triangulation", "bias"]


class Sweep(Declaration):
    """Values that take the place of one of the scenario's biases, in turn."""

    sensor: Name
    term: Term = "azimuth"
    values: Annotated[list[float], BeforeValidator(as_list)] = Field(min_length=1, max_length=MOST_VALUES)

    @model_validator(mode="after")
    def _check_values(self) -> Self:
        for value in self.values:
            check_bias(self.term, value)
        if len(set(self.values)) < len(self.values):
            raise ValueError("a value is given twice")
        return self


class _Design(Declaration):
    objective: str = Field(
        "",
        max_length=2000,
        title="Objective",
        description="What you want to learn, in your own words. It is kept with the result.",
        json_schema_extra={"long": True},
    )
    runs: int = Field(
        500, ge=2, title="Runs", description=f"For each value of the sweep; at most {MOST_RUNS:,}."
    )
    seed: int = seed_field()
    example: str | None = Field(
        None,
        title="Built-in scenario",
        description=f"In place of your own: {', '.join(EXAMPLES)}.",
        json_schema_extra={"choices_from": "example"},
    )
    check: Annotated[list[Checked], BeforeValidator(lambda value: list(as_list(value) or []))] = Field(
        [],
        max_length=3,
        title="Kinds to check",
        description="Each is run whole on simulated data, to see how often its regions hold the truth.",
        json_schema_extra={"group": _CHECK},
    )
    check_runs: int | None = Field(
        None,
        ge=2,
        title="Runs of each",
        description="These are far slower. Blank is as many as the runs, up to 200.",
        json_schema_extra={"group": _CHECK},
    )
    process_noise: float | None = process_noise_field(
        "The trackers' own. Blank for the least that keeps their ellipses honest in the turns."
    )
    confidence: float = chance_field(
        0.95, "Confidence", "For ellipses, bands and intervals. The bias test's α is 1 less this."
    )

    @field_validator("runs", "check_runs")
    @classmethod
    def _within_limit(cls, runs: int | None) -> int | None:
        if runs is not None and runs > MOST_RUNS:
            raise ValueError(f"an experiment can have at most {MOST_RUNS:,} runs")
        return runs

    @field_validator("example")
    @classmethod
    def _built_in(cls, name: str | None) -> str | None:
        if name is not None:
            example_named(name)
        return name


class ExperimentParams(_Design, Params):
    """Simulate a scenario many times, and measure the trackers and tests against its truth."""

    sweep: Sweep | None = Field(
        None, title="Sweep", description='One bias to vary: {"sensor": …, "term": …, "values": […]}.'
    )

    @property
    def needs_scenario(self) -> bool:
        return self.example is None


class _SweepFields(TypedIn):
    sweep_sensor: str | None = Field(
        None,
        title="Sensor",
        description="None runs the scenario as it is.",
        json_schema_extra={"choices_from": "sensor", "group": _SWEEP},
    )
    sweep_term: Term = Field(
        "azimuth", title="Bias", description="What it reads wrongly.", json_schema_extra={"group": _SWEEP}
    )
    sweep_values: list[float] = Field(
        [],
        title="Values",
        description="In degrees, metres or seconds, separated by commas. Include 0 to compare with.",
        json_schema_extra={"group": _SWEEP},
    )


class ExperimentForm(_Design, _SweepFields):
    def to_params(self) -> dict[str, Any]:
        params = self.model_dump(include=set(_Design.model_fields))
        if self.sweep_values and self.sweep_sensor is None:
            raise InputError("choose whose bias takes these values", field="sweep_sensor")
        if self.sweep_sensor is not None and not self.sweep_values:
            raise InputError("give the values to try, or choose no sensor", field="sweep_values")
        if self.sweep_values:
            params["sweep"] = {
                "sensor": self.sweep_sensor,
                "term": self.sweep_term,
                "values": self.sweep_values,
            }
        return params

    @classmethod
    def from_params(cls, params: dict[str, Any] | None) -> dict[str, Any]:
        params = params or {}
        return params | {f"sweep_{name}": value for name, value in (params.get("sweep") or {}).items()}
