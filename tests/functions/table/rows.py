"""What the rows of the table are written with: random data, and pieces of CVXPY models."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np


class Draw:
    """Random data in the shape of a function's argument."""

    def __init__(self, seed, shape, is_complex):
        self.rng, self.shape, self.is_complex = np.random.default_rng(seed), shape, is_complex
        self.size = int(np.prod(shape))

    def real(self, shape=None):
        return self.rng.normal(size=self.shape if shape is None else shape)

    def point(self, shape=None):
        return self.real(shape) + 1j * self.real(shape) if self.is_complex else self.real(shape)

    def positive(self, shape=()):
        return self.rng.uniform(0.3, 2, shape)[()]

    def amount(self):
        """Zero now and then."""
        return float(self.weights(()))

    def weights(self, shape=None):
        shape = self.shape if shape is None else shape
        return self.positive(shape) * (self.rng.random(shape) > 0.2)

    def signs(self):
        return self.rng.choice([-1.0, 1.0], self.shape)

    def bounds(self):
        lower = self.real()
        upper = lower + self.weights()
        free = self.rng.random((2, *self.shape)) < 0.3
        return np.where(free[0], -np.inf, lower), np.where(free[1], np.inf, upper)

    def groups(self):
        """Options that give groups, in one of the ways there are, and each group's indices."""
        places = np.arange(self.size).reshape(self.shape)
        way = self.rng.integers(5)
        if way < 2:
            return {"axis": int(way)}, list(places.T if way == 0 else places)
        if way == 2:
            return {"size": 2}, list(places.reshape(-1, 2))
        labels = self.rng.choice([-3, 0, 2, 9], self.size)
        labels = np.sort(labels) if way == 3 else labels
        members = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        return {"groups": labels.reshape(self.shape)}, members


@dataclass(frozen=True)
class Row:
    name: str
    build: object
    shape: tuple
    takes_complex: bool


TABLE = []
SQUARE, VECTOR = (3, 3), (6,)


def row(*, shape=(3, 4), takes_complex=False):
    def add(build):
        TABLE.append(Row(build.__name__, build, shape, takes_complex))
        return build

    return add


def flat(u):
    return cp.reshape(u, (u.size,), order="C")


def real(u):
    return u if u.is_real() else cp.real(u)


def weighted(w, u):
    return cp.sum(cp.multiply(w, u))


def inner(c, u):
    return real(weighted(np.conj(c), u))


def between(lower, u, upper):
    lower, upper = lower.ravel(), upper.ravel()
    below = [flat(u)[i] >= lower[i] for i in np.flatnonzero(np.isfinite(lower))]
    return below + [flat(u)[i] <= upper[i] for i in np.flatnonzero(np.isfinite(upper))]


def in_groups(order, u, members):
    return cp.hstack([cp.norm(flat(u)[group], order) for group in members])


def hermitian(u, is_whole=True):
    """A Hermitian variable, and the constraint that it is u, or the Hermitian part of u."""
    H = cp.Variable(u.shape, hermitian=u.is_complex(), symmetric=u.is_real())
    return H, (u if is_whole else (u + u.H) / 2) == H


def semidefinite(d, rank):
    root = d.point((d.size, rank))
    return root @ root.conj().T, root.conj().T


def of_hermitian(model, is_whole=True):
    def tied(u):
        H, tie = hermitian(u, is_whole)
        return [tie, *model(H)]

    return tied


def parts(model, u):
    """A model's value and its constraints."""
    items = model(u)
    items = items if isinstance(items, list) else [items]
    constraints = [item for item in items if isinstance(item, cp.Constraint)]
    return sum(item for item in items if not isinstance(item, cp.Constraint)), constraints
