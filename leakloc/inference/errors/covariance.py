"""The covariance of all readings: errors that fade within hours, one block per state, and systematic ones of low rank.

Fading errors are an autoregression. `memory` takes from each state what earlier states predict of it, and the blocks
are the covariances of what is left, the innovations.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import iadd

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky
from scipy.linalg.blas import dtrmm, dtrsm
from scipy.linalg.lapack import dtrtri

from leakloc.arrays import Bools, Floats, Ints
from leakloc.threads import runs, side_by_side

_PIECE_CELLS, _MIN_PIECE = 250_000, 192
_RUN_PRODUCTS = 5e7  # less work is not worth sharing among threads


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
    """Return, per state, the inverse of the block's Cholesky factor, with zeros for readings not seen."""
    both = seen[:, :, None] & seen[:, None, :]
    factors = np.linalg.cholesky(np.where(both, blocks, np.eye(seen.shape[1])))
    return np.array([dtrtri(factor.T, overwrite_c=True)[0].T for factor in factors]) * both


def pieces(count: int, readings: int) -> list[slice]:
    """Return runs of effects that are few enough to stay in the processor's cache, and enough to be worth a call."""
    return runs(count, -(-count // max(_PIECE_CELLS // readings, _MIN_PIECE)))


def across_states(matrix: Floats, values: Floats) -> Floats:
    """Return `matrix` times the first axis of `values`."""
    return (matrix @ values.reshape(len(values), -1)).reshape(len(matrix), *values.shape[1:])


class Covariance:
    """C = M^-1 blocks M^-T + basis core basis', over the readings that were seen.

    The basis is states x channels x rank. M is `memory`: states x states, lower triangular with ones on its diagonal.
    """

    def __init__(
        self,
        blocks: Floats,
        basis: Floats,
        core: Floats,
        seen: Bools,
        memory: Floats | None = None,
        innovation_basis: Floats | None = None,
    ) -> None:
        self.seen, self.blocks, self._basis, self._core = seen, blocks, basis, core
        self.memory = np.eye(len(seen)) if memory is None else memory
        self._has_memory, rank = np.count_nonzero(self.memory) > len(seen), len(core)
        self._innovation_basis: Floats = self._innovations(basis) if innovation_basis is None else innovation_basis
        self.whitener: Floats = np.empty(blocks.shape)
        self._explainer: Floats = np.empty(basis.shape)
        self._runs = runs(len(seen), 2 ** int(np.clip(np.log2(basis.size * rank / _RUN_PRODUCTS + 1), 0, 2)))

        def whiten_basis(states: slice) -> Floats:
            self.whitener[states] = whitener(blocks[states], seen[states])
            white = np.matmul(self.whitener[states], self._innovation_basis[states], out=self._explainer[states])
            white = white[seen[states]] if seen.mean() < 0.7 else white.reshape(-1, rank)
            return white.T @ white

        self._overlap: Floats = reduce(iadd, side_by_side(whiten_basis, self._runs))
        # With an upper triangle as the core's root the reduction is one too, which halves the work of each product.
        backwards = (core + np.diag(1e-9 * np.diag(core) + 1e-14))[::-1, ::-1]
        root = np.asfortranarray(cholesky(backwards, lower=True, check_finite=False)[::-1, ::-1])
        inner = dtrmm(1.0, root, dtrmm(1.0, root, self._overlap.T, side=1), trans_a=True, overwrite_b=True)
        inner[np.diag_indices(rank)] += 1
        inner = cholesky(inner, overwrite_a=True, check_finite=False)
        self._reduction = dtrsm(1.0, inner, root, side=1, overwrite_b=True)
        self._inner_pivots = np.diag(inner).copy()

        def explain(states: slice) -> None:  # C^-1 = M' W' (I - V V') W M
            white = self._explainer[states].reshape(-1, rank)
            for part in reversed(runs(rank, 4)):  # SciPy's product with a triangle would hold the interpreter's lock
                white[:, part] = white[:, : part.stop] @ self._reduction[: part.stop, part]

        side_by_side(explain, self._runs)

    @property
    def log_determinant(self) -> float:
        pivots = np.einsum("sii->si", self.whitener)[self.seen]
        return float(2 * (np.log(self._inner_pivots).sum() - np.log(np.abs(pivots)).sum()))

    def truncated(self, rank: int) -> "Covariance":
        """Return the covariance with only the first columns of its basis, whose errors are independent of the rest."""
        part = copy(self)
        for name, value in vars(Covariance).items():
            if isinstance(value, cached_property):
                vars(part).pop(name, None)
        part._basis, part._innovation_basis, part._explainer = (
            one[:, :, :rank] for one in (self._basis, self._innovation_basis, self._explainer)
        )
        part._core, part._overlap, part._reduction = (
            one[:rank, :rank] for one in (self._core, self._overlap, self._reduction)
        )
        part._inner_pivots = self._inner_pivots[:rank]
        return part

    def resized(self, blocks: Floats, core: Floats) -> "Covariance":
        """Return the covariance of the same errors at other sizes."""
        return Covariance(blocks, self._basis, core, self.seen, self.memory, self._innovation_basis)

    def _innovations(self, effects: Floats, states: slice = slice(None)) -> Floats:
        if not self.seen[states].all():
            effects = effects * self.seen[states, :, None]
        return across_states(self.memory[states, states], effects) if self._has_memory else effects

    def whiten(self, effects: Floats, first: int = 0) -> Whitened:
        """Return `effects` (states x channels x count) whitened. States before `first` are not affected or given."""
        return self.whiten_pieces(lambda some: effects[:, :, some], effects.shape[2], first)

    def whiten_pieces(self, piece: Callable[[slice], Floats], count: int, first: int = 0) -> Whitened:
        """Return what `whiten` does, for effects that are asked for a few at a time."""
        seen, states = self.seen[first:], slice(first, None)
        explainer, whitener = self._explainer[states].reshape(seen.size, -1), self.whitener[states].transpose(0, 2, 1)
        white = Whitened(np.empty((count, seen.size)), np.empty((count, explainer.shape[1])))

        def fill(some: slice) -> None:
            plain = white.plain[some].reshape(-1, *seen.shape).transpose(1, 0, 2)
            np.matmul(self._innovations(piece(some), states).transpose(0, 2, 1), whitener, out=plain)
            np.matmul(white.plain[some], explainer, out=white.explained[some])

        side_by_side(fill, pieces(count, seen.size))
        return white

    def whiten_innovations(self, innovations: Floats) -> Whitened:
        plain = (self.whitener @ innovations).reshape(self.seen.size, -1).T
        return Whitened(plain, plain @ self._explainer.reshape(self.seen.size, -1))

    def overlaps(self, effects: Floats) -> Floats:
        """Return effects' C^-1 effects. It is quicker where many of them leave the earlier states alone."""
        firsts = effects.any(axis=1).argmax(axis=0)
        first = int(np.quantile(firsts, 0.5, method="lower"))
        late, early = np.flatnonzero(firsts >= first), np.flatnonzero(firsts < first)
        later, whole = self.whiten(effects[first:].take(late, axis=2), first), self.whiten(effects.take(early, axis=2))
        across = replace(whole, plain=whole.plain[:, first * self.seen.shape[1] :]).against(later)
        place = np.argsort(np.concatenate([early, late]))
        return np.block([[whole.against(whole), across], [across.T, later.against(later)]])[place][:, place]

    def sparse_information(self, effects: sparse.csc_array) -> Floats:
        """Return the diagonal of `overlaps`, for effects (readings x count) that each touch only a few states."""
        channels, seen = self.seen.shape[1], sparse.diags_array(self.seen.ravel() * 1.0)
        innovations = (sparse.kron(self.memory, sparse.eye_array(channels), format="csr") @ seen @ effects).tocsr()
        squares, explained = np.zeros(effects.shape[1]), np.zeros((effects.shape[1], len(self._core)))
        for state, (whitener, explainer) in enumerate(zip(self.whitener, self._explainer, strict=True)):
            own = innovations[state * channels : (state + 1) * channels]
            white = whitener @ own[:, (touched := np.unique(own.indices))].toarray()
            squares[touched] += np.einsum("ij,ij->j", white, white)
            explained[touched] += white.T @ explainer
        return squares - np.einsum("ij,ij->i", explained, explained)

    def state_overlaps(self, effects: Floats, first: int) -> Floats:
        """Return each effect's part in one state against its part in another: count x states x states from `first`."""
        memory, effects = self.memory[first:, first:], effects * self.seen[first:, :, None]
        explained = (effects.transpose(0, 2, 1) @ self._unwhitened_explainer[first:]).transpose(1, 0, 2)
        overlaps = -(explained @ explained.transpose(0, 2, 1))
        for row, white in zip(memory, self.whitener[first:], strict=True):
            near = np.flatnonzero(row)
            parts = (white @ (row[near, None, None] * effects[near])).transpose(2, 0, 1)
            overlaps[:, near[:, None], near] += parts @ parts.transpose(0, 2, 1)
        return overlaps

    def innovation_weights(self, effects: Floats) -> Floats:
        """Return what `solve` does, but for the innovations."""
        white = self.whitener @ self._innovations(effects.reshape(*self.seen.shape, -1))
        explainer = self._explainer.reshape(self.seen.size, -1)
        white -= (explainer @ (explainer.T @ white.reshape(self.seen.size, -1))).reshape(white.shape)
        return (self.whitener.transpose(0, 2, 1) @ white).reshape(effects.shape)

    def solve(self, effects: Floats) -> Floats:
        """Return C^-1 times states x channels, or times states x channels x count."""
        weights = across_states(self.memory.T, self.innovation_weights(effects))
        return weights * self.seen.reshape(self.seen.shape + (1,) * (effects.ndim - 2))

    def fading_part(self, residual: Floats) -> Floats:
        """Return what is left of the residual once the likeliest systematic errors are taken out."""
        score = np.tensordot(self.solve(residual), self._basis, 2)
        return (residual - self._basis @ (self._core @ score)) * self.seen

    def systematic_draws(self, count: int) -> Floats:
        """Return fixed draws from the systematic errors' posterior, whose squares add up to its covariance."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(self._core), count)) / np.sqrt(count)
        return self._basis @ (self._reduction @ signs) * self.seen[:, :, None]

    def misfit(self, residual: Floats) -> float:
        return float((residual * self.solve(residual)).sum())

    def log_likelihood(self, residual: Floats) -> float:
        return -(self.misfit(residual) + self.log_determinant + self.seen.sum() * np.log(2 * np.pi)) / 2

    @cached_property
    def _unwhitened_explainer(self) -> Floats:
        return across_states(self.memory.T, self.whitener.transpose(0, 2, 1) @ self._explainer) * self.seen[:, :, None]

    @cached_property
    def innovation_precisions(self) -> Floats:
        """Return the diagonal blocks of the innovations' precision."""

        def within(states: slice) -> Floats:
            explainer, whitener = self._explainer[states], self.whitener[states]
            left = np.eye(self.seen.shape[1]) - explainer @ explainer.transpose(0, 2, 1)
            return whitener.transpose(0, 2, 1) @ left @ whitener

        return np.concatenate(side_by_side(within, self._runs))

    @cached_property
    def channel_precisions(self) -> Floats:
        """Return the block of C^-1 for each channel, as channels x states x states."""
        explainer, seen = self._unwhitened_explainer.transpose(1, 0, 2), self.seen.T
        own = (self.memory.T * (self.whitener**2).sum(axis=1).T[:, None, :]) @ self.memory
        return own * seen[:, :, None] * seen[:, None, :] - explainer @ explainer.transpose(0, 2, 1)

    def basis_precision(self, rank: int) -> Floats:
        """Return basis' C^-1 basis, for the first columns of the basis."""
        explained = dtrmm(1.0, self._reduction, self._overlap[:, :rank].T, side=1)
        return self._overlap[:rank, :rank] - explained @ explained.T

    def of_sums(self, weights: Floats) -> Floats:
        """Return the covariance, states x states, of one weighted sum of channels per state."""
        shared, spread = (weights[:, None, :] @ self._basis)[:, 0], np.linalg.inv(self.memory)
        fading = np.einsum("su,tu,ust->st", spread, spread, weights @ self.blocks @ weights.T, optimize=True)
        return fading + shared @ self._core @ shared.T
