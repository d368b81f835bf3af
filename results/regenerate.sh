#!/bin/sh
# Makes every file in this folder; `make results` runs it.
# The runs themselves go to out/, and resume if they are interrupted.
set -eu
cd "$(dirname "$0")/.."

truecover reproduce willink-hall --out results/willink-hall --true-extremes
truecover reproduce iuculano --out results/iuculano
truecover reproduce cox-harris-lazzari --out results/cox-harris-lazzari

study() {
    name=$1
    shift
    truecover run "$name"
    truecover report "out/$name" "$@"
}
study all-methods --ranking results/methods/all-methods.csv --ranking results/methods/all-methods.md
study all-methods --ranking results/methods/all-methods-by-size.csv --by n1,n2
study non-normal --ranking results/methods/non-normal.csv --by distribution
for name in gaussian-chebyshev correlated-inputs complex-product; do
    study "$name" --cells "results/methods/$name.csv"
done
for name in sample trend trend-noise trend-short roundness; do
    study "bootstrap-$name" --cells "results/bootstrap/$name.csv"
done
truecover check calibrated --markdown results/methods/calibrated-check.md
python results/calibration.py
python results/adversary.py
