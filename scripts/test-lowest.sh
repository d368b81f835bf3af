#!/bin/sh
# Installs exactly the lower bounds of pyproject.toml in an environment of their own, and runs the tests there.
#   scripts/test-lowest.sh [PYTEST ARGUMENTS]
# PYTHON should be the oldest Python that truecover supports: old releases have no wheels for a new one.
set -eu
cd "$(dirname "$0")/.."
venv=${LOWEST_VENV:-.venv-lowest}
test -x "$venv/bin/pip" || "${PYTHON:-python3}" -m venv "$venv"

"$venv/bin/python" - > "$venv/lowest.txt" <<'PYTHON'
import re
import tomllib

with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["jobqueue"] + extras["testing"]:
    name, lowest = re.match(r"([\w-]+)>=([\d.]+)", requirement).groups()
    print(f"{name}=={lowest}")
PYTHON

"$venv/bin/pip" install --quiet --prefer-binary --requirement "$venv/lowest.txt" --editable ".[dev]"
"$venv/bin/pip" check
exec "$venv/bin/pytest" "$@"
