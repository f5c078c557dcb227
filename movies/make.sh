#!/bin/sh
# Run each bundled scenario into runs/previews, and draw its preview here. Takes a few minutes.
set -eu
cd "$(dirname "$0")/.."

preview() {  # scenario, width in pixels, fields
    biofilm-abm run "$1" --out "runs/previews/$1" --force --no-movie
    biofilm-abm render "runs/previews/$1" --out "movies/$1.gif" --width "$2" --fields "$3"
}

preview colony 640 allocation:product_oxidation,glucose,oxygen,exchange:product
preview ecoli_colony 760 biomass,oxygen,acetate,exchange:acetate
preview plate 640 biomass
preview ecoli_core 400 biomass,exchange:acetate
preview colony_3d 640 biomass,oxygen,exchange:product
preview cheaters 380 biomass
preview mutualism 340 biomass
preview ecoli_pair 600 biomass
preview branching 360 dead_biomass
preview dish 440 biomass,exchange:product
preview film 400 biomass,exchange:product
preview nitrifying_film 640 biomass:heterotrophs,biomass:nitrifiers,dead_biomass,oxygen
preview disc_diffusion 420 biomass
preview antibiotic_film 480 biomass,dead_biomass,drug
preview two_node 640 biomass,product

for p in egalitarian nash elitist; do
    biofilm-abm run colony --set control.p=$p --out runs/previews/$p --force --no-movie
done
biofilm-abm render runs/previews/egalitarian runs/previews/nash runs/previews/elitist --out docs/images/regimes.png \
    --width 1100 --fields allocation:fermentation,allocation:product_oxidation,exchange:product
