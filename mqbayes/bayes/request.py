"""What is asked of a sampler. Checking it needs no PyMC, and so is quick."""

from dataclasses import dataclass

from mqbayes.exceptions import probability, whole
from mqbayes.parameters.priors import Priors

_MOST_STEPS, _MOST_CHAINS = 1_000_000, 1000


@dataclass(frozen=True)
class SamplingOptions:
    """The arguments of `Fit.sample`."""

    draws: int = 1
    tune: int = 0
    chains: int = 1
    seed: int = 0
    priors: Priors | None = None
    target_accept: float = 0.8
    predictive: bool | int = False
    membership: bool = False
    n_jobs: int | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        ranges = {"draws": (1, _MOST_STEPS), "tune": (0, _MOST_STEPS), "chains": (1, _MOST_CHAINS)}
        for name, limits in (ranges | {"seed": (0, 2**128)}).items():
            object.__setattr__(self, name, whole(name, getattr(self, name), *limits))
        probability("target_accept", self.target_accept)

    @property
    def n_predictive(self) -> int:
        if self.predictive is True:
            return self.draws
        return min(whole("predictive", self.predictive or 0, 0), self.draws)
