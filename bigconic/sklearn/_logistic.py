"""Logistic regression, binary and multinomial."""

import math
import warnings
from typing import Any, Self

from bigconic import _checks
from bigconic._models.regression.regress import regress
from bigconic.sklearn._base import l1_share, warning_as_sklearn
from bigconic.sklearn._classifier import Classifier

_UNSET = "deprecated"  # scikit-learn's word for a `penalty` that was not given.


class LogisticRegression(Classifier):
    """Minimise C·Σ −log P(yᵢ | xᵢ) + l1_ratio·‖w‖₁ + ½(1 − l1_ratio)·‖w‖².

    With more than two classes the model is multinomial. The intercept is never penalised.

    Parameters
    ----------
    penalty : {"l1", "l2", "elasticnet", None}, optional
        The older way to choose: "l1" and "l2" override `l1_ratio`, and None overrides `C`.
    C : float, default 1
        It may be infinite, for no penalty.
    alpha : float, default 1
        1 / C, as scikit-learn states it from version 1.10. Give one of the two.
    l1_ratio : float, default 0
    class_weight : dict or "balanced", optional
    verbose : int, default 0
        If positive, always show the progress bar.
    fit_intercept, warm_start, tol, max_iter, memory, client
        As for `ElasticNet`.
    solver, dual, intercept_scaling, random_state, n_jobs
        Ignored.

    Attributes
    ----------
    classes_ : (n_classes,) array
    coef_ : (n_classes, n_features) array
        For two classes it has one row, that of `classes_[1]`.
    intercept_ : array
        One for each row of `coef_`.
    n_iter_ : (1,) array
    n_features_in_, feature_names_in_
        As for `ElasticNet`.
    """

    def __init__(
        self,
        penalty: str | None = _UNSET,
        *,
        C: float = 1.0,
        alpha: float = 1.0,
        l1_ratio: float | None = 0.0,
        fit_intercept: bool = True,
        class_weight: Any = None,
        warm_start: bool = False,
        tol: float = 1e-6,
        max_iter: int | None = None,
        memory: int | str | None = None,
        client: Any = None,
        verbose: int = 0,
        solver: str = "lbfgs",
        dual: bool = False,
        intercept_scaling: float = 1,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.penalty, self.C, self.alpha, self.l1_ratio = penalty, C, alpha, l1_ratio
        self.fit_intercept, self.class_weight = fit_intercept, class_weight
        self.warm_start, self.verbose = warm_start, verbose
        self.tol, self.max_iter, self.memory, self.client = tol, max_iter, memory, client
        self.solver, self.dual, self.intercept_scaling = solver, dual, intercept_scaling
        self.random_state, self.n_jobs = random_state, n_jobs

    @warning_as_sklearn
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to labels of any kind.

        Parameters
        ----------
        X : (n_samples, n_features) matrix
            As for `ElasticNet.fit`.
        y : (n_samples,) array
        sample_weight : (n_samples,) array, optional
            The weights of the rows' losses.
        """
        lam, l2 = self._strengths()
        A, classes, labels, weights = self._labelled_data(X, y, sample_weight)
        result = regress(
            A,
            labels,
            lam,
            loss="logistic" if len(classes) == 2 else "multinomial",
            l2=l2,
            intercept=self.fit_intercept,
            sample_weight=weights,
            x0=self._start_for(classes, A.shape[1]),
            **self._options,
        )
        self._keep(result, classes)
        if len(classes) > 2 and not lam:  # The loss sees only differences, and a ridge is least so.
            self.coef_ = self.coef_ - self.coef_.mean(axis=0)
        return self

    def _strengths(self) -> tuple[float, float]:
        """The weights of ‖w‖₁ and ½‖w‖² beside the plain sum of the losses."""
        C = _checks.number(self.C, "C", minimum=0, strict=True, finite=False)
        alpha = _checks.non_negative(self.alpha, "alpha")
        if C != 1 and alpha != 1:
            raise ValueError("alpha is 1 / C, so give only one of the two")
        shares = {"l1": 1.0, "l2": 0.0, "elasticnet": self.l1_ratio, _UNSET: self.l1_ratio or 0.0}
        if self.penalty is None:
            if C not in (1, math.inf) or alpha not in (1, 0):
                _warn("Setting penalty=None will ignore the C or alpha that was given")
            return 0.0, 0.0
        if self.penalty not in shares:
            raise ValueError(
                f'penalty must be "l1", "l2", "elasticnet" or None, not {self.penalty!r}'
            )
        if self.penalty == "elasticnet" and self.l1_ratio is None:
            raise ValueError("l1_ratio must be specified when penalty is elasticnet")
        if self.l1_ratio and self.l1_ratio != shares[self.penalty]:
            _warn(f"penalty={self.penalty!r} will ignore l1_ratio={self.l1_ratio}")
        share = l1_share(shares[self.penalty])
        return alpha * share / C, alpha * (1 - share) / C


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=5)  # At the call of `fit`.
