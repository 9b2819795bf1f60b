"""Regressions at many values of lam, and cross-validation over them."""

import dataclasses
import functools
import numbers
from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np

from bigconic import _checks
from bigconic._engine.vectors import Array
from bigconic._functions.parameters import parameter
from bigconic._models.regression.arguments import SMOOTH, Model, checked_model, model_of_call
from bigconic._models.regression.fitted import row_data
from bigconic._models.regression.fitter import Fitter, placed_loss, placed_target
from bigconic._models.regression.path_results import Path
from bigconic._models.regression.path_walk import Walk
from bigconic._models.regression.running import run_model
from bigconic._models.regression.validation.errors import mean_errors
from bigconic._models.regression.validation.folds import Folds, Splits, checked_folds
from bigconic._models.regression.validation.result import CrossValidation
from bigconic._models.regression.validation.scores import Score, checked_score
from bigconic._progress import progress_bar
from bigconic._run.options import SolveOptions
from bigconic._run.session import Session


def lasso_path(
    A: Any,
    b: Any,
    lams: Any = None,
    *,
    n_lams: int = 100,
    min_ratio: float = 0.01,
    l2: Any = 0.0,
    intercept: bool = False,
    positive: bool = False,
    weights: Any = None,
    sample_weight: Any = None,
    standardize: bool = False,
    x0: Any = None,
    method: str = "auto",
    **options: Unpack[SolveOptions],
) -> Path:
    """`lasso`, or `elastic_net`, at many values of lam, each started from the answer above it.

    One pass over the matrix checks several values, and more if it is on disk or on a cluster.

    Parameters
    ----------
    A, b
        As for `lasso`.
    lams : array, optional
        They are solved from the largest down, and returned in the order given. By default,
        `n_lams` values fall geometrically from `lam_max` to `min_ratio` times that.
    n_lams : int, default 100
    min_ratio : float, default 0.01
    l2 : float or array, default 0
        The weight of the ridge, which is the same at every lam.
    intercept, positive, weights, sample_weight, standardize, x0, method
        As for `lasso`.
    **options
        The options of every solve. `tol` and `max_iter` hold for each lam. `time_limit`, Ctrl-C
        and a callback that returns True end the whole path, which then has the values reached so
        far. A `checkpoint` keeps the finished ones.

    Returns
    -------
    Path
        A sequence of `Result`, with `lams`, `intercepts` and the sparse `coefficients`.
    """
    model = checked_model(
        "lasso_path",
        A,
        b,
        options,
        l2=l2,
        intercept=intercept,
        positive=positive,
        weights=weights,
        sample_weight=sample_weight,
        standardize=standardize,
        x0=x0,
        method=method,
    )
    return _path(model, _Grid.of(lams, n_lams, min_ratio))


def logistic_path(
    A: Any,
    labels: Any,
    lams: Any = None,
    *,
    n_lams: int = 100,
    min_ratio: float = 0.01,
    l2: Any = 0.0,
    intercept: bool = False,
    positive: bool = False,
    weights: Any = None,
    sample_weight: Any = None,
    standardize: bool = False,
    x0: Any = None,
    method: str = "auto",
    **options: Unpack[SolveOptions],
) -> Path:
    """`logistic` at many values of lam, each started from the answer above it.

    Parameters
    ----------
    A, labels, l2, intercept, positive, weights, sample_weight, standardize, x0, method
        As for `logistic`.
    lams, n_lams, min_ratio, **options
        As for `lasso_path`.

    Returns
    -------
    Path
    """
    model = checked_model(
        "logistic_path",
        A,
        labels,
        options,
        loss="logistic",
        l2=l2,
        intercept=intercept,
        positive=positive,
        weights=weights,
        sample_weight=sample_weight,
        standardize=standardize,
        x0=x0,
        method=method,
    )
    return _path(model, _Grid.of(lams, n_lams, min_ratio))


