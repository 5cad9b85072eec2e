"""Which terms earn their place."""

import math

import numpy as np

from farm.common.rows import Floats, Ints
from farm.metamodels.polynomial._least_squares import triangle
from farm.metamodels.polynomial._terms import Coding, Column, Term, matrix, with_parents
from farm.stats.sample import Sample

_CELLS = 2**23  # of the candidates' matrix
_POINTS = 20_000
_STEPS = 200


def select(coding: Coding, coded: Floats, sample: Sample, terms: list[Term]) -> list[Term]:
    """Forward selection, cut where an information criterion is least, then backward elimination.

    The price of a term grows with the number of candidates, as in Foster and George's risk
    inflation criterion. Terms that divide a chosen one stay in.
    """
    rows = np.random.default_rng(0).permutation(len(coded))[:_POINTS]
    stepwise = _Stepwise(coding, coded[rows], sample, rows, len(terms))
    candidates = terms
    if len(terms) * len(rows) > _CELLS:
        # Too many to hold at once: products are tried among the factors that matter most alone.
        alone = [term for term in terms if len(set(term)) < 2 and len(term) < 3]
        found = dict.fromkeys(j for term in stepwise.forward(alone)[0] for j in term)
        degree = max(map(len, terms))
        room = max(_CELLS // len(rows), 200)
        size = max(i for i in range(len(found) + 1) if math.comb(i + degree, degree) <= room)
        leading = set(list(found)[:size])
        candidates = [t for t in terms if len(set(t)) < 2 or leading.issuperset(t)]
    path, best = stepwise.forward(candidates)
    chosen = with_parents([(), *stepwise.backward(path[:best])])
    return [term for term in terms if term in chosen]


class _Stepwise:
    def __init__(
        self, coding: Coding, coded: Floats, sample: Sample, rows: Ints, candidates: int
    ) -> None:
        self.coding, self.coded = coding, coded
        self.root = np.sqrt(sample.count[rows])
        mean = sample.mean[rows]
        self.target = self.root * (mean - np.average(mean, weights=self.root**2))
        deviation, freedom = sample.deviation, sample.pure_freedom
        if sample.stream is not None and len(rows) > 1:
            # What a stream adds to every point alike hides no effect.
            streams = Sample(sample.stream, deviation, None)
            deviation, freedom = streams.deviation, max(freedom - len(streams.count) + 1, 0)
        # Replicates count for no more than the points do, or terms would chase the lack of fit.
        extra = min(freedom, max(len(rows), 10))
        self.pure = extra * float(deviation @ deviation) / max(freedom, 1)
        self.pure += 1e-20 * float(self.target @ self.target) + 1e-300
        self.size = len(rows) + extra
        self.price = max(math.log(self.size), 2 * math.log(candidates))

    def _score(self, squares: float, terms: int) -> float:
        if terms >= self.size - 1:
            return math.inf
        cost = self.price * terms * self.size / (self.size - terms - 1)
        return self.size * math.log(squares + self.pure) + cost

    def _matrix(self, columns: list[Column]) -> Floats:
        return np.asarray(matrix(self.coded, columns) * self.root[:, None])

    def forward(self, terms: list[Term]) -> tuple[list[Term], int]:
        """Terms in order of entry, and how many of them score best."""
        columns = self.coding.columns(terms)
        values, residual = self._matrix(columns), self.target
        length = np.einsum("ij,ij->j", values, values)
        floor, basis = 1e-10 * length + 1e-20, np.zeros((0, len(residual)))
        entering, path, scores = 0, list[Term](), list[float]()
        while True:
            new = values[:, entering]
            for _ in range(2):
                new = new - (basis @ new) @ basis
            new = new / np.linalg.norm(new)
            basis = np.vstack([basis, new])
            residual = residual - (new @ residual) * new
            along, toward = np.array([new, residual]) @ values
            length -= along**2
            path.append(self.coding.term(columns[entering]))
            scores.append(self._score(float(residual @ residual), len(path)))
            best = int(np.argmin(scores)) + 1
            if not (length > floor).any() or len(path) >= min(best + 15, _STEPS, self.size - 2):
                return path, best
            gain = np.where(length > floor, toward**2 / np.maximum(length, floor), -1.0)
            # Of aliased terms, the earliest enters.
            entering = int(np.argmax(gain >= gain.max() * (1 - 1e-9)))

    def backward(self, terms: list[Term]) -> list[Term]:
        columns = self.coding.columns(dict.fromkeys(terms))
        reduced = triangle(np.column_stack([self._matrix(columns), self.target]))
        kept = list(range(len(columns)))
        while len(kept) > 1:
            inverse = np.linalg.pinv(reduced[:, kept])
            estimate = inverse @ reduced[:, -1]
            squares = float(((reduced[:, -1] - reduced[:, kept] @ estimate) ** 2).sum())
            rise = (estimate**2 / np.maximum((inverse**2).sum(axis=1), 1e-300))[1:]
            if self._score(squares + rise.min(), len(kept) - 1) > self._score(squares, len(kept)):
                break
            del kept[int(rise.argmin()) + 1]
        return [self.coding.term(columns[i]) for i in kept]
