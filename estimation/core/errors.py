"""Why sound arguments can still give no estimate."""


class EstimationError(ValueError):
    """The data do not determine an answer. The message says why, in words fit for a user."""


class RankDeficientError(EstimationError):
    """Some combination of the parameters leaves no trace in the data."""

    def __init__(self, rank: int, undetermined: tuple[int, ...]) -> None:
        super().__init__(f"the data do not determine parameters {list(undetermined)} (rank {rank})")
        self.rank = rank
        self.undetermined = undetermined


class NotConvergedError(EstimationError):
    """An iteration did not settle."""
