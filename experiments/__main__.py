"""`python -m experiments` is the same as `ofdma-sim`."""

from experiments.cli import main

main(prog_name="ofdma-sim")
