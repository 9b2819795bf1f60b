"""The general solver, for any sum of terms."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from bigconic import _checks
from bigconic._models import methods
from bigconic._models.objective import Objective
from bigconic._models.terms import Term, Variable
from bigconic._solvers.options import Options, SolveOptions
from bigconic._solvers.result import Result


def minimize(
    *terms: Any, method: str = "auto", x0: Any = None, **options: Unpack[SolveOptions]
) -> Result:
    """Minimise a sum of convex terms."""
    if not terms:
        raise TypeError("minimize needs at least one term: f, (f, A) or (f, A, b)")
    parsed = [_term(term, f"term {i}") for i, term in enumerate(terms, 1)]
    return solve_terms(parsed, x0, method, Options.parse(options))


def solve_terms(
    terms: Sequence[Term],
    x0: Any,
    method: str,
    options: Options,
    problem: Mapping[str, Any] | None = None,
) -> Result:
    """`minimize` for a model, whose terms bear its own names. `problem` is as in `Session`."""
    method = _checks.one_of(method, "method", ["auto", *methods.METHODS])
    problem = problem or {"model": "minimize", "terms": [(t.f, t.A, t.b) for t in terms]}
    objective = Objective(terms, Variable.of(terms, x0), options, problem)
    method = methods.choose(objective) if method == "auto" else method
    methods.check(method, objective)
    return methods.METHODS[method].run(objective)


def _term(term: Any, name: str) -> Term:
    if not isinstance(term, tuple):
        return Term.of(term, name=name)
    if not 1 <= len(term) <= 3:
        raise ValueError(f"{name} must be f, (f, A) or (f, A, b), not a tuple of {len(term)} items")
    return Term.of(*term, name=name)
