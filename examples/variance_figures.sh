#!/bin/sh
# Redraws figures 2 and 3 of Thomas and Bradley, "Analysis of non-product form parallel queues using a Markovian
# process algebra", and draws the other pictures of docs/recipes/variance.md.
# usage: sh examples/variance_figures.sh [FOLDER]
set -e
model=$(dirname "$0")/unreliable.pepa
folder=${1:-.}

# Figure 2: the variance of the number of jobs against the arrival rate.
pepaqn variance "$model" --vary lambda=1:40 --plot "$folder/figure-variance-load.png"

# Figure 3: against the failure rate. The model keeps the repair rate at 10 times that.
pepaqn variance "$model" --vary xi=log:0.001:100:26 --plot "$folder/figure-variance-failure.png"

# The approximations' errors as queues are added, with 6 arrivals per unit time for each, and slow or fast failures.
pepaqn variance "$model" --set 'lambda=6 * n' --vary n=2:12 --vary xi=0.01,0.1,1 --show errors \
    --plot "$folder/figure-variance-queues.png"

# The tail of the number of jobs when failures are rare and long, and its spread on the way to the long run.
pepaqn variance "$model" --set xi=0.1 --plot "$folder/figure-variance-tail.png"
pepaqn variance "$model" --times 0:8:0.2 --plot "$folder/figure-variance-time.png"

# Every method's error against the size of a model to which they all apply.
pepaqn variance "$(dirname "$0")/server_farm.pepa" --vary n=1,2,4,8,16,32,64 --method all --seed 1 --precision 0.02 \
    --show errors --plot "$folder/figure-variance-scale.png"
