"""A fault on one rank reaches all of them."""

import json

from support import python

SCRIPT = """
import json
from cooper_sparse.errors import NormalStateError
from cooper_sparse.parallel import on_every_rank, on_first_rank, world

ranks = world()

def outcome(share, failing, fault):
    def work():
        if ranks.rank in failing:
            raise fault
        return ranks.rank
    try:
        return share(work, ranks)
    except type(fault) as error:
        return str(error)

found = ranks.gather({
    "none": outcome(on_every_rank, [], OSError()),
    "one": outcome(on_every_rank, [1], NormalStateError("bad row")),
    "all": outcome(on_every_rank, [0, 1], FileNotFoundError("no file")),
    "first": outcome(on_first_rank, [1], OSError()),
    "first fails": outcome(on_first_rank, [0], OSError("disk full")),
})
if ranks.rank == 0:
    print(json.dumps(found))
"""


def test_every_rank_raises_the_same_fault_or_gets_its_outcome():
    run = python("-c", SCRIPT, ranks=2, timeout=60)
    assert run.returncode == 0, run.stderr
    shared = {"one": "on rank 1, bad row", "all": "no file", "first": 0, "first fails": "disk full"}
    assert json.loads(run.stdout) == [shared | {"none": rank} for rank in (0, 1)]
