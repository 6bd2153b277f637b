"""The stochopt command."""

import os
import re
import sys
import warnings
from collections.abc import Sequence

from stochopt.cli.arguments import build_parser
from stochopt.cli.inputs import UsageError
from stochopt.errors import StochoptError, StochoptWarning

# The library's advice names arguments, which the command has as options.
_ARGUMENTS = re.compile(" (event_value|start|solver|sheet|encoding|decimal|calibration|time_range|window|resampling)=")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command on `argv`, by default the process's arguments, and return the exit status.

    Any failure is one line on standard error. The status is then 2 for bad options, 130 for Ctrl-C, and otherwise 1.
    """
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", StochoptWarning)
            arguments = build_parser().parse_args(argv)
            output = arguments.run(arguments)
        for message in dict.fromkeys(str(warning.message) for warning in caught):
            _say("warning", message)
        encoding = sys.stdout.encoding or "utf-8"
        print(output.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again at exit
    except UsageError as error:
        _say("error", str(error))
        return 2
    except (StochoptError, OSError, MemoryError) as error:
        _say("error", str(error) or "Out of memory.")
        return 1
    except KeyboardInterrupt:
        _say("error", "Interrupted.")
        return 130
    return 0


def _say(kind: str, message: str) -> None:
    """Print an error or a warning as one line on standard error, with the library's arguments spelt as options."""
    text = " ".join(message.splitlines())
    text = _ARGUMENTS.sub(lambda match: f" --{match[1].replace('_', '-')}=", text)
    print(f"stochopt: {kind}: {text}", file=sys.stderr)