def regress_path(
    A: Any,
    b: Any,
    lams: Any = None,
    *,
    n_lams: int = 100,
    min_ratio: float = 0.01,
    loss: str = "squared",
    delta: float | None = None,
    quantile: float | None = None,
    offset: Any = None,
    l1_ratio: float = 1.0,
    l2: Any = 0.0,
    weights: Any = None,
    groups: Any = None,
    group_weights: Any = None,
    slope: Any = None,
    lower: Any = None,
    upper: Any = None,
    positive: bool = False,
    intercept: bool = False,
    sample_weight: Any = None,
    standardize: bool = False,
    x0: Any = None,
    method: str = "auto",
    **options: Unpack[SolveOptions],
) -> Path:
    """`regress` at many values of lam, each started from the answer above it.

    Parameters
    ----------
    A, b, loss, delta, quantile, offset, intercept, sample_weight, standardize, x0, method
        As for `regress`.
    l1_ratio, l2, weights, groups, group_weights, slope, lower, upper, positive
        Likewise.
    lams, n_lams, min_ratio, **options
        As for `lasso_path`.

    Returns
    -------
    Path
        For the multinomial loss, a row of `coefficients` has one class's after another's.
    """
    return _path(model_of_call("regress_path", locals()), _Grid.of(lams, n_lams, min_ratio))


def cross_validate(
    A: Any,
    b: Any,
    lams: Any = None,
    *,
    loss: str = "squared",
    folds: int | Iterable[Any] = 5,
    score: str = "auto",
    stratify: Any = None,
    fold_groups: Any = None,
    seed: int = 0,
    n_lams: int = 100,
    min_ratio: float = 0.01,
    delta: float | None = None,
    quantile: float | None = None,
    offset: Any = None,
    l1_ratio: float = 1.0,
    l2: Any = 0.0,
    weights: Any = None,
    groups: Any = None,
    group_weights: Any = None,
    slope: Any = None,
    lower: Any = None,
    upper: Any = None,
    positive: bool = False,
    intercept: bool = False,
    sample_weight: Any = None,
    standardize: bool = False,
    x0: Any = None,
    method: str = "auto",
    **options: Unpack[SolveOptions],
) -> CrossValidation:
    """Choose lam by the error on rows that were left out of the fit.

    A row is left out by giving it a weight of zero, so A is never copied. The other rows' weights
    are raised to the same total, so that a lam means the same in each fold as on all rows.

    Parameters
    ----------
    A, b, loss
        As for `regress`.
    folds : int, array, or iterable of (train, test), default 5
        How many random folds, which keep the shares of a classifier's classes. Or each
        row's fold. Or pairs of row indices, as a scikit-learn splitter gives them.
    score : str, default "auto"
        The error, as a mean weighted by `sample_weight`: "loss", "deviance", "squared_error",
        "absolute_error", "misclassification", or "auc" for 1 − AUC. "auto" is the squared error
        for the squared loss, and otherwise the loss.
    stratify : array, optional
        A label for each row, whose shares the random folds keep in place of the classes'.
    fold_groups : array, optional
        A label for each row. Rows with the same one stay in one of the random folds.
    seed : int, default 0
        For the random folds.
    lams, n_lams, min_ratio
        As for `lasso_path`.
    delta, quantile, offset, intercept, sample_weight, standardize, x0, method
        As for `regress`.
    l1_ratio, l2, weights, groups, group_weights, slope, lower, upper, positive
        Likewise.
    **options
        As for `lasso_path`. A `checkpoint` is a folder with one checkpoint for each path. If the
        run is ended early, the errors that were not reached are NaN.

    Returns
    -------
    CrossValidation
        With the chosen `lam`, its `result` on all rows, and the `errors` of each fold.
    """
    model = model_of_call("cross_validate", locals())
    grid = _Grid.of(lams, n_lams, min_ratio)
    _check_method(model)
    if isinstance(folds, numbers.Number):
        fold_groups = row_data(model.A, "fold_groups", fold_groups)
    seed = _checks.count(seed, "seed")
    plan = checked_folds(folds, seed, model.A.shape[0], stratify, fold_groups)
    score = checked_score(score, model.family.name, model.family.link)
    work = functools.partial(_cross_validated, grid=grid, plan=plan, score=score)
    return run_model(model, grid.arguments, work, more_rows=4)


