import sys

from tests.simulation.core_seeds import command_line, run_command
from tests.simulation.sentinel.chaos import simulate

parser = command_line("Runs sentinels through seeded faults.")
parser.set_defaults(seeds=2000)
sys.exit(run_command(simulate, parser.parse_args()))
