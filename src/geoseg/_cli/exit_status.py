"""The exit statuses of the ``geoseg`` command."""

SUCCESS = 0
FAILURE = 1
# This is the status that argparse and most Unix tools give for a usage error.
BAD_ARGUMENTS = 2
# A shell reports 128 plus the signal's number, which is 2 for Ctrl-C's SIGINT.
INTERRUPTED = 130
