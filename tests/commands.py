"""Run the command line in this process."""

import shlex

from click.testing import CliRunner

from mdi_xp._cli.commands import cli


def run(line, code=0):
    outcome = CliRunner(env={"COLUMNS": "1000"}).invoke(cli, shlex.split(line), catch_exceptions=False)
    assert outcome.exit_code == code, outcome.output
    return outcome
