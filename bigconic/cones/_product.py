"""K₁ × K₂ × ..., on consecutive blocks of a vector."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any, cast

from bigconic._functions.base import Space
from bigconic.cones._cone import Basic, Cone, Tabulated
from bigconic.cones._runs import Runs


@dataclass(frozen=True, init=False, repr=False)
class Product(Cone):
    """K₁ × K₂ × ...: each cone holds the next block of the vector.

    All the cones are projected in one compiled call. The dual is the product of the duals.

    Parameters
    ----------
    *cones : Cone
        The cones with their sizes, as separate arguments or as one list.
    """

    cones: tuple[Cone, ...]

    def __init__(self, *cones: Cone | Iterable[Cone]) -> None:
        members: tuple[Any, ...] = cones
        if len(cones) == 1 and isinstance(cones[0], Iterable):
            members = tuple(cones[0])
        for member in members:
            if not isinstance(member, Cone):
                raise TypeError(
                    f"a Product is made of cones, such as cones.NonNegative(3), not {member!r:.80}"
                )
        runs = Runs.joined(list(_runs_of(members)))
        self._set(cones=members, size=runs.size, _joined=runs)

    def __repr__(self) -> str:
        shown = [repr(cone) for cone in self.cones[:6]]
        if len(self.cones) > len(shown):
            shown.append(f"and {len(self.cones) - len(shown):,} more")
        return f"Product({', '.join(shown)})"

    @property
    def dual(self) -> "Product":
        return Product(cone.dual for cone in self.cones)

    @property
    def _runs(self) -> Runs:
        runs: Runs = vars(self)["_joined"]
        return runs

    def _bind(self, space: Space) -> Cone:
        super()._bind(space)
        return Tabulated(self._runs)  # Solvers send it to workers, and need no list of objects.


def _runs_of(cones: Iterable[Cone]) -> Iterator[Runs]:
    """Basic cones go in batches, since building arrays for each one is slow."""
    for basic, group in groupby(cones, lambda cone: isinstance(cone, Basic)):
        if basic:
            blocks, counts = zip(*(cast(Basic, cone)._factors() for cone in group), strict=True)
            yield Runs(blocks, counts)
        else:
            yield from (cone._runs for cone in group)
