"""A threshold test in words."""

import math

from estimation.files.messages import Notice
from estimation.methods.thresholds import (
    Binomial,
    ChiSquare,
    Distribution,
    FisherF,
    Normal,
    StudentT,
    ThresholdTest,
)

_SYMBOLS = {Normal: "x", ChiSquare: "χ²", FisherF: "F", StudentT: "t", Binomial: "the count"}


def symbol(distribution: Distribution) -> str:
    return _SYMBOLS[type(distribution)]


def number(value: float, digits: int = 12) -> str:
    return (
        f"{value + 0.0:.{digits}g}".replace("e-0", "e-")
        .replace("e+0", "e")
        .replace("e+", "e")
        .replace("-", "−")
    )


def chance(probability: float, distribution: Distribution) -> str:
    """Three digits, or as many more as keep it from rounding to 1."""
    if probability == 0:
        return f"under {number(distribution.floor)}"
    if probability > 0.999999:
        return "over 0.999999"
    return number(probability, max(3, 1 - math.floor(math.log10(1 - probability))))


def tested_name(distribution: Distribution) -> str:
    if isinstance(distribution, StudentT):
        return "non-centrality δ"
    return "non-centrality λ" if distribution.tested == "noncentrality" else distribution.tested


def _critical(value: float, null: Distribution, digits: int = 5) -> str:
    """With more than `digits` where the null is narrow beside its distance from zero."""
    narrowness = abs(value) / null.sigma if isinstance(null, Normal) else min(abs(value), 1e6)
    digits += max(int(math.log10(max(narrowness, 1))) - 1, 0)
    if isinstance(null, FisherF) and abs(value - 1) < 0.1:
        digits += 2
    return number(value, min(digits, 17))


def _span(first: float, last: float) -> str:
    return f"{first:.0f}" if first == last else f"{first:.0f} to {last:.0f}"


def rule(test: ThresholdTest) -> str:
    """What rejects, to follow “Reject when”."""
    null, lower, upper = test.null, test.lower, test.upper
    if isinstance(null, Binomial):
        spans = [_span(0, lower)] if lower is not None else []
        spans += [_span(upper, null.trials)] if upper is not None else []
        return f"the count is {', or '.join(spans)}"
    sides = (("≤", lower), ("≥", upper))
    return " or ".join(
        f"{symbol(null)}\u00a0{sign}\u00a0{_critical(x, null)}" for sign, x in sides if x is not None
    )


def _never_rejects(test: ThresholdTest) -> bool:
    return test.lower is None and test.upper is None


def headline(test: ThresholdTest) -> str:
    level = f"α\u00a0=\u00a0{number(test.alpha)}"
    if _never_rejects(test):
        sentences = [f"No count is rare enough to reject the null at {level}."]
    elif isinstance(test.null, Binomial):
        size = chance(test.size, test.null)
        sentences = [f"At {level}, reject the null when {rule(test)}; the size attained is {size}."]
    else:
        sentences = [f"At {level}, reject the null when {rule(test)}."]
    if test.statistic is not None and test.p_value is not None:
        verdict = "rejects it" if test.rejected else "does not reject it"
        p_value = chance(test.p_value, test.null) if test.p_value < 1 else "1"
        p_value = f"=\u00a0{p_value}" if p_value[0].isdigit() else p_value
        sentences.append(f"The observed {number(test.statistic)} {verdict}, with p\u00a0{p_value}.")
    if test.alternative and test.power is not None and not _never_rejects(test):
        other = test.alternative
        sentences.append(
            f"Against a {tested_name(other)} of {number(other.parameter)}, the power is "
            f"{chance(test.power, other)}."
        )
    return " ".join(sentences)


def facts(test: ThresholdTest) -> list[tuple[str, str]]:
    limits = (("Lower critical value", test.lower), ("Upper critical value", test.upper))
    rows = [(title, _critical(x, test.null, 8)) for title, x in limits if x is not None]
    chances = (
        ("Size (false alarm)", test.size, test.null),
        ("p-value", test.p_value, test.null),
        ("Power (detection)", test.power, test.alternative),
        ("β (miss)", test.beta, test.alternative),
    )
    for title, value, distribution in chances:
        if value is not None and distribution:
            exact = value > 0 or _never_rejects(test)
            rows.append((title, number(value, 6) if exact else chance(value, distribution)))
    return rows


def warnings(test: ThresholdTest) -> list[Notice]:
    if _never_rejects(test):
        advice = "Even the most extreme count is likelier than α allows. Add trials or raise α."
        return [Notice("never_rejects", advice)]
    found = []
    if test.tail == "two-sided" and None in (test.lower, test.upper):
        side = "low" if test.lower is None else "high"
        found.append(
            Notice("one_tail_empty", f"No count is {side} enough for α/2, so only one tail rejects.")
        )
    if test.alternative and test.power is not None and test.power < test.size * (1 - 1e-6):
        advice = "The test rejects less often under this alternative than under the null. Check the tail."
        found.append(Notice("power_below_size", advice))
    for name, distribution in (("size", test.null), ("p_value", test.null), ("power", test.alternative)):
        if distribution and getattr(test, name) == 0:
            text = f"The {name.replace('_', '-')} is under {number(distribution.floor)}, and counts as 0."
            found.append(Notice("below_floor", text))
    return found
