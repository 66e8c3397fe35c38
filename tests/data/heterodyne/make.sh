#!/bin/sh
# How release 1.2.0 wrote these files. They stand for what users have on disk, so never run this again.
set -e
data=../../../sample_data/heterodyne
python -c "import numpy as np; np.save('on.npy', np.load('$data/shots_on.npy')[:1000])"
qhtcli import on.npy --heterodyne --vacuum $data/shots_off.npy --noise-photons 2 -o shots.h5
rm on.npy
python -c "
import numpy as np
for name in ('on', 'off'):
    np.save(name, np.loadtxt(f'$data/counts_{name}.csv', delimiter=',').reshape(50, 2, 50, 2).sum(axis=(1, 3)))"
qhtcli import on.npy --heterodyne --vacuum off.npy --edges -1600:1600 --noise-photons 2 -o histogram.h5
rm on.npy off.npy
qhtcli reconstruct histogram.h5 --method maxlik --bootstrap 5 -o maxlik.h5
