"""Race the peers on the big case: each in a process of its own, with a time limit.

python bench/race.py [--limit SECONDS] [--plot FILE] [--peers NAME ...]

The first run installs the peers in .venv-peers.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path
from time import perf_counter, sleep

import matplotlib.pyplot as plt
import numpy as np
import psutil
from cases import complete, rmse, with_gaps
from runners import OURS, PACKAGES, PEERS

HERE = Path(__file__).parent


def peer_python():
    folder = HERE.parent / ".venv-peers"
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not folder.exists():
        venv.create(folder, with_pip=True)
        for package in PACKAGES:  # one at a time, so that a peer that does not install fails alone
            subprocess.run([python, "-m", "pip", "install", "-q", package], check=False)
    return python


def run(python, name, folder, limit, **environment):
    """Seconds of the fit and of the whole process, and peak megabytes; or why there are none."""
    began, peak = perf_counter(), 0
    with open(folder / "log", "w+") as log:
        command = [python, HERE / "runners.py", name, folder]
        process = psutil.Popen(command, stdout=log, stderr=log, env=os.environ | environment)
        while process.poll() is None:
            if perf_counter() - began > limit:
                process.kill()
                process.wait()
                return f"over {limit} s"
            peak = max(peak, process.memory_info().rss)
            sleep(0.02)
        if process.returncode:
            log.seek(0)
            return f"fails: {[f'exit {process.returncode}', *log.read().splitlines()][-1][:70]}"
    return json.loads((folder / "seconds").read_text()), perf_counter() - began, peak / 1e6


def race(share, limit, peers, chosen):
    truth, table, finishers = complete(), with_gaps(complete(), share), []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "table.npy", table)
        cache = {"NUMBA_CACHE_DIR": str(folder / "kernels")}  # empty, so the first runs compile
        entries = [
            *((f"{name} ever", name, sys.executable) for name in OURS if "first" in name),
            *((name, name, sys.executable) for name in OURS),
            *((name, name, peers) for name in PEERS if name.split()[0] in chosen),
        ]
        for label, name, python in entries:
            outcome = run(python, name, folder, limit, **cache)
            if isinstance(outcome, str):
                print(f"| {label} | {share:.0%} | {outcome} | | | |", flush=True)
                continue
            error = rmse(np.load(folder / "filled.npy"), truth, table)
            seconds, whole, peak = outcome
            print(
                f"| {label} | {share:.0%} | {seconds:.1f} | {whole:.1f} | {peak:.0f} | {error:.4f} |",
                flush=True,
            )
            finishers.append((label, seconds, error))
    return finishers


def draw(results, path):
    figure, axes = plt.subplots(1, len(results), figsize=(12, 3.6), layout="constrained", sharex=True)
    for ax, (share, finishers) in zip(axes, results.items(), strict=True):
        labels, seconds, errors = zip(*sorted(finishers, key=lambda entry: -entry[1]), strict=True)
        bars = ax.barh(labels, seconds, color=["C0" if "mdi_xp" in label else "0.6" for label in labels])
        ax.bar_label(bars, [f"RMSE {error:.4f}" for error in errors], padding=3)
        ax.set(title=f"{share:.0%} missing", xlabel="Seconds for the fit")
        ax.margins(x=0.35)
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=int, default=90)
    parser.add_argument("--plot", default="race.png")
    parser.add_argument("--peers", nargs="+", default=[name.split()[0] for name in PEERS])
    arguments, peers = parser.parse_args(), peer_python()
    print("| Runner | Missing | Fit, s | Process, s | Peak, MB | RMSE |\n|---|---|---|---|---|---|")
    draw(
        {share: race(share, arguments.limit, peers, arguments.peers) for share in (0.3, 0.9)}, arguments.plot
    )
