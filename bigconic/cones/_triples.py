"""The cones of three coordinates: exponential, power, and their duals."""

from dataclasses import dataclass

from bigconic import _checks
from bigconic._kernels.cone_kinds import ConeBlock, ConeKind
from bigconic.cones._cone import Basic, Cone


class _Triples(Basic):
    """Consecutive triples, each in the same cone."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.size is not None and self.size % 3:
            raise ValueError(
                f"the cone {self._name} holds triples, so its size must be a multiple of 3, "
                f"not {self.size}"
            )

    def _factors(self) -> tuple[ConeBlock, int]:
        return ConeBlock(self._kind, 0, 3), 1 if self.size is None else self.size // 3


class Exponential(_Triples):
    """The closure of the (x, y, z) with y·exp(x/y) ≤ z and y > 0.

    Parameters
    ----------
    size : int, optional
        3k for k cones, on consecutive triples. Left out in a `Product`, it is 3.
    """

    _kind = ConeKind.EXPONENTIAL

    @property
    def dual(self) -> Cone:
        return DualExponential(self.size)


class DualExponential(_Triples):
    """The closure of the (u, v, w) with −u·exp(v/u − 1) ≤ w and u < 0.

    Parameters
    ----------
    size : int, optional
        3k for k cones, on consecutive triples. Left out in a `Product`, it is 3.
    """

    _kind = ConeKind.DUAL_EXPONENTIAL

    @property
    def dual(self) -> Cone:
        return Exponential(self.size)


@dataclass(frozen=True)
class _WithExponent(_Triples):
    alpha: float | None = None

    def __post_init__(self) -> None:
        if self.alpha is None:
            name = self._name
            raise TypeError(f"{name} needs its exponent, as in {name}(3, 0.5) or {name}(alpha=0.5)")
        alpha = _checks.number(self.alpha, f"{self._name}'s alpha")
        if not 0 < alpha < 1:
            raise ValueError(f"{self._name}'s alpha must be strictly between 0 and 1, not {alpha}")
        self._set(alpha=alpha)
        super().__post_init__()

    def _factors(self) -> tuple[ConeBlock, int]:
        assert self.alpha is not None
        block, count = super()._factors()
        return block._replace(parameter=self.alpha), count


class Power(_WithExponent):
    """The cone of (x, y, z) with x^α·y^(1 − α) ≥ |z| and x, y ≥ 0.

    Parameters
    ----------
    size : int, optional
        3k for k cones, on consecutive triples. Left out in a `Product`, it is 3.
    alpha : float
        The exponent α, strictly between 0 and 1.
    """

    _kind = ConeKind.POWER

    @property
    def dual(self) -> Cone:
        return DualPower(self.size, self.alpha)


class DualPower(_WithExponent):
    """The cone of (u, v, w) with (u/α)^α·(v/(1 − α))^(1 − α) ≥ |w| and u, v ≥ 0.

    Parameters
    ----------
    size : int, optional
        3k for k cones, on consecutive triples. Left out in a `Product`, it is 3.
    alpha : float
        The exponent α, strictly between 0 and 1.
    """

    _kind = ConeKind.DUAL_POWER

    @property
    def dual(self) -> Cone:
        return Power(self.size, self.alpha)