def _cross_validated(
    model: Model, session: Session, grid: "_Grid", plan: Folds, score: str
) -> CrossValidation:
    family, target = model.family, placed_target(model, session)
    whole = placed_loss(model, session, target)
    splits = Splits(
        plan, Score(score, family.link, whole, target), session, classifies=family.classifies
    )
    session.problem = {**session.problem, "folds": plan.arguments}
    total = (1 + len(splits)) * grid.count
    with progress_bar(model.options.progress, desc="cross-validation", total=total) as bar:
        walk, lead = Walk(model, session, bar), Fitter(model, session, whole, many=True)
        waiting, errors = list(range(len(splits))), np.full((len(splits), grid.count), np.nan)
        team = lead.team(map(splits.training, waiting))  # The folds that share its passes.
        path, source, A = walk.run(lead, grid.values, "all"), lead.source, lead.A
        del lead
        while waiting and walk.ended is None:
            finished: dict[int, Path] = {}
            with walk.interruptible():
                if not team:
                    team = [Fitter(model, session, splits.training(waiting[0]), many=True)]
                    team += team[0].team(map(splits.training, waiting[1:]))
                while team and walk.ended is None:
                    k = waiting.pop(0)
                    own = walk.run(team.pop(0), lambda _: path.lams, f"fold-{k}")
                    finished |= {k: own} if walk.ended is None else {}
            with walk.interruptible():
                tests = [(own, splits.testing(k)) for k, own in finished.items()]
                errors[list(finished)] = mean_errors(tests, A, source, session, grid.count)
    errors = errors[:, : len(path)]
    return CrossValidation(path, errors, walk.status, session.passes, walk.seconds, score)


@dataclasses.dataclass(frozen=True)
class _Grid:
    """The values of lam, or how to make them."""

    given: Array | None
    count: int
    min_ratio: float

    @classmethod
    def of(cls, lams: Any, n_lams: int, min_ratio: float) -> "_Grid":
        if _checks.positive(min_ratio, "min_ratio") > 1:
            raise ValueError(f"min_ratio must be at most 1, not {min_ratio}")
        if lams is None:
            return cls(None, _checks.count(n_lams, "n_lams", minimum=1), float(min_ratio))
        given = np.array(parameter(lams, "lams", minimum=0))
        if given.ndim != 1 or not len(given):
            raise ValueError(
                f"lams must be a list of values, but it has shape {given.shape}; to choose only "
                "how many there are, give n_lams"
            )
        return cls(given, len(given), 1.0)

    @property
    def arguments(self) -> dict[str, Any]:
        if self.given is None:
            return {"n_lams": self.count, "min_ratio": self.min_ratio}
        return {"lams": self.given.tolist()}  # As numbers, which may differ by rounding.

    def values(self, fitter: Fitter) -> Array:
        if self.given is not None:
            return self.given
        return fitter.lam_max() * np.geomspace(1, self.min_ratio, self.count)


def _check_method(model: Model) -> None:
    if model.method in SMOOTH:
        raise ValueError(f'method="{model.method}" needs lam = 0, so it cannot follow a path')


def _path(model: Model, grid: _Grid) -> Path:
    _check_method(model)

    def work(own: Model, session: Session) -> Path:
        with progress_bar(own.options.progress, desc=own.name, total=grid.count) as bar:
            return Walk(own, session, bar).run(Fitter(own, session, many=True), grid.values)

    return run_model(model, grid.arguments, work)
