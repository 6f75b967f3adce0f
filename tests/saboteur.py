"""Run mpisub with one rank failing as it enters one stage: RANK STAGE HOW, then the command."""

import os
import signal
import sys
import time
from pathlib import Path

from mpisub.cli.main import main
from mpisub.cluster.communicator import Communicator

rank, stage, how, *words = sys.argv[1:]
honest_stage = Communicator.stage


def sabotaged_stage(comm, name):
    Path(f"pid-{comm.rank}").write_text(str(os.getpid()))
    if how == "stall":  # on all ranks, and only in a job's first run
        time.sleep(200 * (name.startswith(stage) and "SLURM_RESTART_COUNT" not in os.environ))
    elif name.startswith(stage) and comm.rank == int(rank):
        Path("when").write_text(str(time.time()))
        if how == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        raise RuntimeError("sabotage")
    if name.startswith(stage) and how == "raise while the others work":
        time.sleep(100)
    return honest_stage(comm, name)


Communicator.stage = sabotaged_stage
sys.exit(main(words))
