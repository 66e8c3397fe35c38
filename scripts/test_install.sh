#!/bin/sh
# Install the last commit into empty environments outside the checkout, and run the main job in each:
# from a wheel, from a git URL, and with every dependency at its lower bound, where the whole test suite runs too.
# Usage: scripts/test_install.sh PYTHON [wheel] [git] [lowest]
set -eu
python=$1
shift
checkout=$(git -C "$(dirname "$0")" rev-parse --show-toplevel)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
git clone --quiet "$checkout" "$work/source"

for way in "$@"; do
    echo "== $way"
    "$python" -m venv "$work/$way"
    (
        cd "$work/$way"
        export PATH="$PWD/bin:$PATH" PIP_QUIET=1 PIP_DISABLE_PIP_VERSION_CHECK=1
        case $way in
        wheel)
            pip wheel --no-deps ../source
            pip install ./qhtcli-*.whl
            ;;
        git)
            pip install "git+file://$work/source"
            ;;
        lowest)
            sed -n 's/.*"\([a-z][a-z0-9]*\)\(\[[a-z]*\]\)\{0,1\}>=\([0-9.]*\)".*/\1==\3/p' ../source/pyproject.toml |
                grep -v setuptools | tee lowest.txt
            pip install --constraint lowest.txt '../source[dev]'
            ;;
        esac
        qhtcli simulate cat:alpha=1.5 --seed 1 --strict -o samples.h5
        qhtcli reconstruct samples.h5 --strict -o result.h5
        qhtcli optimize result.h5 --strict -o best.h5
        qhtcli report best.h5 --strict -o page.html
        test -s page.html
        # Old libraries warn of their own use of newer ones, which is not ours to mend.
        [ "$way" != lowest ] || (cd ../source && pytest -q --numprocesses 2 -W ignore::DeprecationWarning)
    )
done
echo "Passed: $*"
