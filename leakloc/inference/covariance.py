"""The covariance of all readings, kept as one block per state plus a part of low rank."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from leakloc.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Whitened:
    """Effects on the readings, one per row, such that x' C^-1 y = plain . plain - explained . explained."""

    plain: Floats
    explained: Floats

    def __getitem__(self, rows: Ints) -> "Whitened":
        return Whitened(self.plain[rows], self.explained[rows])

    def against(self, other: "Whitened") -> Floats:
        return self.plain @ other.plain.T - self.explained @ other.explained.T

    def paired(self, other: "Whitened") -> Floats:
        return np.einsum("ij,ij->i", self.plain, other.plain) - np.einsum("ij,ij->i", self.explained, other.explained)


def whitener(blocks: Floats, seen: Bools) -> Floats:
    """Per state, the inverse of the block's Cholesky factor, with zeros for readings that were not seen."""
    both = seen[:, :, None] & seen[:, None, :]
    factors = np.linalg.cholesky(np.where(both, blocks, np.eye(seen.shape[1])))
    return np.linalg.inv(factors) * both


class Covariance:
    """C = blocks + basis @ core @ basis', over the readings that were seen. The basis is states x channels x rank."""

    def __init__(self, blocks: Floats, basis: Floats, core: Floats, seen: Bools) -> None:
        self.seen, self.blocks, self._basis, self._core = seen, blocks, basis, core
        self._whitener = whitener(blocks, seen)
        rank = len(core)
        white_basis = (self._whitener @ basis).reshape(-1, rank)
        self._overlap = white_basis.T @ white_basis
        root = cholesky(core + np.diag(1e-9 * np.diag(core) + 1e-14), lower=True, check_finite=False)
        inner = cholesky(np.eye(rank) + root.T @ self._overlap @ root, lower=True, check_finite=False)
        self._reduction = solve_triangular(inner, root.T, lower=True, check_finite=False).T
        # C^-1 = W' (I - V V') W
        self._explainer = (white_basis @ self._reduction).reshape(*seen.shape, rank)
        pivots = np.einsum("sii->si", self._whitener)[seen]
        self.log_determinant = float(2 * (np.log(np.diag(inner)).sum() - np.log(np.abs(pivots)).sum()))

    def whiten(self, effects: Floats, states: slice = slice(None)) -> Whitened:
        """`effects` is states x channels x count; states outside `states` are not affected and not given."""
        plain = (self._whitener[states] @ effects).reshape(-1, effects.shape[2]).T
        return Whitened(plain, plain @ self._explainer[states].reshape(plain.shape[1], -1))

    def state_overlaps(self, effects: Floats, states: slice) -> Floats:
        """States x states x count: each effect's part in one state against its part in another, through C^-1."""
        plain = self._whitener[states] @ effects
        explained = (plain.transpose(0, 2, 1) @ self._explainer[states]).transpose(1, 0, 2)
        overlaps = -(explained @ explained.transpose(0, 2, 1)).transpose(1, 2, 0)
        overlaps[np.diag_indices(len(plain))] += (plain**2).sum(axis=1)
        return overlaps

    def solve(self, effects: Floats) -> Floats:
        """C^-1 times states x channels, or times states x channels x count."""
        white = self._whitener @ effects.reshape(*self.seen.shape, -1)
        explainer = self._explainer.reshape(self.seen.size, -1)
        white -= self._explainer @ (explainer.T @ white.reshape(self.seen.size, -1))
        return (self._whitener.transpose(0, 2, 1) @ white).reshape(effects.shape)

    def fresh_part(self, residual: Floats) -> Floats:
        """What is left of the residual once the likeliest lasting errors are taken out."""
        return (self.blocks @ self.solve(residual)[:, :, None])[:, :, 0] * self.seen

    def misfit(self, residual: Floats) -> float:
        return float((residual * self.solve(residual)).sum())

    def log_likelihood(self, residual: Floats) -> float:
        return -(self.misfit(residual) + self.log_determinant + self.seen.sum() * np.log(2 * np.pi)) / 2

    @cached_property
    def _unwhitened_explainer(self) -> Floats:
        return self._whitener.transpose(0, 2, 1) @ self._explainer

    @cached_property
    def state_precisions(self) -> Floats:
        """The diagonal blocks of C^-1."""
        explainer = self._unwhitened_explainer
        return self._whitener.transpose(0, 2, 1) @ self._whitener - explainer @ explainer.transpose(0, 2, 1)

    def channel_precision(self, channel: int) -> Floats:
        """The block of C^-1 for one channel: states x states."""
        explainer = self._unwhitened_explainer[:, channel]
        return np.diag((self._whitener[:, :, channel] ** 2).sum(axis=1)) - explainer @ explainer.T

    def basis_precision(self) -> Floats:
        """basis' C^-1 basis"""
        explained = self._overlap @ self._reduction
        return self._overlap - explained @ explained.T

    def of_sums(self, weights: Floats) -> Floats:
        """The covariance, states x states, of one weighted sum of channels per state."""
        shared = (weights[:, None, :] @ self._basis)[:, 0]
        return np.diag(np.einsum("si,sij,sj->s", weights, self.blocks, weights)) + shared @ self._core @ shared.T
