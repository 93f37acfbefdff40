# What run and full share. They work in the checkout's root, and clean up after them.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
root=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_QUIET=1 MPLBACKEND=agg

step() { printf '\n== %s (at %d s)\n' "$1" "$SECONDS"; }

# Add an extra's packages to .venv, without building the kernels again: add_extra NAME
add_extra() {
    .venv/bin/python -c "import tomllib
project = tomllib.load(open('pyproject.toml', 'rb'))['project']
print(*project['optional-dependencies']['$1'], sep='\n')" >"$scratch/extra.txt"
    .venv/bin/pip install --no-compile -r "$scratch/extra.txt"
}

# Fail unless a venv has compiled kernels, or this excuse: expect_kernels VENV [REASON]
expect_kernels() { "$1/bin/python" -I "$root/.ci/expect_kernels.py" "${@:2}"; }

# Check a user's script, outside the checkout, against a venv: check_user_script VENV
check_user_script() (
    cd "$scratch"
    cp "$root/.ci/user_script.py" .
    "$root/.venv/bin/mypy" --python-executable "$1/bin/python" \
        --warn-unused-ignores user_script.py
    "$root/.venv/bin/pyright" --pythonpath "$1/bin/python" user_script.py
    "$1/bin/python" user_script.py
)
