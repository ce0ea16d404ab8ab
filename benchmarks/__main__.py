"""Run each workload in a process of its own, with an empty compile cache, and print what it measured."""

from __future__ import annotations

import argparse
import json
import os
import pkgutil
import subprocess
import sys
import tempfile

from benchmarks import workloads

# Peers and linear algebra get one thread. Workloads ask epiloom for its threads by name.
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON", "NUMEXPR")} | {
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1",
    "MPLBACKEND": "Agg",
    "TQDM_DISABLE": "1",
}


def main() -> int:
    names = [module.name for module in pkgutil.iter_modules(workloads.__path__)]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"some of: {', '.join(names)}")
    chosen = parser.parse_args().names or names
    if unknown := set(chosen) - set(names):
        parser.error(f"no workload is named {', '.join(unknown)}")
    failures = 0
    for name in chosen:
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-c", f"from benchmarks.workloads.{name} import main; main()"]
            environment = os.environ | ONE_THREAD | {"EPILOOM_CACHE": cache}
            done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=False)
        failures += done.returncode != 0
        for line in done.stdout.splitlines():
            if line.startswith('{"name"'):
                figures = json.loads(line)
                print(figures.pop("name"))
                for key, value in figures.items():
                    print(f"  {key:24} {value:.6g}" if isinstance(value, float) else f"  {key:24} {value}", flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
