"""The unit's tail: what moves the units whose lasting level is high?"""

from mqbayes.tails.first_stage import FirstStage
from mqbayes.tails.posterior.atoms import Atoms
from mqbayes.tails.tail import Tail


class Unit(Tail):
    """Its atoms are x'beta + w'b: the outcome less its residual."""

    name = "unit"
    title = "units' lasting levels"
    reading = "what moves the units whose lasting level is high, without the noise of occasions"

    def atoms(self, first: FirstStage, h: int) -> Atoms:
        return first.residuals(h).added_to(first.rows[h].y, sign=-1)
