"""`python -m tests.benchmarks [GROUP ...]` prints ratios, each measured within this one run."""

import os
import sys

# Before NumPy loads, so that "one core" holds for every library.
os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def main(names):
    from tests.benchmarks import (
        checks,
        couplings,
        diffusion,
        existing,
        kernels,
        media,
        options,
        parallel,
        reactors,
        releases,
        resources,
        speed,
        studies,
        tallies,
        with_quantlib,
    )

    groups = {"speed": speed, "kernels": kernels, "resources": resources, "parallel": parallel}
    groups |= {"checks": checks, "media": media, "existing": existing, "heston": with_quantlib}
    groups |= {"studies": studies, "tallies": tallies, "diffusion": diffusion, "options": options}
    groups |= {"reactors": reactors, "releases": releases, "couplings": couplings}
    if unknown := set(names) - set(groups):
        sys.exit(f"Unknown group {unknown.pop()!r}. Choose from: {', '.join(groups)}.")
    print("| measure | ratio | goal | from |\n|---|--:|--:|---|")
    missed = 0
    for name in names or groups:
        for ratio in groups[name].ratios():
            print(ratio, flush=True)
            missed += not ratio.met
    sys.exit(1 if missed else 0)


if __name__ == "__main__":
    main(sys.argv[1:])
