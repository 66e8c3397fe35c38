#!/bin/sh
# How the samples of format version 2, and their results, were made. Once released, never remake them.
set -eu
cd "$(dirname "$0")"
traces=../../../sample_data/traces

# A coherent state with α = 2 under one ramp of 3π, with the piezo's voltage and with a fringe.
python - <<'END'
import numpy as np

rng = np.random.default_rng(1)
volts = np.linspace(0, 60, 2000)
phi = 3 * np.pi * volts / 60
x = 2 * np.cos(phi) + rng.normal(0, 0.5, phi.size)
np.savetxt("scan.txt", np.c_[x, volts, np.cos(phi) + rng.normal(0, 0.1, phi.size)], "%.3f")
END
qhtcli import scan.txt --x-column 1 --piezo-column 2 --vacuum-variance 0.25 --label pump=10mW -o piezo.h5
qhtcli import scan.txt --x-column 1 --fringe-column 3 --vacuum-variance 0.25 -o fringe.h5
rm scan.txt
qhtcli track piezo.h5 --seed 1 -o tracked.h5
qhtcli reconstruct tracked.h5 --method gaussian --dim 4 --efficiency 0.98 --efficiency-error 0.01 -o gaussian.h5
qhtcli optimize tracked.h5 --dim 4 --observable parity -o adaptive.h5

qhtcli extract $traces/C1photon.trc --vacuum $traces/C1vacuum.trc --dark $traces/C1dark.trc --phases none \
    --efficiency 0.9 --efficiency-error 0.02 -o extracted.h5
qhtcli reconstruct extracted.h5 --method maxlik --dim 4 --bootstrap 20 --seed 1 -o maxlik.h5

qhtcli plan cat:alpha=1 --observable n -n 1000 --phases 6 -o plan.json
qhtcli report gaussian.h5 adaptive.h5 maxlik.h5 -o report.json
