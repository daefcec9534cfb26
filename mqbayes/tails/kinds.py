"""The tails, by name."""

from mqbayes.tails.next import Next
from mqbayes.tails.occasion import Occasion
from mqbayes.tails.population import Population
from mqbayes.tails.tail import Tail
from mqbayes.tails.unit import Unit

TAILS: dict[str, type[Tail]] = {tail.name: tail for tail in (Occasion, Unit, Population, Next)}
