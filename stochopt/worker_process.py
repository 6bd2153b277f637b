"""Running compiled code that cannot be stopped from within in a process of its own, which can."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from stochopt.errors import SolverError
from stochopt.progress import watched_call

Result = TypeVar("Result")

# It imports only what the task needs. What a solver prints goes to standard error, clear of the result.
_WORKER = """
import os, pickle, sys, threading, time

def end_with(parent):
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)

threading.Thread(target=end_with, args=(os.getppid(),), daemon=True).start()
results = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path[:] = pickle.load(sys.stdin.buffer)
try:
    outcome = pickle.load(sys.stdin.buffer)(), None
except Exception as error:
    outcome = None, f"{type(error).__name__}: {error}"
pickle.dump(outcome, results)
results.flush()
sys.stdout.flush()
os._exit(0)
"""


def in_worker_process(task: Callable[[], Result], description: str) -> Result:
    """The task's result. The process is killed at Ctrl-C or the time limit; starting it takes about a second."""
    import cloudpickle

    message = pickle.dumps(sys.path) + cloudpickle.dumps(task)
    # In a session of its own it does not get the terminal's Ctrl-C, and so prints no traceback.
    with subprocess.Popen(
        [sys.executable, "-P", "-c", _WORKER],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=os.name == "posix",
    ) as worker:
        reply, _ = watched_call(partial(worker.communicate, message), description, stop=worker.kill)
    if worker.returncode:
        raise SolverError(f"The process that ran {description} ended with status {worker.returncode}.")
    result: Result
    result, failure = pickle.loads(reply)
    if failure is not None:
        raise SolverError(failure)
    return result
