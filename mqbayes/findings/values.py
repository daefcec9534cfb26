"""Round and typical values of a covariate, and how they are written."""

from collections.abc import Sequence

import numpy as np
import pandas as pd


def written(value: object) -> str:
    """A number without needless digits. One of four digits may be a year, and gets no comma."""
    if isinstance(value, bool | np.bool_) or not isinstance(value, int | float | np.number):
        return str(value).removesuffix(" 00:00:00")
    number = float(f"{value:.7g}")
    if abs(number) >= 10_000:
        return f"{number:,.0f}".replace("-", "−")
    return np.format_float_positional(number + 0.0, trim="-").replace("-", "−")


def amount(value: float) -> str:
    """A step, which is never a year."""
    return f"{value:,.0f}" if value >= 1000 else written(value)


def round_step(size: float) -> float:
    """The nearest, in ratio, of 1, 2 and 5 times a power of ten."""
    steps = 10 ** np.floor(np.log10(size)) * np.array([1, 2, 5, 10])
    return float(f"{steps[np.abs(np.log(steps / size)).argmin()]:.1g}")


def typical(values: pd.Series, shares: Sequence[float]) -> list[float]:
    """Distinct round numbers near some quantiles, within the values' range.

    Where there are few distinct values, they are among those.
    """
    numbers = values.to_numpy(float)
    near = np.quantile(numbers, shares, method="nearest")
    if near[0] == near[-1] and len(shares) > 1:
        near[0], near[-1] = numbers.min(), numbers.max()
    if len(np.unique(numbers)) <= 12:
        return np.unique(near).tolist()
    grid = round_step((np.ptp(near) or np.ptp(numbers)) / 15)
    grid = max(grid, 1.0) if (numbers == numbers.round()).all() else grid
    ends = np.ceil(numbers.min() / grid), np.floor(numbers.max() / grid)
    rounded = [float(f"{grid * n:.12g}") for n in np.unique(np.round(near / grid).clip(*ends))]
    return rounded if len(rounded) > 1 or len(shares) == 1 else np.unique(near).tolist()
