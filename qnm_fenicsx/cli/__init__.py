"""The `qnm-fenicsx` command."""

from qnm_fenicsx.cli.main import main

__all__ = ["main"]
