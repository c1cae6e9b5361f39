"""Every kind that Crossfix offers."""

from estimation.files.messages import InputError, quoted
from estimation.kinds import (
    association,
    bias,
    cloud,
    experiment,
    fusion,
    resolution,
    track,
    trajectory,
    triangulation,
)
from estimation.kinds.shared.kind import Kind

KINDS: dict[str, Kind] = {
    kind.name: kind
    for kind in [
        track.KIND,
        triangulation.KIND,
        trajectory.KIND,
        association.KIND,
        resolution.KIND,
        bias.KIND,
        fusion.KIND,
        experiment.KIND,
        cloud.KIND,
    ]
}


def kind_named(name: str) -> Kind:
    if name not in KINDS:
        raise InputError(f"{quoted(name)} is not a kind; choose from {', '.join(KINDS)}", field="kind")
    return KINDS[name]
