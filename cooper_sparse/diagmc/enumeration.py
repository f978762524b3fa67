"""The vertex between an up and a down electron is the sum of the Cooper-irreducible skeleton diagrams.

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
    """A diagram is the term Uⁿ · factor · Π G · F(x_c − x_d) of Γ F at x_a − x_b."""

    factor: float
    up: tuple[Line, ...]
    down: tuple[Line, ...]
    outgoing: Line
    """The pair leaves from the vertices (a, b)."""
    incoming: Line
    """The pair enters at the vertices (c, d)."""


@cache
def diagrams(order: int) -> tuple[Diagram, ...]:
    """List every topology of one order in each of its n! labellings, which the factor divides out."""
    found = []
    for (up_sign, (a, c), up), (down_sign, (b, d), down) in product(_cut_one_line(order), repeat=2):
        if _is_irreducible(order, up + down, (a, b), (c, d)):
            factor = -((-1) ** order) * up_sign * down_sign / math.factorial(order)
            found.append(Diagram(factor, up, down, (a, b), (c, d)))
    return tuple(found)


def _cut_one_line(order: int) -> Iterator[tuple[int, Line, tuple[Line, ...]]]:
    """Yield each term of det G with one line cut, as its sign, that line, and the others."""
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
