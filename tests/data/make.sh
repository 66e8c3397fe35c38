#!/bin/sh
# How the files of format version 1 were made. They stand for what users have on disk: once released, never remake them.
set -eu
cd "$(dirname "$0")"
qhtcli simulate coherent:alpha=0.5+0.3j -n 3000 --efficiency 0.9 --seed 1 -o samples.h5
qhtcli reconstruct samples.h5 --dim 4 --observable variance:phase=30deg -o kernel.h5
qhtcli optimize kernel.h5 -o adaptive.h5
qhtcli reconstruct samples.h5 --dim 4 --method maxlik --bootstrap 20 -o maxlik.h5
qhtcli report kernel.h5 adaptive.h5 maxlik.h5 -o report.json
