#!/bin/sh
# How the first spectrum and the first fit were made. Once released, never remake them.
set -eu
cd "$(dirname "$0")"
steady=../../../sample_data/steady
qhtcli spectrum $steady/signal_0deg.trc $steady/signal_45deg.trc $steady/signal_90deg.trc --vacuum $steady/vacuum.trc \
    --dark $steady/dark.trc --resolution 1MHz --range 2MHz:35MHz --band 4MHz:8MHz --label pump=121mW -o spectrum.h5
qhtcli fit opo spectrum.h5 -o fit.h5
