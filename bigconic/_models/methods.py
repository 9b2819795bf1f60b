"""The methods of `minimize`: what each needs of the terms, and how it is run."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from bigconic._models.objective import Objective
from bigconic._models.terms import Term
from bigconic._solvers import pdhg
from bigconic._solvers.accelerated import Accelerated, vector_counts
from bigconic._solvers.driver import drive
from bigconic._solvers.result import Result
from bigconic._solvers.variants import VARIANTS


class Entry(NamedTuple):
    obstacle: Callable[[Objective], str | None]  # Why the method cannot run, if it cannot.
    run: Callable[[Objective], Result]


def _blame(terms: list[Term], reason: str) -> str | None:
    return f"{terms[0].name} ({terms[0].f._name}) {reason}" if terms else None


def _one_prox(objective: Objective) -> str | None:
    composed = [term for term in objective.coupled if term.A is not None]
    return _blame(composed, "has a matrix but no gradient") or _blame(
        objective.coupled, "is a second term with no gradient"
    )


def _any_proxes(objective: Objective) -> str | None:
    return _blame([term for term in objective.coupled if not term.f.has_prox], "has no prox")


def _accelerated(name: str, objective: Objective) -> Result:
    counts = vector_counts(name, all(term.f.quadratic for term in objective.smooth))
    with objective.composite(counts) as problem:
        return drive(Accelerated(problem, name), problem.session)


def _pdhg(objective: Objective) -> Result:
    with objective.saddle(pdhg.VECTOR_COUNTS) as problem:
        return drive(pdhg.PDHG(problem), problem.session)


METHODS = {
    **{name: Entry(_one_prox, functools.partial(_accelerated, name)) for name in VARIANTS},
    "pdhg": Entry(_any_proxes, _pdhg),
}


def choose(objective: Objective) -> str:
    """The method of `method="auto"`."""
    return "pdhg" if objective.coupled else "AT"


def check(method: str, objective: Objective) -> None:
    if (obstacle := METHODS[method].obstacle(objective)) is not None:
        able = [repr(name) for name, entry in METHODS.items() if entry.obstacle(objective) is None]
        remedy = f"these methods can: {', '.join(able)}" if able else "no method can"
        raise ValueError(f"method {method!r} cannot solve this problem, as {obstacle}; {remedy}")
