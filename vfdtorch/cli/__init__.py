"""The command line. It is the only place that knows Hydra, and loads it only for a command."""

import sys
import warnings

from vfdtorch import __version__
from vfdtorch.cli import console
from vfdtorch.cli.console import refuse
from vfdtorch.core.checks import InputError, choice

COMMANDS = ("evaluate", "train", "report", "export")
USAGE = """\
usage: vfdtorch COMMAND [key=value ...]

commands:
  evaluate   simulate error-rate curves, or run an experiment preset
  train      train the learned parts of a link, alone or together
  report     tables and figures from stored results, merged
  export     samples, gains, pilots and bits of a link's runs, as .npz or .mat
  doctor     versions and devices, with every kernel checked and timed

examples:
  vfdtorch evaluate
  vfdtorch evaluate scheme.selector.epsilon=0.5 'sweep.snr_db=[0,6,12]' output_dir=out
  vfdtorch evaluate sweep.snr_db=0:4:20 'sweep.over={channel.inter_relay:[0,1]}'
  vfdtorch evaluate experiment=schemes
  vfdtorch train scheme=neural output_dir=model
  vfdtorch report 'inputs=[out,other]' output_dir=figures
  vfdtorch export runs=100 snr_db=9 output=runs.mat

`vfdtorch COMMAND --help` lists the command's config groups, keys and defaults."""


def main() -> None:
    arguments = sys.argv[1:]
    if not arguments or arguments[0] in ("-h", "--help", "--version"):
        print(f"vfdtorch {__version__}" if arguments == ["--version"] else USAGE)
        return
    console.escape_what_cannot_be_shown()
    if any(flag in arguments for flag in console.COMPLETION_FLAGS):
        arguments = console.completion(arguments, COMMANDS)
        if not arguments:
            return
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    try:
        command = choice("command", arguments[0], (*COMMANDS, "doctor"))
        if command == "doctor":
            from vfdtorch.cli import doctor

            return doctor.run(arguments[1:])
        from vfdtorch.cli.launch import launch

        launch(command, arguments[1:])
    except InputError as error:
        refuse(error)
    except KeyboardInterrupt:
        sys.exit(130)
