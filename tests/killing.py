"""Kill a command at each step of its writing, and see that nothing is lost. Run as: killing.py COMMAND FOLDER STRIDE.

Every command runs in a fork of this process, which itself solves nothing and so has no threads.
"""

import itertools
import json
import os
import shutil
import signal
import sys
import traceback
from pathlib import Path

import seqeq
import seqeq.experiments.compare
import seqeq.experiments.sweeps.sweep

_CHANGES = {"os.mkdir", "os.rename", "os.remove", "os.rmdir"}
NOTES = "notes.txt", "case/notes.txt", "seq/notes.txt", "vb/notes.txt", "points/notes.txt"


def town(cost, **settings):
    """It needs 10 MW in each of two hours, so its total is twenty times `cost`."""
    plants = [{"name": "coal", "capacity": 50, "cost": cost}]
    demand = {"period": [1, 2], "town": [10, 10]}
    return seqeq.make_case(name="town", power_shedding_cost=99, generators=plants, power_demand=demand, **settings)


def run(cost, out):
    seqeq.run(town(cost, horizon=1), engine="central", out=out)


def compare(cost, out):
    seqeq.compare(town(cost), ["seq", "vb"] if cost == 1 else ["seq", "stoch"], engine="central", out=out)


def sweep(cost, out):
    seqeq.sweep(town(cost), {"power_shedding_cost": [98, 99]}, engine="central", workers=1, out=out)


def stored(out):
    """What opens there: each finished total, with the seconds that it took, which tell one solve from another."""
    if COMMAND is sweep:
        points = seqeq.load_sweep(out).table.query("status == 'optimal'")
        return {(row.total, row.seconds) for row in points.itertuples()}
    results = [seqeq.load_result(out)] if COMMAND is run else seqeq.load_comparison(out).results.values()
    for result in results:  # the summary, the tables and the case are those of one run
        total = result.expected_cost.total
        assert total == 20 * result.case.generators["cost"][0] == 20 * result.prices["price"][0]
    return {(result.expected_cost.total, result.seconds) for result in results}


def in_a_fork(work, *arguments):
    """Returns whether it was killed."""
    if not (child := os.fork()):
        try:
            work(*arguments)
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL)
    return status != 0


def killed_at(step, out):
    steps = itertools.count(1)

    def hook(event, arguments):
        writes = event in _CHANGES or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR))
        if writes and "__pycache__" not in str(arguments[0]) and next(steps) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hook)
    COMMAND(2, out)


def resume(out, replacing):
    before = set()
    if out.exists():  # a copy is read, since a reader ends what the kill left undone
        shutil.copytree(out, seen := out.with_name("seen"))
        try:
            before = stored(seen)
        except seqeq.InputError:
            assert not replacing  # the earlier output opens until the new one does
        shutil.rmtree(seen)
    assert len({total for total, _ in before}) <= 1
    COMMAND(2, out)
    after = stored(out)
    assert {total for total, _ in after} == {40}
    if COMMAND is not run:
        assert {done for done in before if done[0] == 40} <= after  # none is solved again
    assert all((out / name).read_text() == "mine" for name in NOTES if replacing and (EARLIER / name).exists())
    hidden = {file.name for file in out.rglob(".seqeq/**/*") if file.is_file() and file.suffix != ".lock"}
    assert hidden == {"written.jsonl"}  # no draft or plan is left


if __name__ == "__main__":
    COMMAND, folder, stride = globals()[sys.argv[1]], Path(sys.argv[2]), int(sys.argv[3])
    EARLIER, out, kills = folder / "earlier", folder / "out", {}
    in_a_fork(COMMAND, 1, EARLIER)
    for note in (EARLIER / name for name in NOTES if (EARLIER / name).parent.exists()):
        note.write_text("mine")
    for replacing in (False, True):
        for step in itertools.count(1, stride):
            shutil.rmtree(out, ignore_errors=True)
            if replacing:
                shutil.copytree(EARLIER, out)
            if not in_a_fork(killed_at, step, out):
                break
            print(f"killed at step {step}", file=sys.stderr)
            in_a_fork(resume, out, replacing)
            kills["replacing" if replacing else "fresh"] = step
    print(json.dumps(kills))
