"""The share of clients that each address of a `weighted` resource gets, in the plugin's four modes."""

from collections.abc import Callable, Sequence


def _one(weights: Sequence[int]) -> list[float]:
    return [weight / sum(weights) for weight in weights]


def _several(weights: Sequence[int]) -> list[float]:
    """Each is listed with the odds of its weight against the largest. Clients pick evenly from a list."""
    odds, shares = [weight / max(weights) for weight in weights], []
    for index, own in enumerate(odds):
        others = [1.0]  # By number: the chance that so many others are listed.
        for other in odds[:index] + odds[index + 1 :]:
            others = [a * (1 - other) + b * other for a, b in zip([*others, 0], [0, *others], strict=True)]
        shares.append(own * sum(chance / (count + 1) for count, chance in enumerate(others)))
    return shares


def effective_weights(groups: Sequence[Sequence[int]], multi: bool) -> list[int]:
    """For all addresses in turn. In an ungrouped resource, each address is a group by itself.

    The weights stay as they were written where they are the shares already. Otherwise they add up to 1,000.
    """
    outer, inner = (_several, _one) if multi else (_one, _several)
    shares = _shares(groups, outer, inner)
    written = [weight for group in groups for weight in group]
    if all(abs(a - b) < 1e-9 for a, b in zip(shares, _one(written), strict=True)):
        return written
    return [max(1, round(1000 * share)) for share in shares]


def _shares(
    groups: Sequence[Sequence[int]],
    outer: Callable[[Sequence[int]], list[float]],
    inner: Callable[[Sequence[int]], list[float]],
) -> list[float]:
    of_groups = zip(outer([sum(group) for group in groups]), groups, strict=True)
    return [share * part for share, group in of_groups for part in inner(group)]
