import sys
from functools import partial

from tests.simulation.cluster.chaos import simulate
from tests.simulation.core_seeds import command_line, run_command

parser = command_line("Runs the cluster protocol through seeded faults.")
parser.add_argument("--durability", choices=("async", "sync"), default="async")
parser.add_argument("--check-writes", action="store_true", help="report lost writes with async too")
arguments = parser.parse_args()
sync = arguments.durability == "sync"
sys.exit(run_command(partial(simulate, sync=sync, check_writes=sync or arguments.check_writes), arguments))
