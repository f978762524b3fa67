"""The Cooper-irreducible skeleton diagrams of the vertex between an up and a down electron.

By Wick's theorem, order n of the partition function is (−U)ⁿ/n! ∫ det G↑ det G↓, so a closed diagram is a pair of
permutations of the n vertices, and its sign is the product of theirs. Cutting one line of each spin opens it into a
diagram of the vertex. Singlets and triplets share these diagrams; the parity of the pair tells them apart.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations, permutations, product

Line = tuple[int, int]
"""(i, j) stands for G(x_i − x_j)."""


@dataclass(frozen=True)
class Diagram:
    """A term of Γ F: Uⁿ · factor · Π G · F(x_c − x_d), which adds to the result at x_a − x_b."""

    factor: float
    up: tuple[Line, ...]
    down: tuple[Line, ...]
    outgoing: Line
    """(a, b)."""
    incoming: Line
    """(c, d)."""


@cache
def diagrams(order: int) -> tuple[Diagram, ...]:
    """Every topology in each of its n! labellings, which the factor divides out."""
    found = []
    for (up_sign, (a, c), up), (down_sign, (b, d), down) in product(_opened(order), repeat=2):
        if _is_irreducible(order, up + down, (a, b), (c, d)):
            factor = -((-1) ** order) * up_sign * down_sign / math.factorial(order)
            found.append(Diagram(factor, up, down, (a, b), (c, d)))
    return tuple(found)


def _opened(order: int) -> Iterator[tuple[int, Line, tuple[Line, ...]]]:
    """The terms of det G with one line cut: the sign, that line, and the others."""
    for permutation in permutations(range(order)):
        sign = (-1) ** sum(first > second for first, second in combinations(permutation, 2))
        lines = tuple(enumerate(permutation))
        for cut in lines:
            yield sign, cut, tuple(line for line in lines if line != cut)


def _is_irreducible(order: int, lines: tuple[Line, ...], outgoing: Line, incoming: Line) -> bool:
    for size in range(1, order):
        for part in map(set, combinations(range(order), size)):
            crossing = sum((i in part) != (j in part) for i, j in lines)
            # A part that hangs on two lines or legs is a self-energy, which G already holds, or is disconnected.
            if crossing + sum(vertex in part for vertex in (*outgoing, *incoming)) <= 2:
                return False
            # The gap equation itself sums the ladders.
            if crossing == 2 and part.issuperset(outgoing) and part.isdisjoint(incoming):
                return False
    return True
