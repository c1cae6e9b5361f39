"""Why sound arguments can still give no estimate."""


class EstimationError(ValueError):
    """The data do not determine an answer.

    Notes
    -----
    The message says why, in words fit for a user. A faulty argument raises a plain ValueError.
    """


class RankDeficientError(EstimationError):
    """Some combination of the parameters leaves no trace in the data.

    Attributes
    ----------
    rank : int
        How many combinations the data do determine.
    undetermined : tuple of int
        The indices of the parameters involved.
    """

    def __init__(self, rank: int, undetermined: tuple[int, ...]) -> None:
        super().__init__(f"the data do not determine parameters {list(undetermined)} (rank {rank})")
        self.rank = rank
        self.undetermined = undetermined


class NotConvergedError(EstimationError):
    """An iteration did not settle.

    Notes
    -----
    The start may be too far from the answer, or the model may not describe the data.
    """
